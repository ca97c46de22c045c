"""What an effect offers. Every method does nothing unless the effect has a part in it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.instrument.parts import Instrument
from millispeckle.model.derivatives import Derivative
from millispeckle.model.estimates import Estimates, Result
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.recording import Chunk
from millispeckle.solver.unknowns import Unknowns

Values = Mapping[str, Array]
"""Parts of the vector of unknowns, by name."""
Keys = dict[str, Any]
"""Some keys of an experiment, nested as in the config."""

GEOMETRY_TRUST = 12
"""The Fisher matrix follows a flux, through the darkest pixels, but hardly feels this many σ of a phase."""


@dataclass(frozen=True)
class Finding:
    """A cause of a poor fit."""

    key: str
    text: str
    """What the frames suggest."""
    remedy: Keys
    sigmas: float = np.inf
    """How sure it is, among the findings of one trial."""
    covers: tuple[str, ...] = ()
    """The keys of other findings that it explains."""
    calibrated: str = ""
    """The name in `fit.calibrate` that learns it, where there is one."""
    lags: Callable[[Array], Array] | None = None
    """For a lag that steps: the sensor frames by which the exposures of these numbers start later."""


@dataclass(frozen=True)
class Mixing:
    """For a part that the solver has in another frame than users."""

    part: str
    to_user: Array
    unknowable: Array = field(default_factory=lambda: np.zeros(()))
    """The covariance of what no image reveals."""


class Effect:
    """`estimator` is None in the simulator."""

    fitted = False
    """Whether it has unknowns."""
    settings: tuple[float, ...] = ()
    """For an effect that is set and not fitted: two sizes that a diagnosis tries, and the largest."""

    def __init__(self, instrument: Instrument, estimator: str | None) -> None:
        self.instrument, self.experiment, self.estimator = instrument, instrument.experiment, estimator
        self.stars = np.array(self.experiment.star_fluxes, float)
        self.channels = [f"_c{c}" for c in range(len(self.stars))] if self.experiment.channels else [""]
        """What ends the name of each channel's unknown."""
        self.setup()

    def setup(self) -> None:
        """Read the config."""

    def survey(self, scene: Scene, chunks: Callable[[], Iterable[Chunk]]) -> None:
        """Look at a few frames from across the sequence, before any fit."""

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        """Add its unknowns: as the solver has them, or with `by_mode` as users see them."""

    def inherit(self, theta: Array, unknowns: Unknowns, old: Values) -> None:
        """Mend `theta`, which was taken by name from a variation's `old` values."""

    def mixing(self) -> Iterator[Mixing]:
        """How the one turns into the other."""
        yield from ()

    def truth(self, by_mode: bool) -> Values:
        """A simulation's true values, where they are not the starting ones."""
        return {}

    def stage(self, scene: Scene, values: Values) -> None:
        """Put its part in the scene, from `values` where it is fitted and from the config where it is not."""

    def simulate(self, scene: Scene) -> None:
        """Put its true part in the scene."""
        self.stage(scene, self.truth(by_mode=False))

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        """By each of its unknowns."""
        yield from ()

    def results(self, fit: Estimates) -> dict[str, Result]:
        """Its variables in a fit's Dataset."""
        return {}

    def config(self, fit: Estimates) -> Keys:
        """The keys that would fix what was calibrated."""
        return {}

    def suspect(self, peak: tuple[float, float]) -> Keys | None:
        """Where it is off, the keys that switch it on. The residuals look most like a source at `peak`."""
        return None

    def sized(self, size: float) -> Keys:
        """For an effect with `settings`, the keys that give it this size."""
        raise NotImplementedError

    def findings(self, fit: Estimates) -> Iterator[Finding]:
        """What to tell the user, once a fit with it switched on has done better."""
        yield from ()


def staged(scene: Scene, effects: Iterable[Effect], values: Values) -> Scene:
    """`scene`, with every effect's part in it."""
    for effect in effects:
        effect.stage(scene, values)
    return scene

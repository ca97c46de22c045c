"""What the effects under `fit.calibrate` share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from millispeckle.config.fit import FLAWS, GEOMETRY
from millispeckle.model.effects.base import GEOMETRY_TRUST, Effect, Finding, Keys
from millispeckle.model.estimates import Estimates, Result
from millispeckle.solver.unknowns import Unknowns


class Parameter(NamedTuple):
    """One unknown, or a pair along x and y."""

    names: str | list[str]
    meaning: str
    units: str
    start: ArrayLike
    width: float
    """Of a wide prior."""
    stride: float


class Calibrated(Effect):
    names: tuple[str, ...]
    """In `fit.calibrate`."""
    parameters: dict[str, Parameter]
    """By part of the unknowns."""
    in_response = False
    """Whether a sensor's learnt response takes its place."""

    @property
    def fitted(self) -> bool:  # type: ignore[override]
        learnt = self.in_response and self.experiment.learns_sensor(self.estimator)
        return any(map(self.experiment.calibrates, self.names)) and not learnt

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        for part, one in self.parameters.items():
            unknowns.add(part, one.names, one.start, one.width, trust=GEOMETRY_TRUST, stride=one.stride)

    def results(self, fit: Estimates) -> dict[str, Result]:
        out: dict[str, Result] = {}
        for part, one in self.parameters.items() if self.fitted else ():
            names = np.ravel(one.names).tolist()
            for name, place in zip(names, fit.unknowns[part].ravel(), strict=True):
                meaning = one.meaning + f" along {name[-1]}" * (len(names) > 1)
                out |= fit.measured(name, place, meaning, one.units)
        return out

    def suspect(self, peak: tuple[float, float]) -> Keys | None:
        """One wrong value drags the others, so the geometry is tried together, and so are the flaws."""
        names = GEOMETRY if self.names[0] in GEOMETRY else FLAWS
        off = [
            name for name in names if self.experiment.can_calibrate(name) != self.experiment.calibrates(name)
        ]
        return (
            self.experiment.calibrating(*off) if off and self.experiment.fit.calibrate is not True else None
        )

    def moved(self, fit: Estimates, part: str, key: str, text: str, remedy: Keys) -> Iterator[Finding]:
        """A finding, as sure as `part` is far from where it started."""
        if part in fit.unknowns:
            places = fit.unknowns[part]
            distance = np.linalg.norm((fit.values - fit.unknowns.start)[places] / fit.sigma[places])
            name = part if part in self.names else self.names[0]
            yield Finding(key, text, remedy, float(distance), calibrated=name)

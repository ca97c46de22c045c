"""An experiment with its arrays, each read or built once."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.instrument.aberration import Basis, build_basis
from millispeckle.instrument.camera import camera_reach
from millispeckle.instrument.coronagraphs import Maker, coronagraph_maker, last_pupil
from millispeckle.instrument.sensor import SensorErrors, sensor_errors
from millispeckle.optics.bases.frame import ModeFrame, mode_frame
from millispeckle.wavefronts.pupil import build_pupil_and_power

Part = TypeVar("Part")


class Instrument:
    """Variations of an experiment, such as a search and a diagnosis make, share all that they leave alone."""

    def __init__(self, experiment: Experiment, built: dict[Hashable, Any] | None = None) -> None:
        self.experiment, self._built = experiment, {} if built is None else built

    @classmethod
    def of(cls, given: "Experiment | Instrument") -> "Instrument":
        """`given` itself, where it already is one."""
        return given if isinstance(given, Instrument) else cls(given)

    def varied(self, experiment: Experiment) -> "Instrument":
        """Another experiment on the same parts."""
        return Instrument(experiment, self._built)

    def once(self, build: Callable[[], Part], *depends: Hashable) -> Part:
        """What `build` gives. `depends` names it, and holds every setting it reads besides the pupil's."""
        key = (self.experiment.pupil, self.experiment.wavelength_nm, *depends)
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    @property
    def aperture(self) -> tuple[Array, Array | None]:
        """`Geometry.pupil` and `Geometry.power`."""
        return self.once(lambda: build_pupil_and_power(self.experiment.pupil), "pupil")

    @property
    def pupil(self) -> Array:
        """Field transmission (y, x)."""
        return self.aperture[0]

    @property
    def coronagraph(self) -> Maker:
        """What sets the coronagraph up for one wavelength."""
        experiment = self.experiment
        shape = experiment.coronagraph.matrix and experiment.camera.shape
        return self.once(lambda: coronagraph_maker(experiment), experiment.coronagraph, shape)

    @property
    def sensor_errors(self) -> SensorErrors:
        """The error that remains once the gain and the delay are undone."""
        return self.once(lambda: sensor_errors(self.experiment, self.pupil), "errors", self.experiment.sensor)

    def plane(self, downstream: bool) -> Array:
        """The aperture of the plane in which an aberration lies."""
        coronagraph = self.experiment.coronagraph
        if not downstream:
            return self.pupil
        return self.once(lambda: last_pupil(self.experiment, self.pupil), "last pupil", coronagraph)

    @property
    def width(self) -> float:
        """Of the last pupil, in D, with a margin for a shift's blur: the highest frequency in an image."""

        def measured() -> float:
            lit = np.argwhere(self.plane(True))
            return min(float(np.ptp(lit, axis=0).max() + 3) / len(self.pupil), 1)

        coronagraph = self.experiment.coronagraph
        stopped = (coronagraph.lyot or coronagraph.vortex) and self.experiment.physics != "paper"
        return self.once(measured, "width", coronagraph) if stopped else 1

    def basis(self, downstream: bool = False, auto: bool = True) -> Basis:
        """The modes ahead of the coronagraph or behind it; without `auto`, the listed ones."""
        plane = self.plane(downstream)
        return self.once(
            lambda: build_basis(self.experiment, plane, downstream, auto), *self._modes(downstream, auto)
        )

    def frame(self, downstream: bool = False) -> ModeFrame:
        """The orthonormal frame of those modes."""
        maps, plane = self.basis(downstream).maps, self.plane(downstream)
        return self.once(lambda: mode_frame(maps, plane), "frame", *self._modes(downstream, True))

    def _modes(self, downstream: bool, auto: bool) -> tuple[Hashable, ...]:
        experiment = self.experiment
        surface = experiment.aberration.downstream if downstream else experiment.aberration
        groups = tuple(group for group in (surface.modes if surface else ()) if auto or not group.auto)
        seen = (camera_reach(experiment), experiment.calibrates("star"))
        return "modes", downstream, experiment.coronagraph, groups, any(g.auto for g in groups) and seen

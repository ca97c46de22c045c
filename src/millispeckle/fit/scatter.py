"""The sky about a fit: a coarse map of trial sources, and how far it scatters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.scan import Scan
from millispeckle.errors import InputError
from millispeckle.fit.maps import Maps
from millispeckle.fit.problem import Problem
from millispeckle.instrument.camera import camera_reach
from millispeckle.instrument.trial_grid import scan_grid
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.solver.rings import RingNoise, as_gaussian, noise_beside_sources, ring_mean
from millispeckle.solver.sums import Sums

_STEP, _ACROSS = 0.7, 24  # λ/D between the trial sources, and the most across: more would tell little more
_SOURCE = 4.4  # σ, which noise passes in about one such map of a thousand


@dataclass(frozen=True)
class Scatter:
    """The map's trial sources lie at `positions`."""

    maps: Maps
    noise: RingNoise
    positions: Array

    @classmethod
    def of(
        cls, problem: Problem, sums: Sums, sources: Array, mapping: Callable[[SkyGrid], Maps]
    ) -> "Scatter | None":
        """Beside the fitted (source, xy). None where the fit allows for nothing, or no map can be made."""
        if not (problem.allows and sums.finite and sums.run_frames.ndim):
            return None
        if sums.run_frames[:, 0].sum() < sums.residual_frames.max() - 0.5:  # a saved past that kept no runs
            return None
        if not len(problem.recording.with_values(8)):  # a sequential fit's latest are all blank
            return None
        step = max(_STEP, 2 * max(camera_reach(problem.experiment)) / _ACROSS)
        try:
            grid = scan_grid(problem.experiment.model_copy(update={"scan": Scan(step=step)}), problem.span)
        except InputError:  # the camera sees no sky
            return None
        maps = mapping(grid)
        snr = np.where(maps.residual_snr != 0, maps.residual_snr, np.nan)
        noise = noise_beside_sources(grid.positions, snr, sources, problem.experiment.learns_sensor())
        return cls(maps, noise, grid.positions)

    @property
    def shows_source(self) -> bool:
        """Whether a further source stands out of its ring."""
        snr = self.maps.residual_snr / self.noise.scatter_at(self.positions)
        return bool(as_gaussian(snr, self.noise.freedom_at(self.positions)).max() > _SOURCE)

    @property
    def error(self) -> float:
        """The geometric mean of a trial source's error bar, which never falls below its noise."""
        factors = np.maximum(self.noise.scatter_at(self.positions), self.maps.least)
        return float(np.exp(np.mean(np.log(self.maps.sigma * factors))))

    def sandwich(self, positions: Array) -> Array:
        """At the separation of each (position, xy): the σ that the runs show, over the formal one."""
        radius, snr = np.hypot(*self.positions.T), self.maps.residual_snr
        ratios = ring_mean(radius, self.maps.strength / np.where(snr, snr, np.inf), snr != 0)
        return ratios[np.abs(np.subtract.outer(np.hypot(*positions.T), radius)).argmin(axis=1)]

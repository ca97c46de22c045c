"""Which unknowns an experiment and an estimator call for."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.base import suggestion
from millispeckle.config.experiment import ESTIMATORS, Experiment
from millispeckle.errors import InputError
from millispeckle.fit.sensor import fitted_errors
from millispeckle.instrument.aberration import Basis, build_basis, per_mode
from millispeckle.instrument.sky import check_reach, sky_grid
from millispeckle.limits import MAX_DERIVATIVE_VALUES, MAX_UNKNOWNS
from millispeckle.optics.bases.frame import ModeFrame, mode_frame
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.solver.unknowns import Unknowns
from millispeckle.wavefronts.pupil import build_pupil

LINEAR = ("linear", "reduced")
_PULL_TO_ZERO = 0.1  # of the smoothness prior, so that it also holds the image's level


@dataclass(frozen=True)
class Design:
    """What is fitted. It needs no frames."""

    experiment: Experiment
    estimator: str
    pupil: Array
    basis: Basis
    frame: ModeFrame
    sources: Array
    """(source, xy)."""
    sky: SkyGrid | None

    @classmethod
    def of(cls, experiment: Experiment, estimator: str) -> "Design":
        """Refuses an estimator that cannot serve the experiment."""
        if estimator not in ESTIMATORS:
            raise InputError(
                f"estimator: '{estimator}' is unknown; {suggestion(estimator, list(ESTIMATORS))}"
            )
        if reason := experiment.refusal(estimator):
            raise InputError(f"estimator: {reason}")
        key = "sources" if experiment.fit_sources is None else "fit_sources"
        if len(set(experiment.fitted_positions)) < len(experiment.fitted_positions):
            raise InputError(f"{key}: two lie at the same position, so no fit can tell them apart; keep one")
        sources = np.array(experiment.fitted_positions, float).reshape(-1, 2)
        check_reach(sources, experiment, key)
        pupil = build_pupil(experiment.pupil)
        basis = build_basis(experiment, pupil)
        sky = sky_grid(experiment, experiment.extended) if experiment.extended else None
        design = cls(experiment, estimator, pupil, basis, mode_frame(basis.maps, pupil), sources, sky)
        design._check_size()
        return design

    def along(self, to_modes: Array) -> "Design":
        """With a stored frame of modes, since another machine may turn its eigenvectors differently."""
        if to_modes.shape != self.frame.to_modes.shape:
            raise InputError("aberration.modes: they differ from those of the saved fit; restore their files")
        maps = np.tensordot(to_modes.T, self.basis.maps, 1)
        return replace(self, frame=replace(self.frame, to_modes=to_modes, maps=maps))

    @property
    def knots(self) -> int:
        """Coefficients for each mode."""
        drift = self.experiment.aberration.drift
        return drift.knots if drift and drift.fit else 1

    @property
    def corrected(self) -> bool:
        """Whether the fit allows for the sensor's error."""
        sensor = self.experiment.sensor
        return self.estimator == "exact" and sensor is not None and sensor.correct

    def _check_size(self) -> None:
        modes, cells = len(self.basis.names), len(self.sky.rows) if self.sky else 0
        count = modes * self.knots * (1 + self.experiment.aberration.complex)
        count += (len(self.sources) + cells) * len(self.experiment.star_fluxes)
        remedy = "use fewer modes, knots, cells or channels"
        if self.estimator in LINEAR:
            count, remedy = (
                count + modes**2,
                "each pair of modes is one of them, so use 'quadratic' or 'exact'",
            )
        most = min(MAX_UNKNOWNS, MAX_DERIVATIVE_VALUES // math.prod(self.experiment.frame_shape))
        if count > most:
            raise InputError(
                f"estimators: '{self.estimator}' has {count} unknowns, past the limit of {most} for this "
                f"camera; {remedy}"
            )

    def unknowns(self, by_mode: bool = False) -> Unknowns:
        """As the solver has them, or with `by_mode` as users see them: for the modes, not their frame."""
        experiment, unknowns = self.experiment, Unknowns()
        stars, fit = np.array(experiment.star_fluxes, float), experiment.fit
        channels = [f"_c{c}" for c in range(len(stars))] if experiment.channels else [""]
        sources = range(len(self.sources))
        lower = 0 if fit.positive else -np.inf
        unknowns.add("flux", [[f"flux_{i}{c}" for i in sources] for c in channels], 0, stars[:, None], lower)
        self._add_aberration(unknowns, by_mode)
        if fit.star_flux:
            unknowns.add("star", [f"star_flux{c}" for c in channels], stars, 1e3 * stars)
        if fit.background:
            unknowns.add(
                "background", [f"background{c}" for c in channels], experiment.camera.background, stars
            )
        if fit.positions and len(sources):
            unknowns.add("position", [[f"x_{i}", f"y_{i}"] for i in sources], self.sources, 1)
        if self.sky:
            cells = range(len(self.sky.rows))
            unknowns.add("sky", [[f"sky_{i}{c}" for i in cells] for c in channels], 0, stars[:, None], 0)
            self._smooth(unknowns, self.sky, stars)
        if self.corrected:
            for kind, variance in fitted_errors(experiment, self.pupil).items():
                unknowns.add(f"{kind}_variance", f"{kind}_variance", variance, 1, 0)
        return unknowns

    def _add_aberration(self, unknowns: Unknowns, by_mode: bool) -> None:
        aberration = self.experiment.aberration
        count = len(self.basis.names) if by_mode else len(self.frame.maps)
        knots = [f"_t{j}" for j in range(self.knots)] if self.knots > 1 else [""]
        prior: Any = aberration.prior_rms
        for imag in ("", "_imag")[: 1 + aberration.complex]:
            unknowns.add(
                f"coefficient{imag}", [[f"a_{k}{imag}{j}" for k in range(count)] for j in knots], 0, 1
            )
            if prior is not None and not by_mode:
                widths = per_mode(
                    prior if isinstance(prior, tuple) else [prior] * len(self.basis.names),
                    self.basis,
                    "prior_rms",
                )
                scaled = self.frame.to_modes / widths[:, None]
                for places in unknowns[f"coefficient{imag}"]:
                    unknowns.constrain(places, scaled.T @ scaled)
        if self.estimator in LINEAR:
            unknowns.add(
                "product", [f"d_{k}_{m}" for k, m in zip(*np.triu_indices(count), strict=True)], 0, 1
            )
            if self.estimator == "linear" or aberration.complex:
                pairs = zip(*np.triu_indices(count, 1), strict=True)
                unknowns.add("product_imag", [f"d_{k}_{m}_imag" for k, m in pairs], 0, 1)

    def _smooth(self, unknowns: Unknowns, sky: SkyGrid, stars: Array) -> None:
        apart = np.abs(np.subtract.outer(sky.rows, sky.rows)) + np.abs(
            np.subtract.outer(sky.columns, sky.columns)
        )
        laplacian = np.diag((apart == 1).sum(axis=1) + _PULL_TO_ZERO) - (apart == 1)
        # Each cell has two differences to its name, on average.
        precision, places = np.kron(np.eye(len(stars)), laplacian / 2), unknowns["sky"].ravel()
        assert self.experiment.extended is not None
        if smoothness := self.experiment.extended.smoothness:
            unknowns.constrain(places, precision / smoothness**2)
        else:
            unknowns.tunable = (places, precision / (1e-2 * stars.mean()) ** 2)

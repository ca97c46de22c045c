"""From the solver's unknowns to the ones that users asked about."""

from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.design import LINEAR, Design
from millispeckle.solver.covariance import covariance
from millispeckle.solver.sums import Sums
from millispeckle.solver.unknowns import Unknowns

_COEFFICIENTS = ("coefficient", "coefficient_imag")


@dataclass(frozen=True)
class Reported:
    """Values and their covariance, laid out as `unknowns` says."""

    unknowns: Unknowns
    values: Array
    covariance: Array

    @property
    def sigma(self) -> Array:
        """The error bars."""
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))


class Reporter:
    """The map from the orthonormal frame back to the user's modes."""

    def __init__(self, design: Design, solved: Unknowns) -> None:
        self.design, self.unknowns, self._solved = design, design.unknowns(by_mode=True), solved
        user, to_modes = self.unknowns, design.frame.to_modes
        self._map = np.zeros((len(user), len(solved)))
        self._unknowable = np.zeros((len(user), len(user)))
        mixed = np.zeros(len(solved), bool)
        for part in filter(user.__contains__, _COEFFICIENTS):
            for rows, columns in zip(user[part], solved[part], strict=True):
                self._map[np.ix_(rows, columns)], mixed[columns] = to_modes, True
                self._unknowable[np.ix_(rows, rows)] = self._null_covariance()
        for part, sign, offset in (("product", 1, 0), ("product_imag", -1, 1)):
            if part in user:
                (k, m), (i, j) = (np.triu_indices(size, offset) for size in to_modes.shape)
                block = (
                    to_modes[k][:, i] * to_modes[m][:, j]
                    + sign * (i != j) * to_modes[k][:, j] * to_modes[m][:, i]
                )
                self._map[np.ix_(user[part], solved[part])], mixed[solved[part]] = block, True
                loose = np.diag(design.frame.unknowable)
                self._unknowable[user[part], user[part]] = loose[k] + loose[m]
        self._scaled = self._map.any(axis=1)
        places = {name: place for place, name in enumerate(user.names)}
        for column in np.flatnonzero(~mixed):
            self._map[places[solved.names[column]], column] = 1

    def _null_covariance(self) -> Array:
        """What no image reveals is known only as well as the prior knows it."""
        frame, prior = self.design.frame, self.design.experiment.aberration.prior_rms
        narrowing = np.ones(len(frame.rms)) if prior is None else np.minimum(np.multiply(prior, frame.rms), 1)
        return frame.unknowable * np.outer(narrowing, narrowing)

    def __call__(self, theta: Array, sums: Sums, precision: Array) -> Reported:
        values, jacobian = self._map @ theta, self._map
        if self.design.estimator in LINEAR and "star" in self._solved:
            # The linear unknowns carry the star's flux as a factor.
            star = self._solved["star"][0]
            factor = np.where(self._scaled, self._solved.start[star] / theta[star], 1)
            values, jacobian = values * factor, jacobian * factor[:, None]
            jacobian[self._scaled, star] = -values[self._scaled] / theta[star]
        return Reported(self.unknowns, values, covariance(sums, precision, jacobian) + self._unknowable)

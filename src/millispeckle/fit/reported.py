"""From the solver's unknowns to the ones that users asked about."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import LINEAR_ESTIMATORS
from millispeckle.fit.problem import Problem
from millispeckle.model.effects.per_frame import FrameEffect
from millispeckle.model.estimates import Estimates
from millispeckle.solver.covariance import covariance
from millispeckle.solver.steps import Solution


class Reporter:
    """The map from the orthonormal frames back to the user's modes."""

    def __init__(self, problem: Problem) -> None:
        self._problem, design, solved = problem, problem.design, problem.model.unknowns
        self.unknowns = user = design.unknowns(by_mode=True)
        self._map, self._unknowable = np.zeros((len(user), len(solved))), np.zeros((len(user), len(user)))
        mixed = np.zeros(len(solved), bool)
        for mixing in (mixing for effect in design.fitted for mixing in effect.mixing()):
            for rows, columns in zip(*np.atleast_2d(user[mixing.part], solved[mixing.part]), strict=True):
                self._map[np.ix_(rows, columns)], mixed[columns] = mixing.to_user, True
                self._unknowable[np.ix_(rows, rows)] = mixing.unknowable
        self._scaled = self._map.any(axis=1)
        places = {name: place for place, name in enumerate(user.names)}
        for column in np.flatnonzero(~mixed):
            if solved.names[column] in places:
                self._map[places[solved.names[column]], column] = 1

    def __call__(self, solution: Solution) -> Estimates:
        problem, theta, solved = self._problem, solution.theta, self._problem.model.unknowns
        values, jacobian = self._map @ theta, self._map
        if problem.design.estimator in LINEAR_ESTIMATORS and "star" in solved:
            # The linear unknowns carry the star's flux as a factor.
            star = solved["star"][0]
            factor = np.where(self._scaled, solved.start[star] / theta[star], 1)
            values, jacobian = values * factor, jacobian * factor[:, None]
            jacobian[self._scaled, star] = -values[self._scaled] / theta[star]
        spread = covariance(solution.sums, solution.precision, jacobian) + self._unknowable
        spectral, scatter = bool(problem.experiment.channels), self._scatter(solution.sums.own_squares)
        return Estimates(
            self.unknowns, values, spread, problem.timeline, spectral, solution.strengths, scatter
        )

    def _scatter(self, squares: Array) -> dict[str, Array]:
        effects = [effect for effect in self._problem.design.fitted if isinstance(effect, FrameEffect)]
        if not effects:
            return {}
        rms = np.sqrt(np.maximum(squares[:-1], 0) / max(squares[-1], 1))
        parts = np.split(rms, np.cumsum([effect.prior.size for effect in effects]))
        return {effect.name: part for effect, part in zip(effects, parts, strict=False)}

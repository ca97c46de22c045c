"""Probes that are kept, so that maps can marginalise with the very ones that gave a fit its Fisher matrix."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.solver.terms import Term
from millispeckle.solver.weights import Weighted, third_moments


class Draws:
    """`each` for every one of the rising `rows`, whose frames have the `shape` (channel, pixel).

    Threads may fill it at once, since they have different frames.
    """

    def __init__(self, rows: Array, each: int, shape: tuple[int, int], unknowns: int, terms: int) -> None:
        self.rows = rows
        self.values = np.zeros((each, len(rows), *shape), np.float32)
        """What each probe put in the pixels."""
        self.scores = np.zeros((each, len(rows), unknowns), np.float32)
        self.fisher = np.zeros(())
        """That which they give, for these frames alone."""
        self.moments, self.basis = (np.zeros((count, len(rows), *shape), np.float32) for count in (3, terms))
        """W, the part of it that is no noise, and the third moment of W r; and the pixels' own regressors."""

    def places(self, rows: Array) -> slice:
        """Of a run of its rows."""
        return slice(first := self.rows.searchsorted(rows[0]), first + len(rows))

    def add_frames(self, term: Term, data: Weighted, rows: Array) -> None:
        """The moments and the regressors of one term."""
        weight, places = term.share * data.weight, self.places(rows)
        spare = weight * np.maximum(1 - data.weight * data.variance, 0)
        self.moments[:, places, term.channel] += [weight, spare, third_moments(term, data)]
        if term.regressors is not None:
            self.basis[:, places, term.channel] = term.regressors

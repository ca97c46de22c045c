"""The Fisher matrix along a few directions, for a transform each way in each frame."""

from collections.abc import Iterable

import numpy as np

from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.solver.gradients import Direction, Gradients
from millispeckle.solver.terms import Term
from millispeckle.solver.weights import Weighted


class Products:
    """The Fisher matrix times (direction, unknown)."""

    def __init__(self, directions: Array) -> None:
        self._directions, self._rows = list(map(Direction, directions)), Gradients(*directions.shape)

    def add(self, pairs: Iterable[tuple[Term, Weighted]], chunk: Chunk) -> None:
        for term, data in pairs:
            self.add_term(term, data)

    def add_term(self, term: Term, data: Weighted) -> list[Array]:
        """Returns the change (frame, pixel) of the term's own view along each direction."""
        views, changes = list(dict.fromkeys((term.view, term.partner))), []
        for row, direction in enumerate(self._directions):
            along = [view.tangent(direction) for view in views]
            changes.append(along[0])
            for view, change in zip(views, reversed(along), strict=True):
                if data.frame_block:
                    change = data.frame_block.project(change[:, None])[0][:, 0]
                values = (term.share / len(views) * data.weighted(change)).astype(view.mean.dtype)
                view.adjoint(values, np.full(len(values), row), self._rows)
        return changes

    def take(self) -> Array:
        """(direction, unknown): the sums so far, which then start again from zero."""
        total = self._rows.total()
        self._rows = Gradients(*total.shape)
        return total

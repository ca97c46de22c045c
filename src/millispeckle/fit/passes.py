"""Passes over a problem's frames, shared among threads."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.sampling import probe_count, transforms
from millispeckle.model.exact import ExactModel
from millispeckle.recording import Chunk, Recording
from millispeckle.solver.accumulator import Accumulator, total
from millispeckle.solver.curvature import Times
from millispeckle.solver.directions import Products
from millispeckle.solver.frames import Memory, settled
from millispeckle.solver.outliers import Limits, Outliers
from millispeckle.solver.pixel_terms import PixelTerms
from millispeckle.solver.probes import Probing
from millispeckle.solver.steps import Request
from millispeckle.solver.sums import Sums
from millispeckle.solver.terms import Model, Term
from millispeckle.solver.weights import Weighted, Weighting
from millispeckle.threads import deal, thread_count

Pairs = Callable[[Chunk], Iterable[tuple[Term, Weighted]]]
"""What sets a chunk's terms against its frames."""


class Visitor(Protocol):
    """What sums something over chunks."""

    def add(self, pairs: Iterable[tuple[Term, Weighted]], chunk: Chunk) -> None: ...


class Passes:
    """What a `Problem` does with its frames, once it is set up."""

    recording: Recording
    model: Model
    shape: tuple[int, int]
    """(channel, pixel)."""
    weighting: Weighting
    outliers: Outliers | None
    sampled: bool
    pixels: PixelTerms | None = None
    _memory: Memory

    def screened(self, rules: Limits | None, weighting: Weighting | None = None) -> Weighting:
        """The weighting, under what `rules` have learnt; with None it leaves nothing out."""
        outliers = replace(self.outliers, **rules.learnt) if self.outliers and rules else None
        return replace(weighting or self.weighting, outliers=outliers)

    def pairs(self, theta: Array, weighting: Weighting, model: Model | None = None) -> Pairs:
        """At these parameters, by default of this problem's own model."""
        model = model or self.model
        terms = self.pixels.added_to(model.at(theta), theta) if self.pixels else model.at(theta)
        if isinstance(model, ExactModel) and len(own := model.frame_unknowns):
            return lambda chunk: settled(terms, chunk, weighting, own, self.shape[0], self._memory)
        return lambda chunk: ((term, weighting(term, chunk)) for term in terms(chunk))

    def probing(self, frames: int, model: Model | None = None) -> Probing | None:
        """To step with, on that many frames; None where the whole Jacobian is wanted, or is cheaper."""
        model = model or self.model
        count = probe_count(model, False)
        cheaper = model.real_optics and frames * transforms(model) > 2 * count
        return Probing.of(count, frames) if self.sampled and (cheaper or self.pixels) else None

    def accumulator(self, full: bool, double: bool = False) -> Accumulator:
        """Empty sums with the whole Jacobian."""
        return Accumulator(self.model, self.shape, full, len(self.recording), double)

    def visit(
        self,
        theta: Array,
        chunks: Iterable[Chunk],
        visitors: Sequence[Visitor],
        weighting: Weighting,
        model: Model | None = None,
    ) -> bool:
        """Share the chunks' terms among the visitors, a thread for each. False if the model broke down."""

        def hand(visitor: Visitor, pairs: Pairs, chunk: Chunk) -> None:
            with np.errstate(all="ignore"):
                visitor.add(pairs(chunk), chunk)

        # A trial step may overflow. It then gets no score, and the solver shortens it.
        try:
            with np.errstate(all="ignore"):
                hands = [partial(hand, one, self.pairs(theta, weighting, model)) for one in visitors]
                deal(chunks, hands, len)
        except (ArithmeticError, np.linalg.LinAlgError):
            return False
        return True

    def sums(
        self,
        request: Request,
        chunks: Iterable[Chunk],
        model: Model | None = None,
        weighting: Weighting | None = None,
        into: Accumulator | None = None,
        probing: Probing | None = None,
    ) -> Sums:
        """One pass, by default with this problem's own model, and its weights under the request's rules.

        The chunks are a list, or else part of a pass over the whole recording.
        """
        frames = sum(map(len, chunks)) if isinstance(chunks, list) else len(self.recording)
        probing = probing or self.probing(frames, model)
        parts = [into] if into else self.accumulators(request, probing, model)
        held = self.visit(request.theta, chunks, parts, weighting or self.screened(request), model)
        return total(parts, held)

    def times(
        self,
        chunks: Callable[[], Iterable[Chunk]],
        scale: float,
        weighting: Weighting,
        model: Model | None = None,
    ) -> Times:
        """The Fisher matrix of those chunks, times `scale`, as a map."""

        def times(theta: Array, directions: Array) -> Array:
            parts = [Products(directions) for _ in range(thread_count())]
            self.visit(theta, chunks(), parts, weighting, model)
            return scale * np.sum([part.take() for part in parts], axis=0)

        return times

    def accumulators(
        self,
        request: Request,
        probing: Probing | None,
        model: Model | None = None,
        frames: int = 0,
        offset: int = 0,
    ) -> list[Accumulator]:
        """Empty sums for each thread. The recording may lie `offset` frames into a sequence of `frames`."""
        return [
            Accumulator(
                model or self.model,
                self.shape,
                bool(request.full),
                frames or len(self.recording),
                offset=offset,
                probing=probing,
                directions=request.directions,
                fisher=request.fisher,
            )
            for _ in range(thread_count())
        ]

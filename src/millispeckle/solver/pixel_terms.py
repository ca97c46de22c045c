"""Unknowns that each pixel has for itself: μ(t, p) gains Σ_k c_k(p) b_k(t, p), under a prior of precision Λ.

They never enter the Fisher matrix. With A = Σ_t b W bᵀ in each pixel, M = (A + Λ)⁻¹ Σ_t b W J is how they
best imitate each other unknown. They follow every step by c = c₀ - M (θ - θ₀), which leaves the Schur
complement: the derivatives J - B M, and a prior on θ of precision Mᵀ Λ M. An error in M counts only in second
order, so M comes from a sample of frames.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.recording import Chunk
from millispeckle.solver.gradients import Direction, Gradients
from millispeckle.solver.terms import Term, Terms, View
from millispeckle.solver.unknowns import Unknowns
from millispeckle.solver.weights import Weighted

WAVES = 3
"""The constant, and cosines of a half and a whole period over the sequence. Faster changes average out."""
TERMS = WAVES + 2


@dataclass(frozen=True)
class Regressors:
    """b, for a camera of `shape` and frames numbered over `span`: waves in time, the starlight, and ∇²μ.

    So they stand for light that stays on the camera or changes slowly, and for a pixel that responds to the
    flicker otherwise than the model says: by its gain, or by its neighbours' light.
    """

    shape: tuple[int, int]
    span: tuple[int, int]

    def __call__(self, view: View, chunk: Chunk) -> Array:
        """(term, frame, pixel)."""
        progress = (chunk.numbers - self.span[0]) / max(self.span[1] - self.span[0], 1)
        basis = np.empty((TERMS, *view.mean.shape), view.mean.dtype)
        basis[:WAVES] = np.cos(np.pi * np.outer(np.arange(WAVES), progress))[..., None]
        basis[-2], basis[-1] = view.starlight(), self._laplacian(view.mean)
        return basis

    def _laplacian(self, images: Array) -> Array:
        """Of (..., pixel), with no flow across the camera's edge. It is its own adjoint."""
        out, width = np.zeros_like(images), self.shape[1]
        for step in (1, width):
            flow = images[..., step:] - images[..., :-step]
            if step == 1:
                flow[..., width - 1 :: width] = 0
            out[..., :-step] += flow
            out[..., step:] -= flow
        return out

    def response(self, values: Array, change: Array) -> Array:
        """What the pixels make of a change (..., pixel) of the light, where c is (term, pixel)."""
        return (1 + values[-2]) * change + values[-1] * self._laplacian(change)

    def adjoint(self, values: Array, weighted: Array) -> Array:
        """That of `response`."""
        return (1 + values[-2]) * weighted + self._laplacian(values[-1] * weighted)


def regressed(information: Array, precision: Array, sums: Array) -> Array:
    """(A + Λ)⁻¹ · sums, for A (term, term, pixel), Λ (term, pixel) and sums (..., term, pixel)."""
    matrix = np.moveaxis(information + precision * np.eye(len(precision))[..., None], -1, 0)
    scale = np.einsum("pkk->pk", matrix) ** -0.5
    scale = scale[:, None] * scale[..., None]
    inverse = np.moveaxis(np.linalg.inv(matrix * scale + 1e-9 * np.eye(len(precision))) * scale, 0, -1)
    return np.einsum("klp,...lp->...kp", np.ascontiguousarray(inverse, sums.dtype), sums)


class Regression:
    """Sums for a regression on b of the residuals; given c, of the `unknowns`' derivatives too.

    `scores` keeps apart the odd and the even runs of `run` frames, whose difference holds noise alone.
    """

    def __init__(
        self, regressors: Regressors, channels: int, run: int, values: Array | None = None, unknowns: int = 0
    ) -> None:
        self._regressors, self._run, self._values = regressors, run, values
        pixels = regressors.shape[0] * regressors.shape[1]
        self.information = np.zeros((channels, TERMS, TERMS, pixels))
        """A."""
        self.scores = np.zeros((2, channels, TERMS, pixels))
        """Σ b W r."""
        self.columns = np.zeros(
            (channels, unknowns, TERMS, pixels), float if values is None else values.dtype
        )
        """Σ b W J."""

    def add(self, pairs: Iterable[tuple[Term, Weighted]], chunk: Chunk) -> None:
        """The terms of one chunk."""
        halves = chunk.rows // self._run % 2 == np.arange(2)[:, None]
        for term, data in pairs:
            basis, channel = self._regressors(term.view, chunk), term.channel
            weighted = basis * (term.share * data.weight)
            self.scores[:, channel] += (halves.astype(basis.dtype) @ (weighted * data.residual)).swapaxes(
                0, 1
            )
            self.information[channel] += [compiled.gram.over_frames(basis, weight) for weight in weighted]
            if self._values is not None:
                places, jacobian = term.view.jacobian()
                jacobian = self._regressors.response(self._values[channel], jacobian)
                for number, weight in enumerate(weighted):
                    self.columns[channel, places, number] += compiled.gram.over_frames(jacobian, weight)

    def __iadd__(self, other: "Regression") -> "Regression":
        self.information += other.information
        self.scores += other.scores
        self.columns += other.columns
        return self


@dataclass(frozen=True)
class PixelTerms:
    """The block, about the other unknowns' values `theta`."""

    regressors: Regressors
    precision: Array
    """(channel, term, pixel): Λ."""
    start: Array
    """(channel, term, pixel): c₀."""
    imitation: Array
    """(channel, unknown, term, pixel): M."""
    theta: Array

    def values(self, theta: Array) -> Array:
        """(channel, term, pixel): c."""
        return self.start - self.change(theta - self.theta)

    def change(self, step: Array) -> Array:
        """(channel, term, pixel): M · step."""
        return np.tensordot(step.astype(self.imitation.dtype), self.imitation, (0, 1))

    @cached_property
    def lost(self) -> list[Array]:
        """For each channel, -M as (unknown, term and pixel)."""
        return list(-self.imitation.reshape(*self.imitation.shape[:2], self.start[0].size))

    @cached_property
    def prior(self) -> Array:
        """Mᵀ Λ M."""
        rows = (lost * np.sqrt(own).ravel() for lost, own in zip(self.lost, self.precision, strict=True))
        return np.sum([one @ one.T for one in rows], axis=0)

    def constrain(self, unknowns: Unknowns) -> None:
        """Give the other unknowns the prior that this block's implies."""
        centred = self.start + np.einsum("n,cnkp->ckp", self.theta - unknowns.start, self.imitation)
        slope = np.einsum("cnkp,ckp->n", self.imitation, self.precision * centred)
        unknowns.constrain(np.arange(len(unknowns)), self.prior, slope)

    def added_to(self, terms: Terms, theta: Array) -> Terms:
        """A model's terms at `theta`, with this block's."""
        values = self.values(theta).astype(self.imitation.dtype)

        def both(chunk: Chunk, own: Array | None = None) -> Iterator[Term]:
            for term in terms(chunk, own):
                basis, channel = self.regressors(term.view, chunk), term.channel
                views = {
                    view: _Projected(self, view, channel, basis, values[channel])
                    for view in (term.view, term.partner)
                }
                view, level = views[term.view], term.partner.mean if term.variance is None else term.variance
                # Light that they take away must not raise a weight: their noise would make some pixels dark.
                added, alone = view.mean - term.view.mean, level if term.noise is None else term.noise
                noises = {"variance": level + np.maximum(added, 0), "noise": alone + added}
                yield replace(term, view=view, partner=views[term.partner], regressors=basis, **noises)

        return both


class _Projected:
    """A `View` whose mean has the pixels' terms, and whose derivatives are J - B M."""

    def __init__(self, block: PixelTerms, view: View, channel: int, basis: Array, values: Array) -> None:
        self._block, self._view, self._channel, self._basis = block, view, channel, basis
        self._values, self.mean = values, view.mean + self._light(values)
        self.source_images, self.frame_jacobian = view.source_images, view.frame_jacobian
        self.starlight = view.starlight

    def _light(self, values: Array) -> Array:
        return np.einsum("ktp,kp->tp", self._basis, values.astype(self._basis.dtype))

    def jacobian(self) -> tuple[Array, Array]:
        raise NotImplementedError("with terms for each pixel, the Fisher matrix comes from probes")

    def tangent(self, direction: Direction) -> Array:
        if b"pixels" not in direction.kept:
            direction.kept[b"pixels"] = self._block.change(direction.vector)
        change = self._block.regressors.response(self._values, self._view.tangent(direction))
        return change - self._light(direction.kept[b"pixels"][self._channel])

    def adjoint(self, values: Array, rows: Array, into: Gradients) -> None:
        self._view.adjoint(self._block.regressors.adjoint(self._values, values), rows, into)
        lost, weighted = self._block.lost[self._channel], self._basis.swapaxes(0, 1) * values[:, None]
        into.add_product(rows, np.arange(len(lost)), weighted.reshape(len(values), -1), lost)

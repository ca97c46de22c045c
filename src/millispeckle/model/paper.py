"""The paper's physics: μ = S |E + Σ a_k D_k|² + Σ f_i |F[w t_i]|², with E = C[w] and D_k = F[j ψ_k w].

Expanded, it is linear in f, a and the products a_k conj(a_l). `LinearModel` leaves each product free, and
`QuadraticModel` ties them to a.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.model.paper_optics import Fields, PaperOptics
from millispeckle.recording import Chunk
from millispeckle.solver.gradients import Direction, Gradients
from millispeckle.solver.terms import Term, Terms, View
from millispeckle.solver.unknowns import Unknowns

if TYPE_CHECKING:
    from millispeckle.compiled.forms import Pairs

__all__ = ["LinearModel", "PaperOptics", "QuadraticModel"]


class _PaperModel:
    correlated = real_optics = False

    def __init__(self, unknowns: Unknowns, optics: PaperOptics, star: float, background: float) -> None:
        self.unknowns, self.optics, self.star, self.background = unknowns, optics, float(star), background

    def views(self, theta: Array) -> Callable[[Chunk], View]:
        raise NotImplementedError

    def at(self, theta: Array) -> Terms:
        views = self.views(theta)

        def terms(chunk: Chunk, own: Array | None = None) -> Iterator[Term]:
            view = views(chunk)
            yield Term(0, view, view)

        return terms

    def coefficients(self, theta: Array) -> Array:
        """a, complex."""
        return (
            theta[self.unknowns["coefficient"][0]]
            + 1j * self.unknowns.value(theta, "coefficient_imag", [0])[0]
        )

    def star_flux(self, theta: Array) -> float:
        """S."""
        return float(self.unknowns.value(theta, "star", [self.star])[0])

    def _beats(self) -> Iterator[tuple[str, ArrayLike, ArrayLike, ArrayLike]]:
        """Each part, with its `Pairs` for a star of unit flux. The reference field is the first."""
        modes = 1 + np.arange(self.unknowns["coefficient"].size)
        yield "coefficient", modes, 0, 2
        yield "coefficient_imag", modes, 0, 2j

    @cached_property
    def pairs(self) -> "Pairs":
        """What gives the columns of those parts."""
        parts = [
            np.broadcast_arrays(self.unknowns[part].ravel(), *pairs)
            for part, *pairs in self._beats()
            if part in self.unknowns
        ]
        return compiled.forms.Pairs(*map(np.concatenate, zip(*parts, strict=True)))


class _PaperView:
    """What the two models share. The fields beat against `others`, whose first is the reference."""

    _strength: float
    """The S that multiplies the coefficients."""

    def __init__(
        self, model: _PaperModel, theta: Array, chunk: Chunk, fields: Fields, star: Array, others: Array
    ) -> None:
        self._model, self._chunk, self._fields = model, chunk, fields
        self._others, self._reference = others, others[:, 0]
        unknowns = model.unknowns
        light = star + np.dot(theta[unknowns["flux"][0]].astype(star.dtype), fields.images)
        light += float(unknowns.value(theta, "background", [model.background])[0])
        self.mean = chunk.expose(light.reshape(len(chunk.phase), -1))

    def tangent(self, direction: Direction) -> Array:
        raise NotImplementedError("the paper's models always have their whole Fisher matrix")

    def source_images(self) -> Array:
        images = self._fields.images.reshape(-1, len(self._chunk.phase), self.mean.shape[1])
        return self._chunk.expose(images.swapaxes(0, 1)).swapaxes(0, 1)

    def starlight(self) -> Array:
        raise NotImplementedError("the paper's models allow for nothing beside themselves")

    def frame_jacobian(self) -> Array:
        return self.mean[:, None][:, :0]

    def adjoint(self, values: Array, rows: Array, into: Gradients) -> None:
        for row in np.unique(rows):
            score = self.scores(values * (rows == row)[:, None])
            into.add(row[None], np.arange(len(score)), score[None])

    def scores(self, values: Array) -> Array:
        unknowns, values = self._model.unknowns, self._chunk.spread(values).ravel()
        scores = np.zeros(len(unknowns))
        scores[unknowns["flux"][0]] = self._fields.images @ values
        if "background" in unknowns:
            scores[unknowns["background"]] = values.sum(dtype=float)
        star, beats = self._field_scores(values, scores)
        scores[unknowns["coefficient"][0]] = beats.real
        if "coefficient_imag" in unknowns:
            scores[unknowns["coefficient_imag"][0]] = -beats.imag
        if "star" in unknowns:
            scores[unknowns["star"]] = star
        return scores

    def _field_scores(self, values: Array, scores: Array) -> tuple[float, Array]:
        """Σ values · |reference|², and Σ values · 2 S D_k conj(reference). Fills in the products' scores."""
        raise NotImplementedError

    def jacobian(self) -> tuple[Array, Array]:
        unknowns, parts, chunk = self._model.unknowns, self._fields.parts, self._chunk
        columns = np.empty((len(unknowns), parts.shape[-1]), parts.dtype)
        columns[unknowns["flux"][0]] = self._fields.images
        if "background" in unknowns:
            columns[unknowns["background"]] = 1
        if "star" in unknowns:
            columns[unknowns["star"]] = np.square(self._reference).sum(axis=0)
        pairs = self._model.pairs
        pairs._replace(gains=self._strength * pairs.gains).fill(parts, self._others, columns)
        if chunk.weight is not None:
            stacked = columns.reshape(len(columns), *chunk.weight.shape, self.mean.shape[1])
            columns = np.einsum("ktsp,ts->ktp", stacked, chunk.weight.astype(parts.dtype))
        return np.arange(len(columns)), columns.reshape(len(columns), *self.mean.shape)


class QuadraticModel(_PaperModel):
    """The products are those of a."""

    def views(self, theta: Array) -> Callable[[Chunk], View]:
        mix = np.r_[1, self.coefficients(theta)]
        matrix = np.array([np.r_[mix.real, -mix.imag], np.r_[mix.imag, mix.real]], self.optics.imager.real)
        return partial(_QuadraticView, self, theta, matrix)


class _QuadraticView(_PaperView):
    def __init__(self, model: QuadraticModel, theta: Array, matrix: Array, chunk: Chunk) -> None:
        fields, self._strength = model.optics(chunk), model.star_flux(theta)
        total = matrix @ fields.parts.reshape(matrix.shape[1], -1)
        super().__init__(
            model, theta, chunk, fields, self._strength * np.square(total).sum(axis=0), total[:, None]
        )

    def _field_scores(self, values: Array, scores: Array) -> tuple[float, Array]:
        weighted = self._reference * values
        real, imaginary = (self._fields.parts[:, 1:] @ weighted.T) @ np.array([1, -1j])
        return float(np.vdot(weighted, self._reference)), 2 * self._strength * (real + 1j * imaginary)


class LinearModel(_PaperModel):
    """The paper's y = Hx. Where S is fitted, a and the products carry a factor S / nominal S."""

    def views(self, theta: Array) -> Callable[[Chunk], View]:
        # The starlight is a Hermitian form in E and the D_k, and so a real form in their parts.
        a = self.coefficients(theta)
        form = self.star * np.block([[0, a.conj()], [a[:, None], self.products(theta)]])
        form[0, 0] = self.star_flux(theta)
        matrix = np.block([[form.real, form.imag], [-form.imag, form.real]])
        return partial(_LinearView, self, theta, matrix.astype(self.optics.imager.real))

    @cached_property
    def triangles(self) -> tuple[tuple[Array, ...], ...]:
        """The pairs of modes of the products' real parts, and of their imaginary parts."""
        return tuple(np.triu_indices(self.unknowns["coefficient"].size, offset) for offset in (0, 1))

    def _beats(self) -> Iterator[tuple[str, ArrayLike, ArrayLike, ArrayLike]]:
        yield from super()._beats()
        (first, second), (one, other) = self.triangles
        yield "product", 1 + first, 1 + second, 2 - (first == second)
        yield "product_imag", 1 + one, 1 + other, 2j

    def products(self, theta: Array) -> Array:
        """The Hermitian matrix that stands for a_k conj(a_l)."""
        upper = np.zeros((self.unknowns["coefficient"].size,) * 2, complex)
        upper[self.triangles[0]] = theta[self.unknowns["product"]]
        upper[self.triangles[1]] += 1j * self.unknowns.value(theta, "product_imag", 0)
        return upper + np.triu(upper, 1).conj().T

    def tied(self, values: Array, tied_model: QuadraticModel) -> Array:
        """This model's unknowns, for given values of the quadratic model's."""
        theta = np.zeros(len(self.unknowns))
        gain = tied_model.star_flux(values) / self.star
        for part in ("flux", "star", "background", "coefficient", "coefficient_imag"):
            if part in self.unknowns:
                factor = gain if part.startswith("coefficient") else 1
                theta[self.unknowns[part]] = factor * values[tied_model.unknowns[part]]
        a = tied_model.coefficients(values)
        products = gain * np.outer(a, a.conj())
        theta[self.unknowns["product"]] = products[self.triangles[0]].real
        if "product_imag" in self.unknowns:
            theta[self.unknowns["product_imag"]] = products[self.triangles[1]].imag
        return theta


class _LinearView(_PaperView):
    _model: LinearModel

    def __init__(self, model: LinearModel, theta: Array, matrix: Array, chunk: Chunk) -> None:
        fields, self._strength = model.optics(chunk), model.star
        self._rows = fields.parts.reshape(len(matrix), -1)
        star = compiled.forms.quadratic(matrix, self._rows)
        super().__init__(model, theta, chunk, fields, star, fields.parts)

    def _field_scores(self, values: Array, scores: Array) -> tuple[float, Array]:
        unknowns, count, (real, imaginary) = self._model.unknowns, len(self._rows) // 2, self._model.triangles
        sums = compiled.gram.gram(self._rows, values).astype(float).reshape(2, count, 2, count)
        gram = sums[0, :, 0] + sums[1, :, 1] + 1j * (sums[1, :, 0] - sums[0, :, 1])
        pairs = self._strength * gram[1:, 1:] * (2 - np.eye(count - 1))
        scores[unknowns["product"]] = pairs[real].real
        if "product_imag" in unknowns:
            scores[unknowns["product_imag"]] = -pairs[imaginary].imag
        return gram[0, 0].real, 2 * self._strength * gram[1:, 0]

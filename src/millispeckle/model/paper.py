"""The paper's physics: μ = S |E + Σ a_k D_k|² + Σ f_i |F[w t_i]|², with E = C[w] and D_k = F[j ψ_k w].

Expanded, it is linear in f, a and the products a_k conj(a_l). `LinearModel` leaves each product free, and
`QuadraticModel` ties them to a.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from millispeckle.arrays import Array
from millispeckle.optics.imaging import Imager, intensity
from millispeckle.optics.timeline import Timeline
from millispeckle.recording import Chunk
from millispeckle.solver.gradients import Direction, Gradients
from millispeckle.solver.terms import Term, Terms, View
from millispeckle.solver.unknowns import Unknowns

_CACHE_BYTES = 2**27

Columns = list[tuple[Array, Array]]
"""Pairs of places in the vector of unknowns and their derivatives (unknown, sensor frame, pixel)."""


def stack(columns: Columns, chunk: Chunk, like: Array) -> tuple[Array, Array]:
    """Columns as `View.jacobian` gives them; `like` is shaped as one column."""
    places = np.concatenate([np.zeros(0, int), *(index for index, _ in columns)])
    values = np.concatenate([like[None][:0], *(values for _, values in columns)], dtype=like.dtype)
    if chunk.weight is not None:
        values = np.einsum(
            "ktsp,ts->ktp",
            values.reshape(len(values), *chunk.weight.shape, like.shape[-1]),
            chunk.weight.astype(like.dtype),
        )
    return places, values


def pull(columns: Columns, values: Array, count: int) -> Array:
    """Σ values · column, for each of `count` unknowns."""
    out = np.zeros(count)
    for places, column in columns:
        out[places] = (column.swapaxes(0, 1) @ values[..., None]).sum(axis=(0, 2), dtype=float)
    return out


@dataclass(frozen=True)
class Fields:
    """All that the paper's model needs of a chunk. None of it depends on the unknowns."""

    star: Array
    """E (frame, pixel)."""
    modes: Array
    """D (mode, frame, pixel)."""
    images: Array
    """|F[w t_i]|² (source, frame, pixel)."""


class PaperOptics:
    """Gives the `Fields` of one recording's chunks, and keeps them where all fit in a small cache."""

    def __init__(
        self, imager: Imager, timeline: Timeline, modes: Array, positions: Array, frames: int
    ) -> None:
        self.imager, self._timeline, self._positions = imager, timeline, positions
        self._modes = imager.geometry.cast(1j * modes)
        pixels = len(imager.geometry.rho_x) * len(imager.geometry.rho_y)
        size = frames * pixels * (len(modes) + len(positions) + 1) * self._modes.itemsize
        self._cache: dict[bytes, Fields] | None = {} if size <= _CACHE_BYTES else None

    def __call__(self, chunk: Chunk) -> Fields:
        if self._cache is None:
            return self._compute(chunk)
        key = chunk.numbers.tobytes()
        if key not in self._cache:
            self._cache[key] = self._compute(chunk)
        return self._cache[key]

    def _compute(self, chunk: Chunk) -> Fields:
        field, unblocked = self.imager.enter(chunk.phase), self.imager.unblocked
        star = self.imager.towards()(field)[:, 0]
        modes = np.empty((len(self._modes), *star.shape), star.dtype)
        for index, mode in enumerate(self._modes):
            modes[index] = unblocked.towards()(field * mode)[:, 0]
        images = np.zeros((len(star), 0, star.shape[1]), self.imager.real)
        if len(self._positions):
            images = intensity(unblocked.towards(self._positions, self._timeline.angles(chunk))(field))
        return Fields(star, modes, images.swapaxes(0, 1))


class _PaperModel:
    correlated = real_optics = False

    def __init__(self, unknowns: Unknowns, optics: PaperOptics, star: float, background: float) -> None:
        self.unknowns, self.optics, self.star, self.background = unknowns, optics, float(star), background

    def view(self, theta: Array, chunk: Chunk) -> View:
        raise NotImplementedError

    def at(self, theta: Array) -> Terms:
        def terms(chunk: Chunk, own: Array | None = None) -> Iterator[Term]:
            view = self.view(theta, chunk)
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


class _PaperView:
    """What the two models share: the sources, the star's flux and the background."""

    def __init__(
        self, model: _PaperModel, theta: Array, chunk: Chunk, fields: Fields, star: Array, rest: Array | float
    ) -> None:
        self._model, self._chunk, self._fields, self._star = model, chunk, fields, star
        unknowns = model.unknowns
        light = np.tensordot(theta[unknowns["flux"][0]].astype(star.dtype), fields.images, 1)
        light += model.star_flux(theta) * star + rest
        self.mean = chunk.expose(light) + float(unknowns.value(theta, "background", [model.background])[0])

    def pullback(self, values: Array) -> Array:
        raise NotImplementedError

    def pull(self, values: Array, rows: Array, into: Gradients) -> None:
        for row in np.unique(rows):
            score = self.pullback(values * (rows == row)[:, None])
            into.add(row[None], np.arange(len(score)), score[None])

    def along(self, direction: Direction) -> Array:
        raise NotImplementedError("the paper's models always have their whole Fisher matrix")

    def frame_jacobian(self) -> Array:
        return self._star[:, None][:, :0]

    def _columns(self, reference: Array) -> Columns:
        """All but the products; the field `reference` beats against each D_k."""
        unknowns = self._model.unknowns
        beat = self._fields.modes * reference.conj()
        columns = [(unknowns["flux"][0], self._fields.images), (unknowns["coefficient"][0], beat.real)]
        if "coefficient_imag" in unknowns:
            columns.append((unknowns["coefficient_imag"][0], -beat.imag))
        if "star" in unknowns:
            columns.append((unknowns["star"], self._star[None]))
        if "background" in unknowns:
            columns.append((unknowns["background"], np.ones_like(self._star[None])))
        return columns


class QuadraticModel(_PaperModel):
    """The products are those of a."""

    def view(self, theta: Array, chunk: Chunk) -> View:
        return _QuadraticView(self, theta, chunk)


class _QuadraticView(_PaperView):
    def __init__(self, model: QuadraticModel, theta: Array, chunk: Chunk) -> None:
        fields = model.optics(chunk)
        total = fields.star + np.tensordot(
            model.coefficients(theta).astype(fields.star.dtype), fields.modes, 1
        )
        super().__init__(model, theta, chunk, fields, intensity(total), 0.0)
        self._reference = 2 * model.star_flux(theta) * total

    def jacobian(self) -> tuple[Array, Array]:
        return stack(self._columns(self._reference), self._chunk, self._star)

    def pullback(self, values: Array) -> Array:
        return pull(self._columns(self._reference), self._chunk.spread(values), len(self._model.unknowns))


class LinearModel(_PaperModel):
    """The paper's y = Hx. Where S is fitted, a and the products carry a factor S / nominal S."""

    def view(self, theta: Array, chunk: Chunk) -> View:
        return _LinearView(self, theta, chunk)

    def products(self, theta: Array) -> Array:
        """The Hermitian matrix that stands for a_k conj(a_l)."""
        count = self.unknowns["coefficient"].size
        upper = np.zeros((count, count), complex)
        upper[np.triu_indices(count)] = theta[self.unknowns["product"]]
        upper[np.triu_indices(count, 1)] += 1j * self.unknowns.value(theta, "product_imag", 0)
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
        theta[self.unknowns["product"]] = products[np.triu_indices(len(a))].real
        if "product_imag" in self.unknowns:
            theta[self.unknowns["product_imag"]] = products[np.triu_indices(len(a), 1)].imag
        return theta


class _LinearView(_PaperView):
    def __init__(self, model: LinearModel, theta: Array, chunk: Chunk) -> None:
        fields = model.optics(chunk)
        kind, modes = fields.star.dtype, fields.modes
        rest: Array | float = 0.0
        a, products = model.coefficients(theta), model.products(theta)
        if a.any() or products.any():
            mixed = np.tensordot(products.conj().astype(kind), modes, 1)
            mixed += 2 * a.conj().astype(kind)[:, None, None] * fields.star
            parts = np.einsum("ktp,ktp->tp", mixed.view(modes.real.dtype), modes.view(modes.real.dtype))
            rest = model.star * (parts[:, ::2] + parts[:, 1::2])
        super().__init__(model, theta, chunk, fields, intensity(fields.star), rest)

    def jacobian(self) -> tuple[Array, Array]:
        unknowns, modes = self._model.unknowns, self._fields.modes
        columns = self._columns(2 * self._model.star * self._fields.star)
        count, real_done, imag_done = len(modes), 0, 0
        for k in range(count):
            pairs = modes[k:].conj()
            pairs *= 2 * self._model.star * modes[k]
            pairs[0] /= 2
            columns.append((unknowns["product"][real_done : real_done + count - k], pairs.real))
            if "product_imag" in unknowns:
                columns.append(
                    (unknowns["product_imag"][imag_done : imag_done + count - k - 1], -pairs[1:].imag)
                )
            real_done, imag_done = real_done + count - k, imag_done + count - k - 1
        return stack(columns, self._chunk, self._star)

    def pullback(self, values: Array) -> Array:
        unknowns, star, values = self._model.unknowns, self._model.star, self._chunk.spread(values)
        scores = pull(self._columns(2 * star * self._fields.star), values, len(unknowns))
        modes = self._fields.modes.reshape(-1, values.size)
        gram = star * ((modes * values.ravel()) @ modes.conj().T) * (2 - np.eye(len(modes)))
        scores[unknowns["product"]] = gram[np.triu_indices(len(modes))].real
        if "product_imag" in unknowns:
            scores[unknowns["product_imag"]] = -gram[np.triu_indices(len(modes), 1)].imag
        return scores

"""The forms in which an effect states how the frames change with its unknowns.

Each is a linear map, which gives its columns, its change `along` a direction, and its adjoint, `pull`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.solver.gradients import Gradients
from millispeckle.threads import lazy


@dataclass(frozen=True)
class Images:
    """The change of each camera frame, (unknown, frame, pixel)."""

    places: Array
    values: Array
    light: bool = True
    """Whether it is light from the sky, which follows each frame's flux."""

    def columns(self) -> Array:
        """(unknown, frame, pixel)."""
        return self.values

    def along(self, direction: Array) -> Array:
        """(frame, pixel), for a change of the whole vector of unknowns."""
        return np.tensordot(direction[self.places], self.values, 1)

    def pull(self, values: Array, rows: Array, into: Gradients) -> None:
        """Add each frame's Σ values · column to its row."""
        into.add(rows, self.places, (self.values.swapaxes(0, 1) @ values[..., None])[..., 0])


@dataclass(frozen=True, kw_only=True)
class Patterns(Images):
    """Fixed images `values` (unknown, pixel) times each frame's `strength`."""

    strength: Array
    """(frame, 1)."""
    shared: tuple[Array, Array] | None = None
    """Each one's share (unknown) of a further image (frame, pixel)."""

    def columns(self) -> Array:
        columns = self.values[:, None] * self.strength
        return columns + np.multiply.outer(*self.shared) if self.shared else columns

    def along(self, direction: Array) -> Array:
        own = direction[self.places]
        change = own @ self.values * self.strength
        return change + own @ self.shared[0] * self.shared[1] if self.shared else change

    def pull(self, values: Array, rows: Array, into: Gradients) -> None:
        into.add_product(rows, self.places, values * self.strength, self.values)
        if self.shared:
            into.add(rows, self.places, np.outer(np.vecdot(values, self.shared[1]), self.shared[0]))


@dataclass(frozen=True)
class Phases:
    """The change of a pupil's phase: (unknown, y, x), or (unknown, major sensor frame, y, x).

    A gradient then takes one transform backwards, however many such unknowns there are.
    """

    places: Array
    """(knot, unknown). With several knots, each acts by its share of the drift."""
    values: Array
    imaginary: Array | None = None
    """The places of unknowns that multiply j times the same maps."""
    downstream: bool = False

    @property
    def maps(self) -> Array:
        """Each unknown's."""
        return self.values

    @lazy
    def _flat(self) -> Array:
        return self.values.reshape(*self.values.shape[:-2], -1)

    @property
    def parts(self) -> list[Array]:
        """The places of the real parts, and of any imaginary ones."""
        return [self.places] if self.imaginary is None else [self.places, self.imaginary]

    def fixed(self, direction: Array) -> Array:
        """(knot, y, x): the change of the phase along a direction, where all frames have the same maps."""
        real, *imaginary = (np.tensordot(direction[places], self.values, 1) for places in self.parts)
        return real + 1j * imaginary[0] if imaginary else real

    def along(self, direction: Array) -> Array:
        """(major sensor frame, y, x): that change, where they are not."""
        return np.tensordot(direction[self.places[0]], self.values, 1)

    def pull(self, back: Array, splines: Array, rows: Array, into: Gradients) -> None:
        """Add each frame's Re Σ back · map to its row. `splines` is (frame, knot)."""
        back = back.reshape(len(back), -1)
        if self.values.ndim > 3:
            into.add(rows, self.places[0], _products(self._flat.swapaxes(0, 1), back[..., None])[..., 0])
            return
        for number, places in enumerate(self.parts):
            part = -back.imag if number else np.ascontiguousarray(back.real)
            for knot in np.flatnonzero(splines.any(axis=0)):
                shares = part if len(places) == 1 else part * splines[:, knot, None]
                into.add_product(rows, places[knot], shares, self._flat)


@dataclass(frozen=True, kw_only=True)
class Filtered(Phases):
    """Maps that are other sensor frames' `values` (band, frame, y, x), laid on the camera's pupil."""

    around: Array
    """(tap, major sensor frame): which frame each unknown of a band takes."""
    placed: Callable[[Array], Array]
    unplaced: Callable[[Array], Array]
    """The transpose of `placed`."""

    @lazy
    def maps(self) -> Array:
        return np.concatenate([self.placed(band)[self.around] for band in self.values])

    def along(self, direction: Array) -> Array:
        return self.placed(mixed(self.values, self.around, direction[self.places[0]]))

    def pull(self, back: Array, splines: Array, rows: Array, into: Gradients) -> None:
        back = self.unplaced(back.conj() if np.iscomplexobj(self.values) else back.real)
        real, taken = self.values.real.dtype, _taken(self.values, self.around)
        back = np.ascontiguousarray(back, self.values.dtype).view(real).reshape(len(back), -1)
        maps = self.values.view(real).reshape(-1, back.shape[1])
        into.add(rows, self.places[0], compiled.products.chosen_products(maps, taken, back))


def _taken(bands: Array, around: Array) -> Array:
    """(frame, band and tap): the maps that each frame takes, counted through all bands."""
    return np.add.outer(bands.shape[1] * np.arange(len(bands)), around).reshape(-1, around.shape[1]).T


def mixed(bands: Array, around: Array, gains: Array) -> Array:
    """(frame, y, x): Σ gains[band, tap] · bands[band, around[tap]]."""
    columns = _taken(bands, around)
    values, starts = np.tile(gains.ravel(), len(columns)), gains.size * np.arange(len(columns) + 1)
    flat = bands.reshape(-1, bands[0, 0].size)
    mixing = scipy.sparse.csr_array(
        (values.astype(bands.real.dtype), columns.ravel(), starts), (len(columns), len(flat))
    )
    return (
        compiled.products.sparse_product(mixing, flat.view(mixing.dtype))
        .view(flat.dtype)
        .reshape(-1, *bands.shape[2:])
    )


def _products(maps: Array, back: Array) -> Array:
    return (maps @ back).real if np.iscomplexobj(maps) else maps @ np.ascontiguousarray(back.real)


Derivative = Images | Phases

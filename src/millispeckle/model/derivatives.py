"""Blocks of unknowns. Each is a linear map from its unknowns to a change in one `plane` of the chain.

`columns` gives its part of the Jacobian, and `tangent` the change in its plane. `adjoint` goes back:
it adds each frame's Re ⟨gradient, change⟩ to the frame's row.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.model.chain import Chain, Plane
from millispeckle.model.record import Record
from millispeckle.optics.bases.modes import Modes
from millispeckle.solver.gradients import Direction, Gradients

Columns = Iterator[tuple[Array, Array]]
"""Places among the unknowns, each with the derivatives of the frames (unknown, frame, pixel)."""


@dataclass
class Images:
    """The change of each camera frame, (unknown, frame, pixel)."""

    places: Array
    values: Array
    plane: Plane = Plane.EXPOSURE

    def columns(self, chain: Chain, record: Record) -> Columns:
        yield self.places, chain.tangent(self.values, self.plane)

    def tangent(self, direction: Direction, record: Record) -> Array:
        return np.tensordot(_step(direction, self.places, record), self.values, 1)

    def adjoint(self, gradient: Array, record: Record, rows: Array, into: Gradients) -> None:
        into.add(rows, self.places, (self.values.swapaxes(0, 1) @ gradient[..., None])[..., 0])


@dataclass
class Patterns:
    """Fixed images `values` (unknown, pixel) times each frame's `strength` (frame, 1)."""

    places: Array
    values: Array
    strength: Array
    shared: tuple[Array, Array] | None = None
    """Each one's share (unknown) of a further image (frame, pixel)."""
    plane: Plane = Plane.EXPOSURE

    def columns(self, chain: Chain, record: Record) -> Columns:
        images = self.values[:, None] * self.strength
        if self.shared:
            images += np.multiply.outer(*self.shared)
        yield self.places, chain.tangent(images, self.plane)

    def tangent(self, direction: Direction, record: Record) -> Array:
        step = _step(direction, self.places, record)
        change = step @ self.values * self.strength
        return change + step @ self.shared[0] * self.shared[1] if self.shared else change

    def adjoint(self, gradient: Array, record: Record, rows: Array, into: Gradients) -> None:
        into.add_product(rows, self.places, gradient * self.strength, self.values)
        if self.shared:
            into.add(rows, self.places, np.outer(np.vecdot(gradient, self.shared[1]), self.shared[0]))


@dataclass
class Phases:
    """δφ_t = Σ B_n(t) θ[n, k] ψ_k, for maps ψ (unknown, y, x) and a drift's splines B, or B = 1."""

    places: Array
    """(knot, unknown)."""
    modes: Modes
    imaginary: Array | None = None
    """The places of unknowns that multiply j times the same maps."""
    plane: Plane = Plane.PUPIL

    @property
    def _parts(self) -> list[Array]:
        return [self.places] if self.imaginary is None else [self.places, self.imaginary]

    def _knots(self, values: Array, record: Record, frames: Array | slice) -> Iterable[tuple[int, Array]]:
        """Each knot that acts on this chunk, with its share of (..., frame, value)."""
        if len(self.places) == 1:
            return [(0, values)]
        splines = record.splines[frames]
        acting = np.flatnonzero(splines.any(axis=0)).tolist()
        return ((knot, values * splines[:, knot, None]) for knot in acting)

    def columns(self, chain: Chain, record: Record) -> Columns:
        parts = _propagated(self.modes.maps, chain, self.plane, self.imaginary is not None)
        for places, changes in zip(self._parts, parts, strict=True):
            for knot, share in self._knots(changes, record, slice(None)):
                yield places[knot], share

    def tangent(self, direction: Direction, record: Record) -> Array:
        if (key := self.places.tobytes() + bytes([self.plane])) not in direction.kept:
            real, *imaginary = (
                np.tensordot(_step(direction, one, record), self.modes.maps, 1) for one in self._parts
            )
            direction.kept[key] = real + 1j * imaginary[0] if imaginary else real
        phase = direction.kept[key]
        return phase if len(phase) == 1 else np.tensordot(record.splines[record.exposure.frames], phase, 1)

    def adjoint(self, gradient: Array, record: Record, rows: Array, into: Gradients) -> None:
        frames, gradient = record.exposure.frames, gradient.reshape(len(gradient), -1)
        for places, part in zip(self._parts, (gradient.real, gradient.imag), strict=False):
            for knot, share in self._knots(np.ascontiguousarray(part), record, frames):
                into.add_product(rows[frames], places[knot], share, self.modes)


@dataclass
class FramePhases(Images):
    """Maps that differ from one of the exposure's rows to the next: (unknown, row, y, x)."""

    plane: Plane = Plane.PUPIL

    def columns(self, chain: Chain, record: Record) -> Columns:
        yield self.places, _propagated(self.values, chain, self.plane)[0]

    def adjoint(self, gradient: Array, record: Record, rows: Array, into: Gradients) -> None:
        maps = _as_real(self.values, self.values).swapaxes(0, 1)
        products = maps @ _as_real(gradient, self.values)[..., None]
        into.add(rows[record.exposure.frames], self.places, products[..., 0])


@dataclass
class ResponseWeights:
    """Those of the record's `Response`. The map of each is a neighbouring report."""

    places: Array
    plane: Plane = Plane.SENSOR

    def columns(self, chain: Chain, record: Record) -> Columns:
        """Frames share reports, so each report is laid on the pupil once."""
        bands = (chain.tangent(band, self.plane, Plane.PUPIL) for band in record.response.reports)
        maps = (band[tap] for band in bands for tap in record.response.around)
        yield self.places, _propagated(maps, chain, Plane.PUPIL)[0]

    def tangent(self, direction: Direction, record: Record) -> Array:
        response = record.response
        return response.filtered(response.reports, direction.vector[self.places], response.around)

    def adjoint(self, gradient: Array, record: Record, rows: Array, into: Gradients) -> None:
        response, gradient = record.response, _as_real(gradient, record.response.reports)
        maps = _as_real(response.reports, response.reports).reshape(-1, gradient.shape[1])
        products = compiled.products.chosen_products(maps, response.taken(response.around), gradient)
        into.add(rows[record.exposure.frames], self.places, products)


Derivative = Images | Patterns | Phases | ResponseWeights


def _step(direction: Direction, places: Array, record: Record) -> Array:
    return direction.vector[places].astype(record.scene.real)


def _as_real(maps: Array, like: Array) -> Array:
    """(..., y, x) as real vectors, whose products are Re ⟨maps, like⟩."""
    maps = np.ascontiguousarray(maps if np.iscomplexobj(like) else maps.real, like.dtype)
    return maps.view(like.real.dtype).reshape(*maps.shape[:-2], -1)


def _propagated(phases: Iterable[Array], chain: Chain, plane: Plane, imaginary: bool = False) -> Array:
    """(part, phase, frame, pixel). With `imaginary`, the same transforms give a part for j times each."""
    images = []
    for phase in phases:
        fields = chain.tangent(phase, plane, Plane.FOCUS)
        parts = [fields, 1j * fields] if imaginary else [fields]
        images.append([chain.tangent(part, Plane.FOCUS, Plane.IMAGE) for part in parts])
    return chain.tangent(np.array(images), Plane.IMAGE).swapaxes(0, 1)

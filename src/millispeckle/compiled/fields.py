"""Work on complex fields, sample by sample, for which numpy would pass over memory several times."""

import math
from typing import NamedTuple

import numpy as np

from millispeckle.arrays import Array
from millispeckle.compiled.kernels import expect, inner, kernel

# Taylor's series for the sine over its angle, and for the cosine: single precision within ±π/2.
_SINE, _COSINE = (
    tuple(np.float32((-1) ** k / math.factorial(2 * k + odd)) for k in range(6, -1, -1)) for odd in (1, 0)
)


def _rows(array: Array) -> Array:
    return array.reshape(len(array), math.prod(array.shape[1:]))


def phasors(phase: Array, scale: float, pupil: Array, gains: Array | None = None) -> Array:
    """gain · pupil · exp(j · scale · phase), for real (frame, y, x) and a gain for each frame."""
    real, out = pupil.real.dtype, np.empty(phase.shape, pupil.dtype)
    gains = np.ones(len(phase)) if gains is None else gains
    expect(phase, len(gains), *pupil.shape)
    phase, factor = _rows(phase.astype(real, copy=False)), np.array([scale], real)
    (_quick_phasors if real == np.float32 else _phasors)(
        phase, factor, pupil.ravel(), gains.astype(real), _rows(out)
    )
    return out


@kernel
def _phasors(phase: Array, scale: Array, pupil: Array, gains: Array, out: Array) -> None:
    for frame in range(len(out)):
        for sample in range(len(pupil)):
            out[frame, sample] = gains[frame] * pupil[sample] * np.exp(1j * scale[0] * phase[frame, sample])


@kernel
def _quick_phasors(phase: Array, scale: Array, pupil: Array, gains: Array, out: Array) -> None:
    """From half the angle. The system's sine takes one number at a time, and ten times as long."""
    half, pi, per_pi = np.float32(0.5) * scale[0], np.float32(np.pi), np.float32(1 / np.pi)
    for frame in range(len(out)):
        gain, angles, field = gains[frame], phase[frame], out[frame]
        for sample in range(len(pupil)):
            angle = half * angles[sample]
            angle -= pi * np.rint(angle * per_pi)
            if abs(angle) > 2:  # rounding has left nothing of so large a phase, but it must stay a number
                angle = np.float32(0)
            sine, cosine = angle * _series(_SINE, angle * angle), _series(_COSINE, angle * angle)
            twice = gain * (sine + sine)
            field[sample] = pupil[sample] * complex(gain - twice * sine, twice * cosine)


@inner
def _series(terms: tuple[float, ...], x: float) -> float:
    total = terms[0]
    for k in range(1, len(terms)):
        total = total * x + terms[k]
    return total


def intensity(fields: Array) -> Array:
    """The squared modulus."""
    out = np.empty(fields.shape, fields.real.dtype)
    _intensity(fields.ravel(), out.ravel())
    return out


@kernel
def _intensity(fields: Array, out: Array) -> None:
    for sample in range(len(out)):
        out[sample] = fields[sample].real * fields[sample].real + fields[sample].imag * fields[sample].imag


def add_light(beams: Array, shares: Array, places: Array, total: Array) -> None:
    """Add share · |beams|² (frame, source, sample) to those places along the second axis of `total`."""
    expect(beams, len(total), len(places), total.shape[2])
    expect(shares, len(places))
    _add_light(beams, shares.astype(total.dtype), np.arange(total.shape[1])[places], total)


@kernel
def _add_light(beams: Array, shares: Array, places: Array, total: Array) -> None:
    for frame in range(len(total)):
        for source in range(len(places)):
            share, beam, light = shares[source], beams[frame, source], total[frame, places[source]]
            for p in range(len(light)):
                light[p] += share * (beam[p].real * beam[p].real + beam[p].imag * beam[p].imag)


def add_parts(beams: Array, share: float, total: Array) -> None:
    """Add share times the first of `beams` (frame, source, sample) to (2, frame, sample), part by part."""
    expect(total, 2, *beams.shape[::2])
    _add_parts(beams, np.array([share], total.dtype), total)


@kernel
def _add_parts(beams: Array, shares: Array, total: Array) -> None:
    for frame in range(len(beams)):
        share, beam, real, imaginary = shares[0], beams[frame, 0], total[0, frame], total[1, frame]
        for p in range(len(beam)):
            real[p] += share * beam[p].real
            imaginary[p] += share * beam[p].imag


def times(fields: Array, maps: Array, gain: complex = 1) -> Array:
    """gain · fields (frame, y, x) times real or complex maps ([frame,] y, x), or times one for all."""
    maps, out = maps if maps.ndim == 3 else maps[None], np.empty(fields.shape, fields.dtype)
    expect(maps, len(fields) if len(maps) > 1 else 1, *fields.shape[1:])
    _times(_rows(fields), _rows(maps), np.array([gain], fields.dtype), _rows(out))
    return out


@kernel
def _times(fields: Array, maps: Array, gains: Array, out: Array) -> None:
    gain = gains[0]
    for frame in range(len(out)):
        field, factor, product = fields[frame], maps[frame % len(maps)], out[frame]
        for sample in range(len(field)):
            product[sample] = field[sample] * (gain * factor[sample])


def add_beat(fields: Array, others: Array, total: Array, gain: complex = 1) -> None:
    """Add fields · conj(gain · others), which is the adjoint of `times`."""
    expect(fields, *total.shape)
    expect(others, *total.shape)
    _add_beat(fields.ravel(), others.ravel(), np.array([gain], total.dtype), total)


@kernel
def _add_beat(fields: Array, others: Array, gains: Array, total: Array) -> None:
    gain, flat = gains[0], total.reshape(-1)
    for sample in range(len(flat)):
        flat[sample] += fields[sample] * (gain * others[sample]).conjugate()


def take_out(fields: Array, sizes: Array, shape: Array) -> None:
    """Subtract sizes · shape from fields (..., sample)."""
    expect(fields, *sizes.shape, len(shape))
    _take_out(sizes.astype(fields.dtype).ravel(), shape.astype(fields.dtype, copy=False), fields)


@kernel
def _take_out(sizes: Array, shape: Array, fields: Array) -> None:
    rows = fields.reshape(len(sizes), len(shape))
    for row in range(len(rows)):
        size, field = sizes[row], rows[row]
        for sample in range(len(shape)):
            field[sample] -= size * shape[sample]


class Lever(NamedTuple):
    """Z = gain · conj(beam), for some of the rows and sources of `beams` (row, source, sample)."""

    beams: Array
    rows: Array
    sources: Array
    gains: Array
    """(source), complex."""

    def add_change(self, changes: Array, total: Array) -> None:
        """Add Re Σ_source Z · changes to (row, sample)."""
        expect(changes, len(self.rows), len(self.sources), self.beams.shape[2])
        expect(total, len(self.rows), self.beams.shape[2])
        _add_change(*self, changes, total)

    def drive(self, values: Array, out: Array) -> None:
        """Write conj(Z) times real values (row, sample) to (row, source, sample)."""
        expect(values, len(self.rows), self.beams.shape[2])
        expect(out, len(self.rows), len(self.sources), values.shape[1])
        _driven(*self, values, out)


@kernel
def _add_change(
    beams: Array, rows: Array, sources: Array, gains: Array, changes: Array, total: Array
) -> None:
    for row in range(len(rows)):
        for source in range(len(sources)):
            gain, beam = gains[source], beams[rows[row], sources[source]]
            change, light = changes[row, source], total[row]
            for p in range(len(light)):
                light[p] += (gain * beam[p].conjugate() * change[p]).real


@kernel
def _driven(beams: Array, rows: Array, sources: Array, gains: Array, values: Array, out: Array) -> None:
    for row in range(len(rows)):
        for source in range(len(sources)):
            gain, beam = gains[source].conjugate(), beams[rows[row], sources[source]]
            line, value = out[row, source], values[row]
            for p in range(len(line)):
                line[p] = gain * beam[p] * value[p]

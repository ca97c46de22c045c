"""Cubes of phase: finding the aperture, mending frames, and resampling them."""

from functools import cached_property

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.optics.extension import Extension
from millispeckle.wavefronts.aperture import has_wild_rim, holds_data
from millispeckle.wavefronts.layout import match, read_aperture
from millispeckle.wavefronts.sequence import all_dead
from millispeckle.wavefronts.telemetry import Telemetry
from millispeckle.wavefronts.wrapping import Unwrapper, neighbours, wraps

_SAMPLE_FRAMES = 64
_SAMPLE_VALUES = 2**22
_MOST_MISSING = 0.1  # of the aperture, in a frame that is still worth mending


def live_sample(values: StoredArray, rows: range) -> Array:
    """Up to 64 frames that are not blank, from the start of `rows` on, however few the rows."""
    step = max(1, min(_SAMPLE_FRAMES, _SAMPLE_VALUES * len(values) // values.size))
    for start in range(rows.start, rows.stop, step):
        frames = values[start : start + step]
        flat = frames.reshape(len(frames), -1)
        data = np.isfinite(flat) & (flat != 0)
        if frames.ndim == 3:  # a screen of pure piston says nothing either, unless it outlines the aperture
            data &= (flat != flat[:, :1]).any(axis=1, keepdims=True)
        if data.any():
            return frames[data.any(axis=1)]
    raise all_dead(values.label)


def sequence_aperture(sample: Array, mask: StoredArray | None) -> Array:
    """The pixels that hold data. A stray zero, or one frame of rubbish, changes nothing."""
    # Within a mask, zero is a value, unless it stays zero for frame after frame.
    data = np.isfinite(sample) if mask is not None and len(sample) < 8 else holds_data(sample)
    return np.asarray((data.mean(axis=0) > 0.1) & (True if mask is None else read_aperture(mask)))


class Screens:
    """Turns a record's frames into screens on the pupil's grid, in the record's own unit."""

    def __init__(
        self,
        telemetry: Telemetry,
        source: WavefrontSource,
        pupil: Array,
        notes: list[str],
        spans_grid: bool,
        sample: Array,
        period: float,
    ) -> None:
        label = telemetry.values.label
        self._valid, self._period = sequence_aperture(sample, telemetry.mask), period
        if telemetry.mask is None and self._valid.all() and has_wild_rim(sample):
            raise InputError(
                f"{label} is far wilder around its aperture than within it, so the aperture is not marked; "
                f"set `{telemetry.values.key}.mask` to a file that is non-zero inside"
            )
        self._resample = match(self._valid, source, pupil, label, notes, spans_grid=spans_grid)
        self._resample.extension.expect(len(telemetry.values))
        self._pixels, self._pairs = np.flatnonzero(self._valid), neighbours(self._valid)
        values = sample[:, self._valid]
        values = values[np.isfinite(values).all(axis=1)]
        if np.iscomplexobj(values) and len(values) and np.abs(np.abs(values) - 1).mean() < 0.1 < values.std():
            notes.append(
                f"{label} has a modulus near 1, like a field exp(jφ), but is read as a complex phase φ; "
                "if it is a field, save -1j * log(field)"
            )
        if span := self._foreign_period(values.real.astype(float)):
            notes.append(
                f"{label} looks wrapped at intervals of {span:.4g}, where one wave is {period:.4g}; "
                f"check `{telemetry.values.key}.units` and `wavelength_nm` so that it can be unwrapped"
            )

    def _foreign_period(self, values: Array) -> float | None:
        """The interval at which the sample is wrapped, if that is not one wave."""
        spans = np.ptp(values, axis=1)
        if not spans.any() or 0.9 < spans.max() / self._period < 1.001:
            return None
        full = values[spans > 0.97 * spans.max()]
        wrapped = wraps(full, self._pairs, spans.max()) >= np.sqrt(values.shape[1]) / 4
        graded = (np.abs(full - full.min() - spans.max() / 2) < spans.max() / 4).any(axis=1)
        return float(spans.max()) if (wrapped & graded).any() else None

    @cached_property
    def _unwrap(self) -> Unwrapper:
        return Unwrapper(self._valid)

    def __call__(self, frames: Array) -> tuple[Array, dict[str, Array]]:
        """The screens, and which frames were `dead`, `mended` or `wrapped`."""
        values = frames.reshape(len(frames), -1).take(self._pixels, axis=1)
        values = values.astype(np.result_type(values, float), copy=False)
        dead, mended = self._mend(values)
        spans = np.ptp(values.real, axis=1)
        dead |= (spans == 0) & (np.ptp(values.imag, axis=1) == 0 if np.iscomplexobj(values) else True)
        wrapped = ~dead & (spans > 0.75 * self._period) & (spans < 1.001 * self._period)
        if wrapped.any():
            wrapped[wrapped] = wraps(values.real[wrapped], self._pairs, self._period) > 0
        if wrapped.any():
            values.real[wrapped] = self._unwrap(values.real[wrapped], self._period)
        values[dead] = 0
        maps = np.zeros((len(values), self._valid.size), values.dtype)
        maps[:, self._pixels] = values
        screens = self._resample(maps.reshape(frames.shape))
        return screens, {"dead": dead, "mended": mended & ~dead, "wrapped": wrapped}

    def _mend(self, values: Array) -> tuple[Array, Array]:
        """Fill each frame's own dropouts in place. Returns the frames past mending, and the mended ones."""
        dead, mended = np.zeros((2, len(values)), bool)
        for row in np.flatnonzero(~np.isfinite(values.sum(axis=1)) | ~values.all(axis=1)):
            frame = values[row]
            missing, zero = ~np.isfinite(frame), frame == 0
            rest = frame[~missing & ~zero]
            # Zero is a dropout only where it is far from every other value, as under a large piston.
            if len(rest) > 1 and np.abs(rest).min() > 2 * rest.std() and abs(rest.mean()) > 4 * rest.std():
                missing |= zero
            if missing.mean() > _MOST_MISSING:
                dead[row], frame[:] = True, 0
            elif missing.any():
                known, whole = self._valid.copy(), np.zeros((1, self._valid.size), values.dtype)
                known.flat[self._pixels[missing]] = False
                whole[0, self._pixels] = np.where(missing, 0, frame)
                extension = Extension(known, self._valid)
                for part in (whole.real, whole.imag) if np.iscomplexobj(whole) else (whole,):
                    extension.fill(part)
                mended[row], frame[:] = True, whole[0, self._pixels]
        return dead, mended

"""Wavefronts on the pupil's grid, computed as they are read, and what was found wrong with them."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError, warn
from millispeckle.progress import counted

SMALLEST_RMS, LARGEST_RMS = 1e-5, 30.0
"""Radians. No AO residual or static aberration lies outside these."""

_BLOCK_VALUES = 2**17
_RUN = 16  # such blocks
_FINDINGS = {
    "dead": "are dead (flat, zero or mostly NaN); they are set to zero and marked `dead`",
    "mended": "have holes of their own in the aperture, which were filled",
    "wrapped": "hold wrapped phase, which was unwrapped",
    "repeated": "repeat the frame before exactly; check whether the sensor stalled",
    "wild": f"exceed {LARGEST_RMS:g} rad rms, which is implausible; consider leaving them out",
}

Producer = Callable[[int, int], tuple[Array, Mapping[str, Array]]]
"""(start, stop) in the source's frames to screens in radians, and a mask of frames for each finding.

A source that is linear in a few real numbers a frame gives those (frame, map) in place of screens.
"""


def expand(values: Array, maps: Array | None) -> Array:
    """Screens from coefficients (frame, map) of `maps`. Without maps, `values` are the screens already."""
    if maps is None:
        return values
    return (values @ maps.reshape(len(maps), -1)).reshape(len(values), *maps.shape[1:])


def all_dead(label: str) -> InputError:
    """The error for a record without a single wavefront."""
    return InputError(
        f"{label} is empty: every frame asked for is flat, zero or NaN; check the file and `first_frame`"
    )


class Wavefronts:
    """A lazy cube (time, y, x): radians at the experiment's wavelength, no piston, 0 outside the pupil."""

    def __init__(
        self,
        produce: Producer,
        rows: range,
        pupil: Array,
        *,
        label: str,
        wavelength_nm: float,
        times: Array | None,
        marks: str | None = None,
        maps: Array | None = None,
        frame_values: int = 0,
        is_complex: bool = False,
        synthetic: bool = False,
        notes: list[str] | None = None,
    ) -> None:
        self.shape = (len(rows), *pupil.shape)
        self.dtype = np.dtype(np.complex64 if is_complex else np.float32)
        self.rows, self.label, self.wavelength_nm, self.synthetic = rows, label, wavelength_nm, synthetic
        self.times = times
        """The time of each frame in seconds, where known."""
        self.marks = marks
        """The instant of a frame that its time marks, where the file says."""
        self._produce, self._notes = produce, notes or []
        self._inside = pupil != 0
        self._weights = (np.abs(pupil) ** 2 / (np.abs(pupil) ** 2).sum()).ravel()
        self.maps: Array | None = None
        """(map, y, x), each of unit rms, where every frame is a sum of these."""
        if maps is not None:
            self.maps, self._sizes = np.empty(maps.shape, self.dtype), np.empty(len(maps))
            for index, one in enumerate(maps):
                level = self._levelled(one[None], np.empty_like(one[None]))
                self._sizes[index] = size = self._rms(level)[0]
                self.maps[index] = level[0] / (size or 1)
        self._step = max(1, _BLOCK_VALUES // max(frame_values, pupil.size if maps is None else len(maps)))
        self._screens = max(1, _BLOCK_VALUES // pupil.size)
        self.found = np.zeros(len(rows), np.uint8)
        """For each frame that has been read, a bit for each finding."""
        self._warned: set[str] = set()

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, frames: slice, /) -> Array:
        start, stop, step = frames.indices(len(self))
        if step != 1:
            raise ValueError("wavefronts are read in runs of consecutive frames")
        return expand(self.values(start, max(start, stop)), self.maps)

    def values(self, start: int, stop: int) -> Array:
        """Phase, or else the coefficients of `maps`."""
        if self.maps is None:
            values = np.empty((stop - start, *self.shape[1:]), self.dtype)
        else:
            values = np.empty((stop - start, len(self.maps)), np.float32)
        for first in range(start, stop, self._step):
            self._fill(values[first - start : first - start + self._step], first)
        return values

    def _fill(self, values: Array, first: int) -> None:
        start = self.rows.start + first
        produced, findings = self._produce(start, start + len(values))
        with np.errstate(over="ignore", invalid="ignore"):
            if self.maps is None:
                rms = self._rms(self._levelled(produced, values))
            else:
                rms = self._rms_bound(np.multiply(produced, self._sizes, out=values, casting="same_kind"))
        overflown = ~np.isfinite(rms)
        values[overflown] = 0
        findings = {**findings, "dead": overflown | findings.get("dead", False), "wild": rms > LARGEST_RMS}
        for bit, finding in enumerate(_FINDINGS):
            if finding in findings:
                self.found[first : first + len(values)] |= findings[finding].astype(np.uint8) << bit

    def _levelled(self, screens: Array, out: Array) -> Array:
        # Only the real part has a piston to lose: the imaginary part's mean is the frame's brightness.
        piston = np.einsum("tp,p->t", screens.real.reshape(len(out), -1), self._weights)
        np.subtract(screens, piston[:, None, None], out=out, casting="same_kind")
        out *= self._inside
        return out

    def _rms_bound(self, coefficients: Array) -> Array:
        """At least each frame's rms, and equal to it where that is implausible. Few frames need expanding."""
        bound = np.abs(coefficients).sum(axis=1)
        doubtful = np.flatnonzero(~(bound < LARGEST_RMS))
        for start in range(0, len(doubtful), _RUN * self._screens):
            rows = doubtful[start : start + _RUN * self._screens]
            bound[rows] = self._rms(expand(coefficients[rows], self.maps))
        return np.asarray(bound)

    def _rms(self, phase: Array) -> Array:
        """Each frame's rms over the pupil."""
        flat = np.abs(phase.reshape(len(phase), -1))
        return np.asarray(np.sqrt(flat**2 @ self._weights.astype(flat.dtype)))

    def runs(self, frames: range, compact: bool = False) -> Iterator[Array]:
        """Those frames in order, a few at a time, with progress shown; `compact`, as coefficients."""
        if frames.start:  # the first may repeat the one before
            self.values(frames.start - 1, frames.start)
        step = _RUN * (self._step if compact else min(self._step, self._screens))
        runs = (self.values(start, min(start + step, frames.stop)) for start in frames[::step])
        for run in counted(runs, len(frames), "reading"):
            yield run if compact else expand(run, self.maps)

    def blocks(self) -> Iterator[Array]:
        """The `runs` of all frames. Ends by warning of what was found."""
        yield from self.runs(range(len(self)))
        self.conclude()

    def conclude(self) -> None:
        """Once `found` covers every frame: refuse a record that is all dead, and warn of the rest."""
        if self.dead.all():
            raise all_dead(self.label)
        self.report()

    @property
    def dead(self) -> Array:
        """The frames that a fit must leave out, among those read so far."""
        return (self.found & 1).astype(bool)

    def findings(self, frames: slice) -> dict[str, Array]:
        """For each finding, which of these frames have it, once they are read."""
        return {name: (self.found[frames] & (1 << bit)).astype(bool) for bit, name in enumerate(_FINDINGS)}

    @property
    def notes(self) -> list[str]:
        """Warnings about the source, and about the frames read so far."""
        notes = list(self._notes)
        for bit, text in enumerate(_FINDINGS.values()):
            if len(frames := np.flatnonzero(self.found & (1 << bit))):
                shown = ", ".join(str(self.rows.start + frame) for frame in frames[:5])
                more = ", ..." if len(frames) > 5 else ""
                notes.append(f"{self.label}: {len(frames)} of {len(self)} frames ({shown}{more}) {text}")
        return notes

    def report(self) -> None:
        """Warn once of each note."""
        for note in self.notes:
            if note not in self._warned:
                self._warned.add(note)
                warn(note)

"""Wavefronts on the pupil's grid, computed as they are read, and what was found wrong with them."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError, warn
from millispeckle.progress import counted

LARGEST_RMS = 30.0
"""Radians. No AO residual is as large."""

_BLOCK_VALUES = 2**17
_FINDINGS = {
    "dead": "are dead (flat, zero or mostly NaN); they are set to zero and marked `dead`",
    "mended": "have holes of their own in the aperture, which were filled",
    "wrapped": "hold wrapped phase, which was unwrapped",
    "repeated": "repeat the frame before exactly; check whether the sensor stalled",
    "wild": f"exceed {LARGEST_RMS:g} rad rms, which is implausible; consider leaving them out",
}

Producer = Callable[[int, int], tuple[Array, Mapping[str, Array]]]
"""(start, stop) in the source's frames to screens in radians, and a mask of frames for each finding."""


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
        self._step = max(1, _BLOCK_VALUES // max(frame_values, pupil.size))
        self._found = np.zeros(len(rows), np.uint8)  # a bit for each finding
        self._warned: set[str] = set()

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, frames: slice, /) -> Array:
        start, stop, step = frames.indices(len(self))
        if step != 1:
            raise ValueError("wavefronts are read in runs of consecutive frames")
        phase = np.empty((max(stop - start, 0), *self.shape[1:]), self.dtype)
        for first in range(start, stop, self._step):
            self._fill(phase[first - start : first - start + self._step], first)
        return phase

    def _fill(self, phase: Array, first: int) -> None:
        start = self.rows.start + first
        screens, findings = self._produce(start, start + len(phase))
        # Only the real part has a piston to lose: the imaginary part's mean is the frame's brightness.
        piston = np.einsum("tp,p->t", screens.real.reshape(len(phase), -1), self._weights)
        with np.errstate(over="ignore", invalid="ignore"):
            np.subtract(screens, piston[:, None, None], out=phase, casting="same_kind")
            phase *= self._inside
            rms = self._rms(phase)
        overflown = ~np.isfinite(rms)
        phase[overflown] = 0
        findings = {**findings, "dead": overflown | findings.get("dead", False), "wild": rms > LARGEST_RMS}
        for bit, finding in enumerate(_FINDINGS):
            if finding in findings:
                self._found[first : first + len(phase)] |= findings[finding].astype(np.uint8) << bit

    def _rms(self, phase: Array) -> Array:
        """Each frame's rms over the pupil."""
        flat = np.abs(phase.reshape(len(phase), -1))
        return np.asarray(np.sqrt(flat**2 @ self._weights.astype(flat.dtype)))

    def blocks(self) -> Iterator[Array]:
        """All frames in order, a block at a time, with progress shown. Ends by warning of what was found."""
        step = 16 * self._step
        runs = (self[start : start + step] for start in range(0, len(self), step))
        yield from counted(runs, len(self), "reading")
        if self.dead.all():
            raise all_dead(self.label)
        self.report()

    @property
    def dead(self) -> Array:
        """The frames that a fit must leave out, among those read so far."""
        return (self._found & 1).astype(bool)

    def findings(self, frames: slice) -> dict[str, Array]:
        """For each finding, which of these frames have it, once they are read."""
        return {name: (self._found[frames] & (1 << bit)).astype(bool) for bit, name in enumerate(_FINDINGS)}

    @property
    def notes(self) -> list[str]:
        """Warnings about the source, and about the frames read so far."""
        notes = list(self._notes)
        for bit, text in enumerate(_FINDINGS.values()):
            if len(frames := np.flatnonzero(self._found & (1 << bit))):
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

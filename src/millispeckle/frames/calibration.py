"""From detector counts to photons: gain × (counts - dark) / flat, with NaN wherever a value is unusable."""

import math
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.files import ArrayFile
from millispeckle.config.observed import Observed
from millispeckle.errors import InputError
from millispeckle.files import StoredArray, open_array
from millispeckle.frames.detector import open_frames, settings_of, window, x_last
from millispeckle.frames.injection import with_companions
from millispeckle.wavefronts.axes import ambiguous

MAPS = ("dark", "flat", "bad_pixels", "good_pixels")
_BLOCK_VALUES = 2**21
_LEAST_RESPONSE = 0.1
# With this many pixels lit in a typical frame, chance never leaves a whole frame at zero.
_SURELY_LIT = 30
_PHOTONS = re.compile(r"(ph|photons?|e-?|(photo-? ?)?electrons?)( ?(/|per) ?(pix|pixel|frame|exposure))*")


def photons_per_count(frames: StoredArray, settings: Observed, notes: list[str]) -> float:
    """The gain, which may go unsaid only where the file does not speak of another unit."""
    unit = None if frames.units == "1" else frames.units
    in_photons = bool(unit and _PHOTONS.fullmatch(unit.lower().strip("[]() ")))
    if settings.gain is not None:
        if in_photons and settings.gain != 1:
            notes.append(f"{frames.label} is already in '{unit}', yet `observed.gain` multiplies it")
        return settings.gain
    stated = frames.attribute("egain", "gain")
    hint = "" if stated is None else f" (its header has a gain of {stated})"
    if unit and not in_photons:
        raise InputError(
            f"{frames.label} is in '{unit}', not in photons per frame{hint}; set `observed.gain` to the "
            "photo-electrons that one unit stands for, such as `gain: 1`"
        )
    if not unit:
        notes.append(
            f"{frames.label} states no unit{hint}, and is taken to be in photons; "
            "set `observed.gain` to settle it (`gain: 1` for photons)"
        )
    return 1.0


def open_map(name: str, frames: StoredArray, settings: Observed) -> StoredArray | None:
    """One of `MAPS` as a lazy stack of detector frames; None where the config names no such file."""
    file = getattr(settings, name)
    if not isinstance(file, ArrayFile):
        return None
    fitting = (frames.shape[1:], frames.shape[-2:])

    def arrange(array: StoredArray) -> StoredArray:
        array = x_last(array.squeeze(frames.ndim))
        if array.shape in fitting:
            return array.as_frame()
        first, last = array.shape[1:] in fitting, array.shape[:-1] in fitting
        if first and last and not settings.time_axis:
            raise ambiguous(array, "observed.time_axis", "frames")
        return array.along(-1) if last and (not first or settings.time_axis == "last") else array

    stack = open_array(file.path, file.variable, key=f"observed.{name}", ndim=(2, 3, 4), arrange=arrange)
    if stack.shape[1:] not in fitting or stack.dtype.kind == "c":
        raise InputError(
            f"{stack.label} holds {stack.dtype} values of shape {stack.shape}, but the camera's frames are "
            f"{frames.shape[1:]}; give a real frame of that shape, or a cube of them, before any cropping"
        )
    return stack


def blocks(stack: StoredArray, count: int) -> Iterator[slice]:
    """`count` frames in runs that are small enough to read at once."""
    step = max(1, _BLOCK_VALUES // math.prod(stack.shape[1:]))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


class CalibratedFrames:
    """A lazy cube of photons, (time, [channel,] y, x), for an experiment whose camera is resolved."""

    def __init__(self, experiment: Experiment) -> None:
        self.settings = settings_of(experiment)
        self.raw = open_frames(experiment)
        self.shape = (len(self.raw), *experiment.frame_shape)
        self._window = (..., *window(experiment))
        self._notes: list[str] = []
        gain = photons_per_count(self.raw, self.settings, self._notes)
        dark = self._mean("dark")
        self._dark = np.asarray(self.settings.dark if dark is None else dark, float)
        self._scale = np.where(self._usable() & np.isfinite(self._dark), gain / self._flat(), np.nan)
        if np.isnan(self._scale).all():
            raise InputError(
                "observed: the dark, the flat and the masks leave no pixel to fit; `bad_pixels` is non-zero "
                "at the pixels to leave out, and `good_pixels` at those to keep"
            )
        top = np.iinfo(self.raw.dtype).max if self.raw.dtype.kind in "iu" else np.inf
        self._saturation = self.settings.saturation or top
        places = np.linspace(0, len(self.raw) - 1, 9).astype(int)
        lit = [np.count_nonzero(np.nan_to_num(self.raw[at : at + 1][self._window])) for at in places]
        self._zero_is_blank = np.median(lit) >= _SURELY_LIT
        self.tally = Counter[str]()
        """What the frames read so far have shown. Tallies of blocks of time add up."""

    def _mean(self, name: str) -> Array | None:
        stack = open_map(name, self.raw, self.settings)
        if stack is None:
            return None
        total = sum(stack[run][self._window].sum(axis=0, dtype=float) for run in blocks(stack, len(stack)))
        return np.asarray(total) / len(stack)

    def _flat(self) -> Array | float:
        flat = self._mean("flat")
        if flat is None:
            return 1.0
        alive = np.isfinite(flat) & (flat > 0)
        level = float(np.median(flat[alive])) if alive.any() else 1.0
        if not 0.5 <= level <= 2:
            self._notes.append(
                f"observed.flat is not normalised, so it is divided by its median, {level:.4g}"
            )
            flat = flat / level
        return np.where(alive & (flat >= _LEAST_RESPONSE), flat, np.nan)

    def _usable(self) -> Array:
        usable = np.ones(self.shape[1:], bool)
        if (bad := self._mean("bad_pixels")) is not None:
            usable &= bad == 0
            if 0 < usable.mean() < 0.5:
                self._notes.append(
                    f"observed.bad_pixels leaves out {1 - usable.mean():.0%} of the pixels; "
                    "if it is non-zero at the good ones, give it as `good_pixels`"
                )
        if (good := self._mean("good_pixels")) is not None:
            usable &= np.nan_to_num(good) != 0
        return usable

    def __getitem__(self, frames: slice, /) -> Array:
        counts = self.raw[frames][self._window].reshape(-1, *self.shape[1:])
        photons = ((counts.astype(float) - self._dark) * self._scale).astype(np.float32)
        usable = np.isfinite(photons)
        saturated = usable & (counts >= self._saturation)
        lit = (usable & (counts != 0)).reshape(len(counts), math.prod(self.shape[1:])).any(axis=1)
        blank = ~lit & self._zero_is_blank
        photons[saturated | ~usable] = np.nan
        photons[blank] = np.nan
        self.tally.update(saturated=int(saturated.sum()), blank=int(blank.sum()), read=len(counts))
        self.tally.update(light=int((photons > 0).any()))
        return with_companions(photons, self.settings.inject) if self.settings.inject else photons

    def review(self) -> list[str]:
        """What a user should know of the frames read so far. Frames with no light at all are an error."""
        if not self.tally["light"]:
            raise InputError(
                f"{self.raw.label} holds no light: every value is NaN, saturated, or at most the dark; "
                "check the file, `observed.dark` and `observed.saturation`"
            )
        notes = list(self._notes)
        for companion in self.settings.inject:
            notes.append(
                f"observed.inject: a companion of contrast {companion.contrast:g} was added to the frames, "
                f"({companion.x:g}, {companion.y:g}) pixels from the star"
            )
        if saturated := self.tally["saturated"]:
            notes.append(
                f"{self.raw.label}: {saturated:,} values of {self._saturation:g} counts or more are "
                "left out as saturated"
            )
        if blank := self.tally["blank"]:
            notes.append(
                f"{self.raw.label}: {blank:,} of {self.tally['read']:,} frames are blank, and left out"
            )
        return notes

"""From detector counts to photons: gain × (counts - dark) / flat, with NaN wherever a value is unusable."""

import math
import re
from collections import Counter
from typing import cast

import numpy as np

from millispeckle.arrays import Array, evenly
from millispeckle.config.experiment import Experiment
from millispeckle.config.observed import Observed
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.frames.blanks import Blanks
from millispeckle.frames.clipping import piled_up
from millispeckle.frames.detector import open_frames, settings_of, window
from millispeckle.frames.injection import field_angles, with_companions
from millispeckle.frames.maps import blocks, mean_frame, open_map, shut, unused_masks
from millispeckle.wavefronts.angles import unmatched_angles

_LEAST_RESPONSE = 0.1
_SAMPLE_FRAMES, _MANY_PHOTONS = 32, 100
_PHOTONS = re.compile(r"(ph|photons?|e-?|(photo-? ?)?electrons?)( ?(/|per) ?(pix|pixel|frame|exposure))*")


def is_photons(unit: str) -> bool:
    """Whether a unit spells photons or photo-electrons."""
    return bool(_PHOTONS.fullmatch(unit.lower().strip("[]() ")))


def photons_per_count(frames: StoredArray, settings: Observed, notes: list[str]) -> float:
    """The gain, which may go unsaid only where the file does not speak of another unit."""
    unit = None if frames.units == "1" else frames.units
    in_photons = is_photons(unit or "")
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


def frames_gain(frames: StoredArray, experiment: Experiment, notes: list[str]) -> float:
    """Frames with no sensor's record may stay in their counts, since their noise is learnt."""
    settings = settings_of(experiment)
    return 1.0 if experiment.alone and not settings.gain else photons_per_count(frames, settings, notes)


class CalibratedFrames:
    """A lazy cube of photons, (time, [channel,] y, x), for an experiment whose camera is resolved."""

    def __init__(self, experiment: Experiment) -> None:
        self.settings = settings_of(experiment)
        self.raw = open_frames(experiment)
        self.shape = (len(self.raw), *experiment.frame_shape)
        self._window = (..., *window(experiment))
        self.notes = [*self.raw.notes, *unmatched_angles(experiment, len(self.raw))]
        self.notes += unused_masks(self.raw, self.settings)
        self._frame_masks: dict[str, StoredArray] = {}
        gain = frames_gain(self.raw, experiment, self.notes)
        self._dark = np.asarray(self._dark_counts(gain), float)
        self.flat = self._flat()
        """The pixels' responses, by which the frames are divided; NaN where one is too low."""
        self._scale = np.where(self._usable() & np.isfinite(self._dark), gain / self.flat, np.nan)
        if np.isnan(self._scale).all():
            raise InputError(
                "observed: the dark, the flat and the masks leave no pixel to fit; `bad_pixels` is non-zero "
                "at the pixels to leave out, and `good_pixels` at those to keep"
            )
        # Without the key, a value at the top of its file's range is read as infinity.
        self._saturation = self.settings.saturation or self._clipped_at(gain)
        self._blanks = Blanks(self.raw, self._window, np.isfinite(self._scale))
        self._angles = field_angles(experiment, len(self.raw)) if self.settings.inject else np.zeros(0)
        self.tally = Counter[str]()
        """What the frames read so far have shown. Tallies of blocks of time add up."""

    def _clipped_at(self, gain: float) -> float:
        """Where values pile up. With few photons there, leaving them out would bias what is left."""
        rows = evenly(len(self.raw), _SAMPLE_FRAMES)
        top = piled_up(np.concatenate([self.raw[row : row + 1][self._window] for row in rows]))
        return top if top is not None and gain * (top - np.nanmean(self._dark)) > _MANY_PHOTONS else np.inf

    def _dark_counts(self, gain: float) -> Array | float:
        if (stack := open_map("dark", self.raw, self.settings)) is None:
            return cast(float, self.settings.dark)
        dark, own, theirs = mean_frame(stack, self._window), stack.units or "", self.raw.units or ""
        if is_photons(own) and theirs and not is_photons(theirs):
            return dark / gain
        if own and theirs and (is_photons(own) != is_photons(theirs) or ("/" in own) != ("/" in theirs)):
            raise InputError(f"{stack.label} is in '{own}', but the frames are in '{theirs}'; convert it")
        return dark

    def _flat(self) -> Array | float:
        stack = open_map("flat", self.raw, self.settings)
        flat = None if stack is None else mean_frame(stack, self._window)
        if flat is None:
            return 1.0
        alive = np.isfinite(flat) & (flat > 0)
        level = float(np.median(flat[alive])) if alive.any() else 1.0
        if not 0.5 <= level <= 2:
            self.notes.append(f"observed.flat is not normalised, so it is divided by its median, {level:.4g}")
            flat = flat / level
        return np.where(alive & (flat >= _LEAST_RESPONSE), flat, np.nan)

    def _usable(self) -> Array:
        usable = np.ones(self.shape[1:], bool)
        for name in ("bad_pixels", "good_pixels"):
            if (stack := open_map(name, self.raw, self.settings)) is None:
                continue
            if len(stack) == len(self.raw) > 1:
                self._frame_masks[name] = stack
                continue
            if len(stack) > 1:
                self.notes.append(
                    f"{stack.label} holds {len(stack):,} masks for {len(self.raw):,} frames, so they are "
                    "merged into one for all frames; give one mask, or one for each frame"
                )
            merge = np.any if name == "bad_pixels" else np.all
            runs = [merge(shut(name, stack[run][self._window]), axis=0) for run in blocks(stack, len(stack))]
            usable &= ~merge(runs, axis=0)
            if name == "bad_pixels" and 0 < usable.mean() < 0.5:
                self.notes.append(
                    f"observed.bad_pixels leaves out {1 - usable.mean():.0%} of the pixels; "
                    "if it is non-zero at the good ones, give it as `good_pixels`"
                )
        return usable

    def __getitem__(self, frames: slice, /) -> Array:
        counts = self.raw[frames][self._window].reshape(-1, *self.shape[1:])
        with np.errstate(invalid="ignore", over="ignore"):
            photons = ((counts.astype(float) - self._dark) * self._scale).astype(np.float32)
        usable = np.isfinite(photons)
        for name, stack in self._frame_masks.items():
            mask = shut(name, stack[frames][self._window])
            usable &= ~(mask if mask.ndim == usable.ndim else mask[:, None])
        live = np.isfinite(self._scale)
        blank = self._blanks(
            counts.reshape(len(counts), math.prod(self.shape[1:])) if live.all() else counts[:, live]
        )
        saturated = (usable if self.settings.saturation else live) & (counts >= self._saturation)
        photons[saturated | ~usable] = np.nan
        photons[blank] = np.nan
        self.tally.update(saturated=int(saturated.sum()), blank=int(blank.sum()), read=len(counts))
        self.tally.update(light=int((photons > 0).any()))
        inject = self.settings.inject
        return with_companions(photons, inject, self._angles[frames]) if inject else photons

    def review(self) -> list[str]:
        """What a user should know of the frames read so far. Frames with no light at all are an error."""
        if not self.tally["light"]:
            raise InputError(
                f"{self.raw.label} holds no light: every value is NaN, saturated, or at most the dark; "
                "check the file, `observed.dark` and `observed.saturation`"
            )
        notes = list(self.notes)
        for companion in self.settings.inject:
            notes.append(
                f"observed.inject: a companion of contrast {companion.contrast:g} was added to the frames, "
                f"({companion.x:g}, {companion.y:g}) pixels from the star"
            )
        if saturated := self.tally["saturated"]:
            top = self.settings.saturation or min(self._saturation, self.raw.ceiling or np.inf)
            notes.append(
                f"{self.raw.label}: {saturated:,} values of {top:g} counts or more are left out as saturated"
            )
        if blank := self.tally["blank"]:
            notes.append(
                f"{self.raw.label}: {blank:,} of {self.tally['read']:,} frames are blank, and left out"
            )
        return notes

"""A time for each frame of a sequence, from wherever its files keep them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from millispeckle.arrays import Array
from millispeckle.errors import InputError
from millispeckle.files import clocks
from millispeckle.files.choosing import list_arrays
from millispeckle.files.clocks import Stamps, Variable
from millispeckle.files.formats.binary import Layout
from millispeckle.files.keywords import keyword, keyword_number, start_keyword
from millispeckle.files.observatories import milk_stream, timing_file
from millispeckle.files.ordering import in_order
from millispeckle.files.paths import expand
from millispeckle.files.steady import checked
from millispeckle.files.stored import StoredArray

_PERIOD_KEYWORDS = ("timedel", "frametim", "frmtime", "kct")
_RATE_KEYWORDS = ("fps", "frate", "framerat", "frame_rate", "frame_rate_hz")
_EXPOSURE_KEYWORDS = ("exptime", "exposure", "xposure", "dit", "eso det dit", "eso det seq1 dit")
_SLACK = 0.01


def read_times(path: str | Path, variable: Variable, key: str, units: str | None = None) -> Array:
    """Timestamps in seconds; dates count from 1970. `units` overrides the file's."""
    return np.concatenate(
        [part.seconds for part in _parts(in_order(path, key)[0], Source(None, variable, units), key)[0]]
    )


@dataclass(frozen=True)
class Source:
    """Where times are kept. Without a `path`, that is with the frames."""

    path: str | None = None
    variable: Variable = None
    units: str | Sequence[str] | None = None
    raw: Layout | None = None
    period_s: float | None = None
    """The time between frames, where a keyword gives only each file's start."""
    exposure_s: float | None = None

    @classmethod
    def of(cls, settings: object) -> "Source":
        """From a section of the config that has some of these keys."""
        return cls(**{item.name: getattr(settings, item.name, None) for item in fields(cls)})


def times_of(frames: StoredArray, source: Source, key: str, rows: range | None = None) -> Stamps:
    """One checked time for each of `frames`, or for those `rows` of them."""
    path, own = source.path or frames.path, in_order(frames.path, key)[0]
    files = in_order(path, key, frames.path)[0] if source.path else own
    if source.path is None and source.variable is None and "/" in frames.name:
        group = frames.name.rpartition("/")[0]  # the clock in the frames' own group is theirs
        found = [clock[0].name for clock in clocks.clocks_among(list_arrays(files[0], key))]
        if len(near := [name for name in found if name.rpartition("/")[0] == group]) == 1:
            source = replace(source, variable=near[0])
    parts, are_starts = _parts(files, source, key)
    notes = [note for part in parts for note in part.notes]
    lengths = _lengths(frames, len(files))
    seconds = np.concatenate([part.seconds for part in parts])
    if are_starts and lengths and max(lengths) > 1:
        period = source.period_s or _period(
            seconds, lengths, source.exposure_s, list_arrays(files[0], key), key, notes
        )
        seconds = np.concatenate(
            [start + period * np.arange(count) for start, count in zip(seconds, lengths, strict=True)]
        )
    elif lengths and len(files) > 1 and (files == own or len(seconds) != len(frames)):
        for file, part, count in zip(files, parts, lengths, strict=True):
            _check_count(len(part.seconds), count, f"{key}: {timing_file(file) or file}")
    _check_count(len(seconds), len(frames), f"{key}: {(len(files) == 1 and timing_file(files[0])) or path}")
    rows = rows or range(len(frames))
    seconds = checked(seconds[rows.start : rows.stop], f"{key}: {path}", notes, rows.start)
    return Stamps(seconds, parts[0].marks, tuple(dict.fromkeys(notes)))


def logged_times(frames: StoredArray, key: str, rows: range | None = None) -> Stamps | None:
    """The times of frames whose logger always stamps them, as milk, MagAO-X and SPECULA do; else None."""
    files = expand(frames.path, key)
    if frames.attribute("program") in ("MagAO-X", "SPECULA"):
        stamped = [bool(clocks.clocks_among(list_arrays(file, key))) for file in files]
    else:
        stamped = [bool(timing_file(file)) for file in files]
    if any(stamped) and len(streams := sorted(set(filter(None, map(milk_stream, files))))) > 1:
        raise InputError(
            f"{key}: {frames.path} holds several of milk's streams ({', '.join(streams[:5])}); choose one "
            f"with a glob, such as {files[0].parent / streams[0]}_*"
        )
    if any(stamped) and not all(stamped):
        raise InputError(
            f"{key}: {files[stamped.index(False)]} lacks the times that the files beside it have (for milk, "
            "a .txt of the same name); put them back, or leave the file out"
        )
    return times_of(frames, Source(), key, rows) if any(stamped) else None


def _lengths(frames: StoredArray, files: int) -> Sequence[int] | None:
    lengths = frames.attribute("frames in each file") or [len(frames)]
    return lengths if len(lengths) == files else None


def _check_count(times: int, frames: int, where: str) -> None:
    if times != frames:
        raise InputError(f"{where} holds {times:,} times for {frames:,} frames; give one for each frame")


def _parts(files: list[Path], source: Source, key: str) -> tuple[list[Stamps], bool]:
    """Each file's times, and whether they come from a keyword. The first file decides where they are kept."""
    parts: list[Stamps] = []
    name = ""
    units = (source.units,) if isinstance(source.units, str) else source.units or ()
    for file in files:
        arrays = list_arrays(file, key, source.raw)
        clock = () if name else clocks.find_clock(arrays, source.variable, file, key, len(units))
        if not parts and not clock:
            name = str(source.variable or start_keyword(arrays))
        if not clock and (not name or keyword(arrays, name) is None):
            what = f"keyword {name}" if name else "times"
            raise InputError(
                f"{key}: {file} lacks the {what} that {files[0].name} has; add that, or leave it out"
            )
        parts.append(
            clocks.read_clock(clock, units, key)
            if clock
            else clocks.read_keyword(arrays, name, next(iter(units), None), key)
        )
    return parts, bool(name)


def _period(
    starts: Array,
    lengths: Sequence[int],
    exposure: float | None,
    header: list[StoredArray],
    key: str,
    notes: list[str],
) -> float:
    """The files' starts allow no longer a period than `room`. They cannot tell dead time from a pause."""
    rooms = np.diff(starts) / lengths[:-1]
    room = float(np.median(rooms[rooms <= 1.1 * rooms.min()])) if len(rooms) and rooms.min() > 0 else np.inf
    rate = keyword_number(header, *_RATE_KEYWORDS)
    stated = {
        "the header's frame rate": keyword_number(header, *_PERIOD_KEYWORDS) or (rate and 1 / rate),
        "`exposure_s`": exposure,
        "the header's exposure": keyword_number(header, *_EXPOSURE_KEYWORDS),
        "the files' starts": room,
    }
    low, high = (1 - _SLACK) * (exposure or 1e-9), (1 + _SLACK) * room
    fitting = {
        source: value for source, value in stated.items() if value and low <= value <= high and value < np.inf
    }
    if not fitting:
        raise InputError(
            f"{key}: a keyword tells only when a file starts; set `{key}.period_s` to the time between frames"
        )
    source, period = next(iter(fitting.items()))
    if source != "the files' starts" and period >= (1 - _SLACK) * room:
        # The starts of many frames measure it better, unless their own rounding explains the difference.
        return period if abs(period - room) * min(lengths[:-1]) < 0.02 * period else room
    notes.append(
        f"{key}: within a file, frames are taken to start {period:.6g} s apart, going by {source}; "
        f"set `{key}.period_s` to settle it"
    )
    return period

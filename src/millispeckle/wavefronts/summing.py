"""A wavefront that is the sum of several files, each in its own unit and basis."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.wavefronts.orientation import orientation_matrix
from millispeckle.wavefronts.sequence import Wavefronts


def parts(source: WavefrontSource, frames: int, key: str) -> Iterator[tuple[str, WavefrontSource]]:
    """The key of each file under `plus`, and an entry that reads it with the sum's sign and orientation."""
    from millispeckle.wavefronts.sources import open_telemetry

    for place, addend in enumerate(source.plus):
        matrix = orientation_matrix(source) @ orientation_matrix(addend)
        turned = {
            "transpose": False,
            "flip_x": False,
            "flip_y": bool(np.linalg.det(matrix) < 0),
            "rotation_deg": round(math.degrees(math.atan2(matrix[1, 0], matrix[0, 0])), 9),
            "sign": source.sign * addend.sign,
        }
        own_key, part = f"{key}.plus[{place}]", WavefrontSource.from_dict(dict(addend) | turned)
        if len(values := open_telemetry(part, own_key).values) != frames:
            raise InputError(
                f"{values.label} has {len(values):,} frames, and {source.path} has {frames:,}; "
                "give parts that hold the same frames"
            )
        yield own_key, part


def summed(first: Wavefronts, others: Sequence[Wavefronts], pupil: Array) -> Wavefronts:
    """Frame by frame. A frame that is dead in any part is dead."""
    every, offset = [first, *others], first.rows.start
    timed = [part for part in every if part.times is not None]
    for part in timed[1:]:
        _check_times(timed[0], part)
    notes = [note for part in every for note in part.notes]
    maps = [part.maps for part in every if part.maps is not None]
    linear = len(maps) == len(every)  # then the sum is as compact as its parts

    def produce(start: int, stop: int) -> tuple[Array, dict[str, Array]]:
        rows = slice(start - offset, stop - offset)
        if linear:
            screens = np.hstack([part.values(rows.start, rows.stop) for part in every])
        else:
            screens = np.sum([part[rows] for part in every], axis=0)
        found = [part.findings(rows) for part in every]
        findings = {
            name: np.any([each[name] for each in found], axis=0) for name in ("dead", "mended", "wrapped")
        }
        screens[findings["dead"]] = 0
        return screens, findings | {"repeated": found[0]["repeated"]}

    return Wavefronts(
        produce,
        first.rows,
        pupil,
        label=first.label,
        wavelength_nm=first.wavelength_nm,
        times=timed[0].times if timed else None,
        marks=timed[0].marks if timed else None,
        maps=np.concatenate(maps) if linear else None,
        is_complex=any(part.dtype.kind == "c" for part in every),
        notes=notes,
    )


def _check_times(first: Wavefronts, other: Wavefronts) -> None:
    assert first.times is not None and other.times is not None
    if len(first) < 2:
        return
    apart, period = np.nanmedian(np.abs(other.times - first.times)), np.nanmedian(np.diff(first.times))
    # Times from a frame rate and dates are on different clocks, and say nothing of each other.
    if period < apart < 1e8:
        raise InputError(
            f"{other.label}: its frames are {apart:.3g} s from those of {first.label}; "
            "give parts that hold the same frames"
        )

"""Ingested wavefronts on disk: `phase`, or where it is smaller, `coefficients` of `maps`.

The frames lie in the file itself, or in blocks of time beside it, which separate jobs can write.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.arrays import Cube
from millispeckle.files.netcdf import CubeWriter, open_cube, open_plainly
from millispeckle.optics.grid import pupil_axis
from millispeckle.recording import Computed
from millispeckle.wavefronts.sequence import Wavefronts, expand


def _is_compact(wavefronts: Wavefronts) -> bool:
    maps = wavefronts.maps
    return maps is not None and len(maps) < maps[0].size


def _writer(wavefronts: Wavefronts, path: str | Path, frames: int, **more: Any) -> CubeWriter:
    if wavefronts.maps is not None and _is_compact(wavefronts):
        shape, name = (frames, len(wavefronts.maps)), "AO residual, as the rms of each map"
        return CubeWriter(path, "coefficients", ("time", "map"), shape, units="rad", long_name=name, **more)
    dims, sides = ("time", "y", "x"), (frames, *wavefronts.shape[1:])
    return CubeWriter(
        path, "phase", dims, sides, wavefronts.dtype, units="rad", long_name="AO residual", **more
    )


def write_block(
    wavefronts: Wavefronts, frames: range, path: str | Path, attrs: Mapping[str, Any] | None = None
) -> None:
    """Stream some of the frames into a file, for `write_wavefronts` to refer to."""
    with _writer(wavefronts, path, len(frames), attrs=attrs) as writer:
        for block in wavefronts.runs(frames, _is_compact(wavefronts)):
            writer.append(block)
        found = wavefronts.found[frames.start : frames.stop]
        writer.add("found", ["time"], found, units="1", long_name="a bit for each fault of the frame")


def write_wavefronts(
    wavefronts: Wavefronts,
    path: str | Path,
    attrs: Mapping[str, Any] | None = None,
    blocks: Sequence[str | Path] = (),
) -> None:
    """Stream all frames into a NetCDF file, or refer to the `blocks` that hold them, in order."""
    attrs, compact = {**(attrs or {}), "wavelength_nm": wavefronts.wavelength_nm}, _is_compact(wavefronts)
    with _writer(wavefronts, path, len(wavefronts), attrs=attrs, blocks=blocks) as writer:
        if blocks:
            wavefronts.found[:] = np.concatenate([open_cube(block, "found").read() for block in blocks])
        else:
            for block in wavefronts.runs(range(len(wavefronts)), compact):
                writer.append(block)
        wavefronts.conclude()
        if compact:
            writer.add("maps", ["map", "y", "x"], wavefronts.maps, units="1", long_name="map of unit rms")
        for axis in "yx":
            writer.add(axis, [axis], pupil_axis(wavefronts.shape[-1]), units="D", long_name=f"pupil {axis}")
        writer.add("dead", ["time"], wavefronts.dead, units="1", long_name="frame without a usable wavefront")
        if wavefronts.times is not None:
            writer.add("timestamp", ["time"], wavefronts.times, units="s", long_name="time of the frame")
        writer.attrs.update(
            synthetic=wavefronts.synthetic,
            first_frame=wavefronts.rows.start,
            timestamp_marks=wavefronts.marks,
            notes="\n".join(wavefronts.notes),
        )


def open_phase(path: str | Path) -> Cube:
    """The phase (time, y, x) of a file from `write_wavefronts`. Coefficients are expanded when read."""
    with open_plainly(path) as file:
        if "maps" not in file.variables:
            return open_cube(path, "phase")
    maps, coefficients = open_cube(path, "maps").read(), open_cube(path, "coefficients")
    shape = (len(coefficients), *maps.shape[1:])
    return Computed(shape, lambda start, stop: expand(coefficients[start:stop], maps))

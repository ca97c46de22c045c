"""Config lines for telemetry that takes more than a path: SPARTA's, Keck's and GPI's."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.files import StoredArray, list_arrays, open_array
from millispeckle.files.keywords import keyword
from millispeckle.inspection import phase
from millispeckle.inspection.reading import Reading
from millispeckle.wavefronts.modal import discs
from millispeckle.wavefronts.sources import open_telemetry

_MOST_BESIDE = 300
_MATRIX_NAMES = (r"S2M|SENSOR_2_MODES", r"CM(?![A-Za-z])", "")  # to modes, to commands, and any other
# As the P3 library has them: µm of optical path for a volt, and µm rms for an arcsecond of tilt.
_KECK_VOLT, _KECK_ARCSEC = 0.4095, 12.68


def sparta_loop(files: list[Path]) -> Path | None:
    """The first file of slopes, in a folder that has the matrices as well."""
    if not 1 < len(files) <= _MOST_BESIDE or not any(re.search("LOOP|DATA", file.name) for file in files):
        return None
    loops = []
    for file in files:
        with suppress(InputError):
            loops += [file] if keyword(list_arrays(file), "program") == "SPARTA" else []
    return loops[0] if 0 < len(loops) < len(files) else None


def _sparta(arrays: list[StoredArray], place: dict[str, Any]) -> list[Reading]:
    return [_slopes(array, place) for array in arrays if not array.auxiliary][:4]


def _slopes(slopes: StoredArray, place: dict[str, Any]) -> Reading:
    count, keys = slopes.size // len(slopes), {**place, "variable": slopes.name}
    facts = [f"{len(slopes):,} frames of {count} slopes, x and y interleaved"]
    reading = Reading("slopes", phase.WAVEFRONTS, keys, facts, {"basis": "CHECK: or {file: MODES}"})
    beside = [array for array in _images_beside(slopes.path) if _may_serve(array.path.name, slopes.name)]
    references = [
        array
        for array in beside
        if array.is_series and array.size == count and "REF" in array.path.name.upper()
    ]
    matrices = [array for array in beside if array.ndim == 2 and not array.is_series and count in array.shape]
    matrices = [array for name in _MATRIX_NAMES for array in matrices if re.search(name, array.path.name)]
    if references:
        # The one with the offsets is what the loop closed on.
        keys["reference"] = str(
            max(references, key=lambda array: "OFFSET" in array.path.name).path.absolute()
        )
        reading.comments["reference"] = "CHECK: leave it out if the slopes already lack it"
    keys["reconstructor"] = str(matrices[0].path.absolute()) if matrices else "MATRIX.fits"
    if matrices and matrices[0].shape == (count, count):
        keys["reconstructor"] = {"path": keys["reconstructor"], "slope_axis": "last"}
    reading.comments["reconstructor"] = (
        f"CHECK: {'found beside it' if matrices else f'a matrix that takes {count} slopes'}"
    )
    keys["basis"] = {"zernike": {"first": 2}}
    if not matrices:
        keys["units"], reading.comments["units"] = "um", "CHECK: of the matrix's result"
        return reading
    telemetry = open_telemetry(WavefrontSource.from_dict(keys), "wavefronts.mine")
    if not telemetry.unit:
        size = phase.typical_size(telemetry.values[:64] @ telemetry.matrices[0].read())
        phase.with_unit(reading, StoredArray.of(slopes.path, "", slopes[:0]), size)
    return phase.tried(reading, len(slopes))


def _may_serve(file: str, column: str) -> bool:
    """Not another sensor's, where a loop has several; and no matrix that steers a laser."""
    own, theirs = re.search(r"WFS(\d)_", column), re.search(r"\b(?:DET|REC)(\d)\b", file)
    return not (file.startswith("Jit") or (own and theirs and own[1] != theirs[1]))


def _images_beside(path: Path) -> Iterator[StoredArray]:
    for file in sorted(path.parent.glob("*.fits*"))[:_MOST_BESIDE]:
        with suppress(InputError):
            if len(arrays := list_arrays(file)) == 1:
                yield arrays[0]


def _keck(arrays: list[StoredArray], place: dict[str, Any]) -> list[Reading]:
    residual = next(array for array in arrays if not array.auxiliary)
    count, place = residual.shape[-1] - 3, {**place, "variable": residual.name}
    if count < 1 or residual.ndim != 2:
        return []
    side = next(
        (side for side in range(3, 65) if side / 2 - 1 < discs(side).get(count, 0) < side / 2 + 0.2), None
    )
    zernikes = {"zernike": {"first": 2}}
    # A laser star's own tilt is that of its way up, so a second sensor watches the natural star's.
    natural = [array.name for array in arrays if array.name.upper().endswith("/DTTCENTROIDS")]
    where = {"variable": natural[0]} if natural else {"columns": {"first": count, "last": count + 1}}
    tilt = {**where, "basis": zernikes, "units": "um", "scale": _KECK_ARCSEC}
    keys = {
        **place,
        "columns": {"first": 0, "last": count - 1},
        "basis": {"grid": side} if side else zernikes,
        "units": "um",
        "scale": _KECK_VOLT,
        "plus": [place | tilt],
    }
    comments = {
        "basis": "CHECK: better, the influence functions as {file: MODES}",
        "scale": "CHECK: µm for a volt",
        "plus": "CHECK: tip and tilt; µm rms for an arcsecond",
    }
    facts = [
        f"{len(residual):,} frames of {count} actuators in volts, then tip and tilt in arcsec, then focus, "
        "left out",
        *(f"that tip and tilt are the laser's, and the star's are in {name}" for name in natural),
    ]
    return [phase.tried(Reading("wavefronts", phase.WAVEFRONTS, keys, facts, comments), len(residual))]


def add_tilts(path: Path, found: list[Reading]) -> None:
    """GPI keeps the tip and tilt of `..._phase.fits` in `..._ttdata.fits`."""
    tilts = path.with_name(re.sub(r"_phase(?=\.fits)", "_ttdata", path.name))
    if tilts == path or not tilts.is_file() or not found or found[0].place != phase.WAVEFRONTS:
        return
    array = open_array(tilts, key="", ndim=2)
    last = array.shape[0] < array.shape[1]
    keys = {"path": str(tilts), "time_axis": "last" if last else "first", "columns": {"first": 0, "last": 1}}
    part = Reading("", (), {**keys, "basis": {"zernike": {"first": 2}}})
    phase.with_unit(part, array, phase.typical_size(array.along(last)[:64][:, :2]), tilts=True)
    found[0].facts.append(f"{tilts.name} beside it holds tip and tilt, as GPI writes them; `plus` adds them")
    found[0].keys["plus"] = [part.keys]
    found[0].comments["plus"] = "CHECK: its unit; arcsec and mas need pupil.diameter_m"


READINGS: dict[str, Callable[[list[StoredArray], dict[str, Any]], list[Reading]]] = {
    "SPARTA": _sparta,
    "Keck": _keck,
}

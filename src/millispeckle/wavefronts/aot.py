"""The AO Telemetry standard. aotpy reads a file's structure; its frames then stream like any FITS image."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.files import open_file
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.files.clocks import Stamps
from millispeckle.files.steady import checked
from millispeckle.wavefronts.aot_files import control_loops, stored_image
from millispeckle.wavefronts.columns import selected
from millispeckle.wavefronts.layout import open_aperture
from millispeckle.wavefronts.modal import as_maps, with_basis
from millispeckle.wavefronts.products import with_units
from millispeckle.wavefronts.telemetry import Telemetry, flattened
from millispeckle.wavefronts.vectors import minus_reference

# Ways from a record to the residual, best first: the frames, the matrices to apply, and the maps.
_ROUTES = (
    ("measurements", "measurements_to_modes", "modes"),
    ("measurements", "measurements_to_modes", "modes_to_commands", "influence_function"),
    ("measurements", "control_matrix", "influence_function"),
    ("residual_commands", "influence_function"),
    ("modal_coefficients", "modes"),
)
_CAVEATS = {
    "influence_function": "the residual comes from mirror commands; set `sign: -1` if they are the "
    "correction",
    "modal_coefficients": "the loop's modal coefficients are taken to be the residual; check that they are "
    "not the mirror's whole shape",
}


def _image(loop: Any, name: str) -> Any:
    owner = {"measurements": loop.input_sensor, "influence_function": loop.commanded_corrector}.get(
        name, loop
    )
    return getattr(owner, name, None)


def find_route(loop: Any, own_basis: bool = False) -> tuple[str, ...] | None:
    """The names of the loop's images that lead to a residual. `own_basis` stands in for the last."""
    for route in _ROUTES:
        if all(_image(loop, name) is not None for name in route[: -1 if own_basis else None]):
            return route
    return None


def _choose_loop(source: WavefrontSource, path: Path, key: str) -> Any:
    loops = control_loops(path, key)
    names = ", ".join(f"'{loop.uid}'" for loop in loops) or "none"
    if source.variable is not None:
        loops = [loop for loop in loops if loop.uid.casefold() == str(source.variable).casefold()]
        if not loops:
            raise InputError(
                f"{key}: {path} has no loop '{source.variable}'; set `{key}.variable` to one of: {names}"
            )
    loops = [loop for loop in loops if find_route(loop, bool(source.basis))]
    if not loops:
        raise InputError(
            f"{key}: {path} has no control loop (of: {names}) that leads from measurements to maps "
            f"within the file; set `{key}.basis` if only the modes are missing, or name the measurements' "
            f"extension in `{key}.variable` and set `{key}.reconstructor`"
        )
    if len(loops) > 1:
        raise InputError(
            f"{key}: {path} holds several loops: {', '.join(repr(loop.uid) for loop in loops)}; "
            f"choose one with `{key}.variable`, such as `variable: {loops[0].uid}`"
        )
    return loops[0]


def open_aot(source: WavefrontSource, path: Path, arrays: list[StoredArray], key: str) -> Telemetry:
    """The residual that one control loop's sensor saw."""
    if source.reconstructor:
        raise InputError(f"{key}: {path} is an AOT file; name the slopes' extension in `{key}.variable`")
    loop = _choose_loop(source, path, key)
    route = find_route(loop, bool(source.basis))
    assert route is not None
    images = [_image(loop, name) for name in route[: -1 if source.basis else None]]
    stored = partial(stored_image, path, {array.name.upper(): array for array in arrays}, key)
    values = flattened(stored(images[0]))
    chain = [_unchanging(stored(image), name) for image, name in zip(images[1:], route[1:], strict=False)]
    basis = None if source.basis else chain.pop()
    matrices = tuple(
        StoredArray.of(path, item.name, flattened(item).read().T, attrs=item.attrs, key=key) for item in chain
    )
    time, slopes = images[0].time or loop.time, route[0] == "measurements"
    if source.columns:
        values = selected(values, source.columns, key)
    count = values.shape[1]
    for step in (*matrices, *([basis] if basis else [])):
        if len(step) != count:
            raise InputError(
                f"{step.label}: '{step.name}' takes {len(step)} values, not {count}; repair the file"
            )
        count = step.shape[1]
    if source.reference:
        values = minus_reference(values, open_file(source.reference, f"{key}.reference"))
    elif slopes and (image := loop.input_sensor.ref_measurements):
        reference = stored(image)
        changes = reference.size > values.shape[1]
        values = minus_reference(
            values, reference, _in_force(reference, image.time, time, len(values)) if changes else None
        )
    if wavelength := loop.input_sensor.wavelength:
        values = replace(values, attrs={**values.attrs, "sensor_wavelength_m": wavelength})
    if basis and route[-1] == "influence_function":  # as the standard defines it
        values = replace(values, attrs={**values.attrs, "is a surface": True})
    mask = open_aperture(source.mask, key) if source.mask else None
    for image in (loop.commanded_corrector.pupil_mask, loop.commanded_corrector.telescope.pupil_mask):
        if not mask and image and basis and stored(image).shape == basis.shape[1:]:
            mask = stored(image)
    telemetry = Telemetry(
        values,
        None,
        matrices,
        mask=mask,
        times=partial(_times, time, loop.framerate, values),
        notes=[f"{values.label}: {text}" for name, text in _CAVEATS.items() if name in route],
    )
    telemetry = (
        replace(telemetry, basis=as_maps(basis, mask, key)) if basis else with_basis(telemetry, source, key)
    )
    return with_units(telemetry, source, key, slopes=slopes, repeats=True)


def _unchanging(array: StoredArray, role: str) -> StoredArray:
    """A matrix that was replaced during the recording has one axis more."""
    if array.ndim <= (2 if role == "modes_to_commands" else 3):
        return array
    if len(array) > 1:
        raise InputError(
            f"{array.label}: the {role} '{array.name}' changes during the recording, which is not followed; "
            "split the recording where it does"
        )
    return array.plane(0, 0)


def _in_force(reference: StoredArray, changes: Any, time: Any, frames: int) -> Array:
    """For each frame, the row of a reference that changes."""
    if len(reference) == frames and changes in (None, time):
        return np.arange(frames)
    for clock in ("frame_numbers", "timestamps") if changes and time else ():
        starts, now = (np.array(getattr(item, clock), float) for item in (changes, time))
        if (len(starts), len(now)) == (len(reference), frames) and (now >= starts.min()).all():
            order = np.argsort(starts, kind="stable")
            return order[np.searchsorted(starts[order], now, side="right") - 1]
    raise InputError(
        f"{reference.label}: the reference '{reference.name}' changes during the recording, and the file "
        f"does not say at which frames; give one that holds throughout in `{reference.key}.reference`"
    )


def _times(
    time: Any, rate: float | None, values: StoredArray, rows: range, notes: list[str]
) -> Stamps | None:
    """The frame rate stands in only for stamps that are not there, never for spoilt ones."""
    stamps, numbers = (np.array(getattr(time, name, ()), float) for name in ("timestamps", "frame_numbers"))
    try:
        if np.nan_to_num(stamps).any():
            if len(stamps) != len(values):
                raise InputError(
                    f"{values.label} holds {len(stamps):,} times for {len(values):,} frames; repair it"
                )
            return Stamps(checked(stamps[rows.start : rows.stop], values.label, notes, rows.start))
    except InputError as error:
        notes.append(f"{error}. Until then the wavefronts have no times")
        return None
    if not rate:
        return None
    numbers = numbers if len(numbers) == len(values) else np.arange(len(values))
    return Stamps((numbers[rows.start : rows.stop] - numbers[0]) / rate)

"""The field's angle in each frame, from a file."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.sky import Rotation
from millispeckle.errors import InputError, warn
from millispeckle.units import conversion

_MOST_DEG, _JUMP_DEG = 720, 160


def read_angles(rotation: Rotation, path: str, needed: int) -> Array:
    """In radians, for at least `needed` frames."""
    from millispeckle.files import read_series

    values, stated = read_series(path, rotation.variable, "rotation", rotation.raw)
    in_file = conversion(stated, "rad") if stated else None
    factor = conversion(rotation.units, "rad") if rotation.units else in_file
    if factor is None:
        raise InputError(f"rotation: {path} states no unit of angle; add `units: deg` or `units: rad`")
    if in_file not in (None, factor):
        raise InputError(
            f"rotation.units: {rotation.units}, but {path} says {stated}; remove or correct the key"
        )
    if len(values) < needed:
        raise InputError(
            f"rotation: {path} has {len(values)} angles for {needed} frames; give one for each frame"
        )
    angles = factor * np.asarray(values, float)
    _check_turning(np.degrees(angles), path)
    return rotation.sign * angles


def _check_turning(degrees: Array, path: str) -> None:
    """No field winds round twice, or turns over between two frames. Whole turns change nothing."""
    if (most := np.abs(degrees).max(initial=0)) > _MOST_DEG:
        raise InputError(
            f"rotation: the angles in {path} reach {most:.0f}°, which is over two turns; check their unit, "
            "and set `rotation.units`"
        )
    steps = np.abs((np.diff(degrees) + 180) % 360 - 180)
    if len(steps) and np.median(steps) < 180 - _JUMP_DEG < _JUMP_DEG < steps.max():
        at = int(steps.argmax())
        raise InputError(
            f"rotation: the angles in {path} jump from {degrees[at]:.1f}° to {degrees[at + 1]:.1f}° after "
            f"frame {at}, as an arctangent of one argument makes them; add the missing half turn, or if the "
            "field did turn over, fit each part as an experiment"
        )


def unmatched_angles(experiment: Experiment, frames: int) -> list[str]:
    """A note where the file does not hold one angle for each of the camera's `frames`."""
    rotation = experiment.rotation
    if not rotation or not rotation.path or (count := len(read_angles(rotation, rotation.path, 0))) == frames:
        return []
    return [
        f"rotation: {rotation.path} has {count:,} angles for {frames:,} camera frames, and they are paired "
        "from the start; give one for each camera frame, not for each sensor frame or each file"
    ]


def warn_of_angles(experiment: Experiment, frames: object, count: int) -> None:
    """For `count` frames that a user hands in. Those from `read_frames` know how many their file holds."""
    if "observed" in (attrs := getattr(frames, "attrs", {})):
        count = attrs.get("frames_in_file", count)
    elif experiment.frames:  # a part of a longer run
        return
    elif not experiment.observed:
        count += experiment.first_frame // experiment.camera.exposure_frames
    for note in unmatched_angles(experiment, count):
        warn(note)

"""Giving each array the attributes that belong to it, and none that belong to another."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from millispeckle.arrays import Array
from millispeckle.files.dates import seconds_in
from millispeckle.files.keywords import as_number
from millispeckle.files.names import is_counter, is_time, unit_in_name
from millispeckle.files.stored import UNIT_KEYS, StoredArray, blanked

_FILL_KEYS = ("_fillvalue", "missing_value", "fill_value")
_RANGE_KEYS = ("valid_min", "valid_max", "valid_range")


def inherit(arrays: Sequence[StoredArray], notices: Mapping[str, Any]) -> list[StoredArray]:
    """The arrays, with what their file and their groups say.

    `notices` holds the attributes, lone words and lone numbers of the file, each under its full name, such as
    `run/units`. One holds within its own group. An array's own attribute wins, and then the nearest.
    """
    groups: dict[str, dict[str, Any]] = {}
    for name, value in notices.items():
        group, _, key = str(name).lower().rpartition("/")
        groups.setdefault(group, {})[key] = value
    found = [_without_missing(_described(array, groups)) for array in arrays]
    members: dict[str, list[int]] = {}
    for place, array in enumerate(found):
        for group in _groups_of(array):
            members.setdefault(group, []).append(place)
    # Deeper groups first, so that the nearest unit wins.
    for group in sorted(groups, key=len, reverse=True):
        if unit := next((groups[group][key] for key in UNIT_KEYS if key in groups[group]), None):
            within = members.get(group, [])
            for place in _meant([found[place] for place in within], str(unit)):
                array = found[within[place]]
                if not array.attrs.keys() & UNIT_KEYS:
                    found[within[place]] = replace(array, attrs={**array.attrs, "units": unit})
    return found


def _groups_of(array: StoredArray) -> list[str]:
    """From the whole file inwards."""
    parts = array.name.lower().split("/")
    return ["/".join(parts[:depth]) for depth in range(len(parts))]


def _described(array: StoredArray, groups: dict[str, dict[str, Any]]) -> StoredArray:
    shared = {key: value for name in _groups_of(array) for key, value in groups.get(name, {}).items()}
    own = {str(key).lower(): value for key, value in array.attrs.items()}
    group, _, name = array.name.lower().rpartition("/")
    beside = groups.get(group, {})
    stated = [own.pop(key) for key in UNIT_KEYS if key in own]
    stated += [beside[key] for key in (f"{name}_units", f"{name}_unit", f"{name}units") if key in beside]
    unit = next((unit for unit in stated if unit is not None and str(unit).strip()), unit_in_name(array))
    attrs = {key: value for key, value in shared.items() if key not in UNIT_KEYS} | own
    return replace(array, attrs=attrs | ({"units": unit} if unit or stated else {}))


def _meant(arrays: list[StoredArray], unit: str) -> list[int]:
    """Which of a group's arrays its one unit describes: the times if it is a time, and else the main data."""
    plain = {place: array for place, array in enumerate(arrays) if array.size > 1 and not is_counter(array)}
    times = [place for place, array in plain.items() if is_time(array)]
    series = [place for place, array in plain.items() if array.is_series and not is_time(array)]
    cubes = [place for place, array in plain.items() if not array.is_series]
    if seconds_in(unit):
        return times or (series if len(series) == 1 else [])
    if unit.lower().startswith(("deg", "°")):
        return series or cubes
    return cubes or series or list(range(len(arrays)) if len(arrays) == 1 else ())


def _without_missing(array: StoredArray) -> StoredArray:
    """By a fill value or a valid range, stated as CF has them, in a format whose library knows of neither."""
    attrs = array.attrs
    if not attrs.keys() & {*_FILL_KEYS, *_RANGE_KEYS} or attrs.keys() & {"scale_factor", "add_offset"}:
        return array
    # Zero and one are too often values as well, in a mask beside the data.
    fills = [fill for key in _FILL_KEYS if (fill := as_number(attrs.get(key))) not in (None, 0, 1)]
    ends = np.ravel(attrs.get("valid_range", ())).tolist() or [attrs.get("valid_min"), attrs.get("valid_max")]
    low, high = (None, None) if array.is_series else map(as_number, (ends[0], ends[-1]))

    def change(values: Array) -> Array:
        if values.dtype.kind not in "iuf":
            return values
        with np.errstate(over="ignore"):
            missing = np.isin(values, np.array(fills, values.dtype if values.dtype.kind == "f" else float))
        missing |= (low is not None and values < low) | (high is not None and values > high)
        return blanked(values, missing)

    return array.mapped(change) if fills or (low, high) != (None, None) else array

"""One experiment over a grid of values. Each point of the grid becomes an experiment of its own."""

import hashlib
import json
import math
import re
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from millispeckle.config.experiment import Experiment
from millispeckle.config.layers import child, merged, steps
from millispeckle.errors import InputError
from millispeckle.limits import MAX_EXPERIMENTS

_LONGEST_NAME = 120


def points(name: str, keys: Any) -> dict[str, Any]:
    """The keys of each point, by the name `NAME/key~value+key~value`; or the experiment's, with no sweep."""
    if not (isinstance(keys, Mapping) and (grid := keys.get("sweep"))):
        return {name: keys}
    where = f"experiments.{name}.sweep"
    if not isinstance(grid, Mapping):
        raise InputError(f"{where}: write a list of values for each key, as {{frames: [100, 400]}}")
    for key, values in grid.items():
        if not (isinstance(values, list) and values) or steps(key)[0] == "sweep":
            raise InputError(f"{where}.{key}: write a list of the values that this key is to take")
        if len({_word(value).casefold() for value in values}) < len(values):
            raise InputError(f"{where}.{key}: a value is listed twice; list each once")
    if math.prod(map(len, grid.values())) > MAX_EXPERIMENTS:
        raise InputError(f"{where}: over the limit of {MAX_EXPERIMENTS:,} points; sweep fewer values")
    found = {}
    for place in places(grid):
        own = keys
        for key, value in place.items():
            own = _set(own, steps(key), value, Experiment, f"{where}.{key}")
        found[point_name(name, place)] = own
    return found


def places(grid: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """The values at each point, with the last key running fastest."""
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


def point_name(name: str, place: Mapping[str, Any]) -> str:
    """It follows from the point's own values alone, so a new value renames no other point."""
    text = "+".join(f"{'.'.join(steps(key))}~{_word(place[key])}" for key in sorted(place)) or "all"
    return (
        f"{name}/{text if re.fullmatch(rf'[-+~.A-Za-z0-9_]{{1,{_LONGEST_NAME}}}', text) else _digest(text)}"
    )


def root(name: str) -> str:
    """The experiment that a point belongs to, as the config names it."""
    return name.partition("/")[0]


def shown(value: Any) -> str:
    """A value in a few words, with no folder in its paths."""
    if isinstance(value, Mapping):
        items = [shown(item) if key == "path" else f"{key}: {shown(item)}" for key, item in value.items()]
        return ", ".join(items)
    if isinstance(value, list | tuple):
        return f"[{'; '.join(map(shown, value))}]"
    if isinstance(value, str):
        return Path(value).name if Path(value).is_absolute() else value
    short = f"{value:g}" if isinstance(value, int | float) and not isinstance(value, bool) else ""
    return re.sub(r"e\+?(-?)0*", r"e\1", short) if short and float(short) == value else json.dumps(value)


def at_its_point(message: str, experiments: Mapping[str, Any]) -> str:
    """A message about a point, as one about its experiment's key. `experiments` may be raw."""
    for name in sorted((name for name in experiments if "/" in name), key=len, reverse=True):
        if message.startswith(f"experiments.{name}"):
            rest, grid = (
                message.removeprefix(f"experiments.{name}"),
                dict(experiments[name] or ()).get("sweep"),
            )
            swept = ".sweep" * any(rest.startswith(f".{key}: ") for key in grid or ())
            return (
                f"experiments.{root(name)}{swept}{rest} (in the sweep, at {name.partition('/')[2]})"
                if grid
                else message
            )
    return message


def _word(value: Any) -> str:
    text = shown(value)
    plain = re.fullmatch(r"[\w.-]{1,24}", text, re.ASCII) and not isinstance(value, Mapping)
    return text if plain and (text == value or not isinstance(value, str)) else _digest(value)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]


def _set(keys: Any, path: list[str], value: Any, annotation: Any, where: str) -> Any:
    """A copy of `keys` with that value at the end of the path."""
    if not path:
        return value
    step, inner = path[0], child(annotation, path[0])
    if not step.isdecimal():
        below = keys.get(step) if isinstance(keys, Mapping) else None
        return merged(keys, {step: _set(below, path[1:], value, inner, where)}, annotation)
    if not (isinstance(keys, list) and int(step) < len(keys)):
        raise InputError(f"{where}: the experiment's list has no item {step}; items count from 0")
    return [
        _set(item, path[1:], value, inner, where) if at == int(step) else item for at, item in enumerate(keys)
    ]

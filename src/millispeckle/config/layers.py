"""Type raw settings by the schema, and lay one set of them over another."""

import re
from collections.abc import Iterator, Mapping
from functools import reduce
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from millispeckle.config.base import InputPath, OneOf, Section
from millispeckle.config.document import Plain

_RESOLVER = get_args(InputPath)[-1]
_NULL = ("", "~", "null")
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_DECIMAL = re.compile(r"[-+]?([0-9]++\.?[0-9]*+|\.[0-9]+)([eE][-+]?[0-9]+)?")
_RIVALS = (
    {"sampling", "plate_scale_mas"},
    {"path", "span_deg", "site"},
    {"path", "synthetic"},
    {"screens", "unseen_rms"},
)
"""Keys that exclude each other: setting one drops the other from the layer below."""


def is_decimal(text: str) -> bool:
    """Whether it spells a number."""
    return bool(_DECIMAL.fullmatch(text))


def forms(annotation: Any) -> Iterator[Any]:
    """The types that a value may take, with `Path` for the path of an input file."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if isinstance(annotation, FieldInfo):
        yield from [Path] if _RESOLVER in annotation.metadata else forms(annotation.annotation)
    elif origin is Annotated:
        yield from [Path] if _RESOLVER in arguments else forms(arguments[0])
    elif origin in (Union, UnionType):
        for argument in arguments:
            yield from forms(argument)
    else:
        yield annotation


def section_of(annotation: Any) -> type[Section] | None:
    """The section that a mapping at this place is read as."""
    sections = (form for form in forms(annotation) if get_origin(form) is None and isinstance(form, type))
    return next((form for form in sections if issubclass(form, Section)), None)


def item_of(annotation: Any) -> Any:
    """The annotation of a list's items, or of a named mapping's values."""
    for form in forms(annotation):
        if get_origin(form) in (tuple, list, dict):
            return get_args(form)[get_origin(form) is dict]
    return Any


def child(annotation: Any, key: str) -> Any:
    """The annotation of what lies under a key."""
    section = section_of(annotation)
    return section.model_fields.get(key, Any) if section else item_of(annotation)


def typed(value: Any, annotation: Any, folder: Path) -> Any:
    """Raw settings with numbers read, shorthands written out, and paths starting at `folder`."""
    if isinstance(value, Mapping):
        return {
            str(key): _typed_sweep(item, annotation, folder)
            if key == "sweep" and isinstance(item, Mapping)
            else typed(item, child(annotation, key), folder)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [typed(item, item_of(annotation), folder) for item in value]
    section = section_of(annotation)
    if value == "" and section and issubclass(section, OneOf):
        return ""  # a forgotten kind is a mistake, though `coronagraph: null` means none
    if value is None or (isinstance(value, Plain) and value.lower() in _NULL):
        return None
    allowed = list(forms(annotation))
    # Where a number or a path may stand, a number in quotes is still no path.
    quoted = section and float in allowed and isinstance(value, str) and is_decimal(value)
    scalar = _scalar(Plain(value), allowed) if isinstance(value, Plain) or quoted else value
    if section and section.shorthand and not (float in allowed and isinstance(scalar, int | float)):
        return typed({section.shorthand: value}, section, folder)
    if Path in allowed and isinstance(scalar, str) and scalar.strip():
        return anchored(scalar, folder)
    return scalar


def steps(key: str) -> list[str]:
    """The parts of a dotted key. `sources[0].flux` and `sources.0.flux` are the same."""
    return re.sub(r"\[(\d+)\]", r".\1", key).split(".")


def _typed_sweep(grid: Mapping[str, Any], annotation: Any, folder: Path) -> dict[str, Any]:
    """Each key's values, as that key takes them. Nested keys become dotted ones."""
    found: dict[str, Any] = {}
    for key, values in grid.items():
        inner = reduce(child, steps(str(key)), annotation)
        if isinstance(values, Mapping):
            found |= {f"{key}.{name}": item for name, item in _typed_sweep(values, inner, folder).items()}
        else:
            listed = isinstance(values, list | tuple)
            found[str(key)] = [typed(value, inner, folder) for value in values] if listed else None
    return found


def anchored(path: str, folder: Path) -> str:
    """A path from a config in `folder`."""
    try:
        return str(folder / Path(path).expanduser())
    except RuntimeError:  # ~name, where there is no such user
        return str(folder / path)


def _scalar(value: Plain, allowed: list[Any]) -> Any:
    """YAML 1.2's reading, so `010` is ten and `1e5` a number, unless the schema wants text."""
    text, number = str(value), value.replace("−", "-")
    if str in allowed or Path in allowed:
        if int in allowed and _INTEGER.fullmatch(text) and str(int(text)) == text:
            return int(text)
        return float(number) if float in allowed and _DECIMAL.fullmatch(number) else text
    if _INTEGER.fullmatch(number):
        return int(number)
    if _DECIMAL.fullmatch(number):
        return float(number)
    return {"true": True, "false": False}.get(text.lower(), text)


def merged(below: Any, above: Any, annotation: Any) -> Any:
    """`above` laid over `below`: mappings merge key by key, and anything else replaces."""
    if not (isinstance(below, Mapping) and isinstance(above, Mapping)):
        return above
    result = dict(below)
    if section := section_of(annotation):
        chosen = {key for key, value in above.items() if value is not None}
        for rivals in [set(section.model_fields)] if issubclass(section, OneOf) else _RIVALS:
            if chosen & rivals and rivals <= set(section.model_fields):
                result = {key: value for key, value in result.items() if key not in rivals - chosen}
    for key, value in above.items():
        result[key] = merged(result.get(key), value, child(annotation, key))
    return result

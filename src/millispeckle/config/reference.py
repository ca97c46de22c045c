"""Write the reference of config keys from the schema. `make docs` runs this on docs/reference/config.md."""

import sys
from collections.abc import Iterator
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

import millispeckle.limits as limits
from millispeckle.config.base import OneOf, Section
from millispeckle.config.document import MAX_BYTES, MAX_KEY_LENGTH, MAX_VALUE_LENGTH, MAX_VALUES
from millispeckle.config.layers import forms, item_of, section_of
from millispeckle.config.workflow import Config

MARKER = "<!-- `make docs` writes the rest of this page from the schema in src/millispeckle/config/. -->"

_SCALARS = {bool: "true or false", int: "integer", float: "number", str: "text"}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
_LIMITS = {
    "MAX_PUPIL_PIXELS": "Samples across the pupil",
    "MAX_PHOTONS": "Photons in a frame",
    "MAX_CAMERA_PIXELS": "Camera pixels a side",
    "MAX_MODES": "Modes of the aberration",
    "MAX_UNKNOWNS": "Unknowns in one fit",
    "MAX_BASIS_VALUES": "Modes × pupil samples",
    "MAX_DERIVATIVE_VALUES": "Unknowns × camera pixels × channels",
    "MAX_SCAN_POSITIONS": "Positions in a scan",
}


def updated(page: str) -> str:
    """`page`, with everything after the marker written afresh."""
    guide, marker, _ = page.partition(MARKER)
    if not marker:
        raise ValueError(f"the page lacks the line {MARKER}")
    places = _places()
    tables = [_table(section, keys) for section, keys in places.items()]
    return "\n\n".join([guide + MARKER, "## Keys", *tables, _limits()]) + "\n"


def _places() -> dict[type[Section], list[str]]:
    """Every section that has keys, in reading order, and each key that takes it."""
    places: dict[type[Section], list[str]] = {}

    def visit(section: type[Section], key: str) -> None:
        is_new = section not in places
        places.setdefault(section, []).append(key)
        # An experiment's keys go without their prefix, since they stand under `defaults` too.
        prefix = "" if key in ("", "experiments.NAME") else f"{key}."
        for name, field in section.model_fields.items() if is_new else ():
            for inner, suffix in _sections_in(field):
                visit(inner, prefix + name + suffix)

    visit(Config, "")
    return places


def _sections_in(field: FieldInfo) -> Iterator[tuple[type[Section], str]]:
    named = get_origin(field.annotation) is dict
    for section, suffix in (
        (section_of(field), ""),
        (section_of(item_of(field)), ".NAME" if named else "[]"),
    ):
        if section and section.model_fields:
            yield section, suffix


def _table(section: type[Section], keys: list[str]) -> str:
    notes = [" ".join((section.__doc__ or "").split())]
    if issubclass(section, OneOf):
        notes.append("Give exactly one of these keys.")
    if section.shorthand:
        notes.append(f"A bare value stands for `{section.shorthand}`.")
    if len(keys) > 1:
        notes.append(f"Also the keys of {', '.join(f'`{key}`' for key in keys[1:])}.")
    rows = [
        (f"`{name}`", _value(field.annotation, field.metadata), _default(field), field.description or "")
        for name, field in section.model_fields.items()
    ]
    lines = [
        "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in row) + " |" for row in rows
    ]
    heading = f"`{keys[0]}`" if keys[0] else "Top level"
    header = "| Key | Value | Default | Meaning |\n|---|---|---|---|"
    return "\n".join([f"### {heading}\n", " ".join(notes) + "\n", header, *lines])


def _value(annotation: Any, metadata: list[Any]) -> str:
    """What may be written for a key."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        nested = [part for item in arguments[1:] for part in getattr(item, "metadata", [item])]
        return _value(arguments[0], [*metadata, *nested])
    if origin in (Union, UnionType):
        choices = (_value(argument, metadata) for argument in arguments if argument is not NoneType)
        return ", or ".join(dict.fromkeys(choices))
    if origin is Literal:
        return ", ".join(f"`{argument}`" for argument in arguments)
    if origin in (tuple, list):
        return f"list ({_value(arguments[0], [])})"
    if annotation is str and Path in forms(Annotated[(str, None, *metadata)]):
        return "path"
    if annotation in _SCALARS:
        bounds = {
            sign: getattr(item, name)
            for name, sign in _BOUNDS.items()
            for item in metadata
            if hasattr(item, name)
        }
        span = ", ".join(f"{sign} {_number(at)}" for sign, at in bounds.items())
        return f"{_SCALARS[annotation]} {span}".strip()
    section = section_of(annotation)
    if section and section.shorthand:
        bare = section.model_fields[section.shorthand]
        return f"{_value(bare.annotation, bare.metadata)}, or mapping"
    return "mapping"


def _number(value: float) -> str:
    short = f"{value:g}"
    return short.replace("e+0", "e").replace("e+", "e") if float(short) == value else str(value)


def _default(field: FieldInfo) -> str:
    return "required" if field.is_required() else f"`{_yaml(field.get_default(call_default_factory=True))}`"


def _yaml(value: Any) -> str:
    if isinstance(value, OneOf):
        return value.choice[0]
    if isinstance(value, Section | dict):
        return "{}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return "null" if value is None else str(value)


def _limits() -> str:
    rows = [
        f"| {_LIMITS.get(name, name.removeprefix('MAX_').replace('_', ' ').capitalize())} | {value:,.0f} |"
        for name, value in vars(limits).items()
        if name.startswith("MAX_")
    ]
    rows.append(f"| Bytes in a config file | {MAX_BYTES:,} |")
    rows.append(f"| Values in a config, with aliases and `defaults` written out | {MAX_VALUES:,} |")
    rows.append(f"| Characters in a value of the config | {MAX_VALUE_LENGTH:,} |")
    rows.append(f"| Characters in a key, with the keys above it | {MAX_KEY_LENGTH:,} |")
    intro = "Larger input is refused before anything is allocated."
    return "\n".join(["## Limits\n", intro + "\n", "| What | At most |\n|---|---:|", *rows])


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(updated(path.read_text(encoding="utf-8")), encoding="utf-8")

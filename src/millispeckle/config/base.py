"""What every section of the config shares: strict keys, paths, numbers and readable errors."""

import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from millispeckle import process
from millispeckle.errors import InputError
from millispeckle.limits import MAX_PHOTONS

_MOST_ERRORS = 5


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}; write a number")
    if unit := str(getattr(value, "unit", getattr(value, "units", ""))).replace("dimensionless", ""):
        raise ValueError(f"got a quantity in {unit}; pass a plain number, in the unit that the key takes")
    return value


def _whole(value: Any) -> Any:
    """YAML loads `1e3` as text."""
    if isinstance(value, str) and not value.strip().isdigit():
        try:
            return float(value)
        except ValueError:
            return value
    return _not_boolean(value)


def _resolve(value: str, info: ValidationInfo) -> str:
    if not value.strip():
        raise ValueError("the path is empty; give a file")
    if "\0" in value:
        raise ValueError("the path holds a zero byte; remove it")
    return str((Path((info.context or {}).get("folder", ".")) / os.path.expanduser(value)).absolute())  # noqa: PTH111


def lowercase(value: Any) -> Any:
    """Read a keyword in any letter case."""
    return value.strip().lower() if isinstance(value, str) else value


def _plus_or_minus(value: float) -> float:
    if abs(value) != 1:
        raise ValueError(f"sign is {value:g}; write 1 or -1")
    return value


Real = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Real, Field(gt=0)]
NonNegative = Annotated[Real, Field(ge=0)]
Photons = Annotated[NonNegative, Field(le=MAX_PHOTONS)]
Sign = Annotated[Real, AfterValidator(_plus_or_minus)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1)]
Index = Annotated[Whole, Field(ge=0)]
Keyword = BeforeValidator(lowercase)
InputPath = Annotated[
    str, BeforeValidator(lambda v: str(v) if isinstance(v, Path) else v), AfterValidator(_resolve)
]


def suggestion(word: object, known: list[str]) -> str:
    """The remedy for a misspelt name."""
    nearest = difflib.get_close_matches(str(word).lower(), known, n=1, cutoff=0.5)
    return f"did you mean '{nearest[0]}'?" if nearest else f"use one of: {', '.join(known)}"


class Section(BaseModel):
    """A mapping in the config. It is immutable, and an unknown key is an error."""

    # Reading the keys' docstrings parses the source of each class, and no job shows them.
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=not process.is_job,
        defer_build=True,
    )

    shorthand: ClassVar[str | None] = None
    """The key that a bare value stands for, as `mask: FILE` stands for `mask: {path: FILE}`."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping | cls) and cls.shorthand:
            return {cls.shorthand: data}
        if data is None:  # a heading whose keys are all commented out
            return {}
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'; {suggestion(key, list(cls.model_fields))}")
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], folder: str | Path = ".", where: str = "") -> Self:
        """Validate `data`. Relative paths start at `folder`; `where` prefixes the keys in messages."""
        try:
            return cls.model_validate(data, context={"folder": folder})
        except ValidationError as error:
            lines = [_describe(item, where or "") for item in error.errors()[:_MOST_ERRORS]]
            raise InputError("\n".join(lines)) from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed."""
        return self.from_dict({**{key: getattr(self, key) for key in self.model_fields_set}, **changes})


def _describe(item: Mapping[str, Any], where: str) -> str:
    key = where + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in item["loc"])
    key = key.lstrip(".")
    if item["type"] == "value_error":
        text = str(item["ctx"]["error"])
    elif item["type"] == "missing":
        text = "this key is required; add it"
    elif item["type"] == "model_type":
        text = f"got {item['input']!r:.60}; write a mapping of keys and values"
    else:
        text = f"got {item['input']!r:.60}; {item['msg'].replace('Input should', 'it should')}"
    return f"{key}: {text}" if key else text


class NoSettings(Section):
    """A kind that has no settings."""


class OneOf(Section):
    """A mapping with exactly one key, which names a kind."""

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError(f"give exactly one of: {', '.join(type(self).model_fields)}")
        return self

    @property
    def choice(self) -> tuple[str, Any]:
        """The kind, and its settings."""
        return next((key, value) for key, value in self if value is not None)


class Point(Section):
    """A pair of coordinates."""

    x: Real
    """Along the last array axis."""
    y: Real
    """Along the axis before it."""

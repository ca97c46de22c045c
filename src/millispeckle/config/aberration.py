"""The static aberration: its modes, and its true value in a simulation."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from millispeckle.config.base import (
    Count,
    Keyword,
    NoSettings,
    OneOf,
    Point,
    Real,
    Section,
    Whole,
    lowercase,
)
from millispeckle.config.files import PhaseFile
from millispeckle.limits import MAX_MODES, MAX_PUPIL_PIXELS

Noll = Annotated[Count, Field(le=MAX_MODES)]
Width = Annotated[Real, Field(ge=1e-12, le=1e12)]


class Zernike(Section):
    """A run of Zernike polynomials, by Noll's index, with unit rms on the disc."""

    first: Noll
    """The first index."""
    last: Noll
    """The last index, included."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last < self.first:
            raise ValueError(f"last ({self.last}) is below first ({self.first}); swap them")
        return self


class Sinusoid(Point):
    """cos(2π f·r), with f = (x, y) in cycles per pupil. It makes speckles at ±f λ/D."""

    shape: Annotated[Literal["cos", "sin"], Keyword] = "cos"
    """Cosine or sine."""


class Fourier(Section):
    """A cosine and a sine at every whole frequency in a disc."""

    max_cycles: Annotated[Real, Field(ge=1, le=43)] = 4
    """The disc's radius, in cycles per pupil."""


class BSpline(Section):
    """Products of B-splines in x and in y."""

    count: Annotated[Whole, Field(ge=2, le=77)] = 8
    """Splines across the diameter."""
    degree: Annotated[Whole, Field(ge=1, le=5)] = 3
    """Their degree."""

    @model_validator(mode="after")
    def _enough(self) -> Self:
        if self.count <= self.degree:
            raise ValueError(f"count must be above degree ({self.degree}); raise count or lower degree")
        return self


class Pixel(Section):
    """Square cells that tile the pupil."""

    count: Annotated[Whole, Field(ge=2, le=MAX_PUPIL_PIXELS)] | None = None
    """Cells across the diameter; null is one for each pupil sample."""


class Modes(OneOf):
    """One group of modes."""

    zernike: Zernike | None = None
    """Zernike polynomials."""
    sinusoid: Sinusoid | None = None
    """One sinusoid."""
    fourier: Fourier | None = None
    """All sinusoids up to a frequency."""
    bspline: BSpline | None = None
    """B-splines."""
    pixel: Pixel | None = None
    """Square cells."""
    file: PhaseFile | None = None
    """A cube (mode, y, x). With no unit, the modes are pure numbers and the coefficients radians."""
    auto: NoSettings | None = None
    """All that the camera can see and the groups before it lack, under a prior. Write just `auto`."""

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, data: Any) -> Any:
        return {"auto": {}} if lowercase(data) == "auto" else data


class Drift(Section):
    """Coefficients that follow B-splines in time, from the first frame to the last."""

    knots: Annotated[Whole, Field(ge=2, le=1000)] = 4
    """Splines in time: each mode has this many coefficients."""
    degree: Annotated[Whole, Field(ge=1, le=3)] = 3
    """Their degree; lowered to knots - 1 where it is above that."""
    truth: tuple[tuple[Real, ...], ...] | None = None
    """Simulation only: for each knot, coefficients that are added to `aberration.truth`."""
    fit: bool = True
    """False simulates the drift but fits a static aberration."""


class Surface(Section):
    """A static flaw in one pupil plane."""

    modes: tuple[Modes, ...] = ()
    """The fitted basis: `auto`, or groups of modes, freely mixed."""
    truth: tuple[Real, ...] | PhaseFile | None = None
    """Simulation only: radians for each mode outside `auto`, or a map `{path:, units:}`; null is none."""
    prior_rms: Width | tuple[Width, ...] | None = None
    """Width of a Gaussian prior on the coefficients: one, or one for each mode. Null learns `auto`'s."""

    @field_validator("modes", mode="before")
    @classmethod
    def _auto_alone(cls, value: Any) -> Any:
        if isinstance(value, str) and lowercase(value) != "auto":
            raise ValueError(f"got {value!r:.40}; write auto, or a list of groups of modes")
        return [value] if isinstance(value, str) else value

    @field_validator("modes")
    @classmethod
    def _auto_last(cls, value: tuple[Modes, ...]) -> tuple[Modes, ...]:
        if any(group.auto for group in value[:-1]):
            raise ValueError("auto adds what the other groups lack; list it once, and last")
        return value

    @field_validator("truth", "prior_rms", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, handler: Any, info: ValidationInfo) -> Any:
        if info.field_name == "truth" and isinstance(value, dict | str):
            return PhaseFile.model_validate(value, context=info.context)
        try:
            return handler(value)
        except ValueError:
            forms = {
                "truth": "finite numbers, or {path:, units:}",
                "prior_rms": "numbers from 1e-12 to 1e12, or one",
            }
            raise ValueError(f"got {value!r:.60}; write a list of {forms[str(info.field_name)]}") from None


class Aberration(Surface):
    """The static flaw upstream of the coronagraph."""

    truth_imag: tuple[Real, ...] | None = None
    """Simulation only: imaginary parts of the coefficients, which are amplitude errors."""
    complex: bool = False
    """Fit an imaginary part for each coefficient too."""
    drift: Drift | None = None
    """Let the coefficients change with time."""
    downstream: Surface | None = None
    """A second flaw, behind the coronagraph, in the plane of its stop."""

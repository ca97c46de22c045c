"""The pupil, the coronagraph and the camera."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from millispeckle.config.base import (
    Count,
    NoSettings,
    OneOf,
    Photons,
    Point,
    Positive,
    Real,
    Section,
    Whole,
    lowercase,
    suggestion,
)
from millispeckle.config.files import ArrayFile, MaskFile
from millispeckle.limits import MAX_CAMERA_PIXELS, MAX_PUPIL_PIXELS

Fraction = Annotated[Real, Field(ge=0, lt=1)]
Side = Annotated[Count, Field(le=MAX_CAMERA_PIXELS)]


class Shift(Point):
    """A small displacement."""

    x: Annotated[Real, Field(ge=-100, le=100)] = 0
    """Along the last array axis."""
    y: Annotated[Real, Field(ge=-100, le=100)] = 0
    """Along the axis before it."""

    def __bool__(self) -> bool:
        return bool(self.x or self.y)


class Spiders(Section):
    """Straight vanes from the centre to the rim, evenly spaced."""

    count: Annotated[Count, Field(le=64)] = 4
    """How many."""
    width: Fraction
    """Width of each, in D."""
    angle_deg: Real = 0
    """Direction of the first, from +x towards +y."""


class Pupil(Section):
    """The telescope's aperture."""

    pixels: Annotated[Whole, Field(ge=4, le=MAX_PUPIL_PIXELS)] = 80
    """Samples across the diameter D."""
    obstruction: Fraction = 0
    """Diameter of the central obstruction, in D."""
    spiders: Spiders | None = None
    """Vanes across the aperture."""
    mask: MaskFile | None = None
    """Field transmission, real or complex, in place of the disc."""
    diameter_m: Positive | None = None
    """D in metres, for angles in mas."""


class Stop(Section):
    """An annular Lyot stop."""

    outer: Annotated[Real, Field(gt=0, le=1.5)] = 0.9
    """Outer diameter, in D."""
    inner: Fraction = 0
    """Inner diameter, in D."""
    spiders: Spiders | None = None
    """Vanes across the stop."""
    mask: MaskFile | None = None
    """Field transmission, in place of the annulus."""
    shift: Shift = Shift()
    """How far it lies off the pupil's centre, in D."""

    @model_validator(mode="after")
    def _open(self) -> Self:
        if self.inner >= self.outer:
            raise ValueError("inner is not below outer, so the stop is closed; lower inner")
        return self


class Lyot(Section):
    """Apodiser, focal mask and Lyot stop."""

    mask_radius: Annotated[Real, Field(gt=0, le=16)] = 2.0
    """Radius of the round focal mask, in λ/D."""
    mask_shift: Shift = Shift()
    """How far its centre lies from the star, in λ/D."""
    mask_transmission: Annotated[Real, Field(ge=-1, le=1)] = 0
    """Field transmission inside the focal mask; -1 is a half-wave phase dot."""
    mask_sampling: Annotated[Real, Field(ge=2, le=64)] = 16
    """Samples per λ/D at which the focal mask is drawn."""
    apodizer: MaskFile | None = None
    """Field transmission of the apodiser."""
    stop: Stop = Stop()
    """The Lyot stop."""


class Vortex(Section):
    """A focal mask whose phase winds about the star, the same at every wavelength, and a Lyot stop."""

    charge: Annotated[Whole, Field(ge=-16, le=16)] = 2
    """Turns of phase around the star; an even number."""
    mask_shift: Shift = Shift()
    """How far its centre lies from the star, in λ/D."""
    stop: Stop = Stop()
    """The Lyot stop."""

    @field_validator("charge")
    @classmethod
    def _even(cls, value: int) -> int:
        if value % 2 or not value:
            raise ValueError(f"a vortex of charge {value} nulls no star; write an even one, such as 2 or 4")
        return value


class Coronagraph(OneOf):
    """`perfect`, `none`, `{lyot: {...}}`, `{vortex: {...}}` or `{matrix: FILE}`."""

    perfect: NoSettings | None = None
    """Removes the part of the field that is flat across the pupil."""
    none: NoSettings | None = None
    """Direct imaging."""
    lyot: Lyot | None = None
    """A Lyot coronagraph."""
    vortex: Vortex | None = None
    """A vortex coronagraph."""
    matrix: ArrayFile | None = None
    """A complex matrix (camera pixels, pupil samples) from the pupil's field to the camera's."""

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, data: Any) -> Any:
        name = "none" if data is None else lowercase(data)
        if not isinstance(name, str):
            return data
        if name not in cls.model_fields:
            raise ValueError(f"unknown coronagraph '{data}'; {suggestion(name, list(cls.model_fields))}")
        return {name: {}}


class Shape(Section):
    """A size in pixels."""

    x: Side
    """Columns."""
    y: Side
    """Rows."""


class CameraTruth(Section):
    """What a simulated camera really has, where the config's own values are only what its user believes."""

    star: Point | None = None
    """The star's position in pixels."""
    sampling: Annotated[Real, Field(ge=0.1, le=1000)] | None = None
    """Pixels per λ/D."""
    flat_rms: Annotated[Real, Field(ge=0, le=0.2)] = 0
    """By how much the pixels' responses differ at random, which no flat takes out."""


class Camera(Section):
    """The science camera."""

    sampling: Annotated[Real, Field(ge=0.1, le=1000)] = 3.2
    """Pixels per λ/D."""
    plate_scale_mas: Positive | None = None
    """mas per pixel, in place of `sampling`. Needs `pupil.diameter_m`."""
    pixels: Side | Shape = 27
    """Pixels a side, or `{x: columns, y: rows}`."""
    star: Point | None = None
    """The star's position in pixels, the centre of the first pixel being 0; null is the middle."""
    pixel_fill: Annotated[Real, Field(ge=0, le=1)] = 0
    """The share of a pixel's width that collects light: 1 for most cameras, 0 for a sample at its centre."""
    blur: Annotated[Real, Field(ge=0, le=3)] = 0
    """The σ of the detector's Gaussian blur, in pixels."""
    ceiling: Annotated[Real, Field(ge=1)] | None = None
    """Photons at which values are clipped, such as 1 in photon counting; null finds it in the frames."""
    excess_noise: Annotated[Real, Field(ge=1, le=10)] = 1
    """An EMCCD's or APD's factor F: the variance is F² times the mean. An EMCCD at high gain has 1.414."""
    read_noise: Photons = 0
    """Rms read noise, in photons per pixel and frame."""
    background: Photons = 0
    """Flat background, in photons per pixel and frame."""
    exposure_frames: Annotated[Count, Field(le=1000)] = 1
    """Sensor frames within each camera frame."""
    truth: CameraTruth | None = None
    """Simulation only: the true geometry, for `fit.calibrate` to find."""

    @field_validator("pixels", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValueError:
            raise ValueError(
                f"got {value!r:.40}; write a whole number from 1 to {MAX_CAMERA_PIXELS}, "
                "or {x: columns, y: rows}"
            ) from None

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        size = self.pixels
        return (size.y, size.x) if isinstance(size, Shape) else (size, size)

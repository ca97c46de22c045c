"""What lies beside the star, and how the field turns."""

from typing import Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from millispeckle.config.astrometry import Site, Target
from millispeckle.config.base import (
    InputPath,
    Keyword,
    NonNegative,
    Photons,
    Point,
    Positive,
    Real,
    Section,
    Sign,
)
from millispeckle.config.files import ArrayFile, Raw


def _flux(value: Any, handler: Any) -> Any:
    try:
        return handler(value)
    except ValueError:
        raise ValueError(
            f"got {value!r:.40}; write a number from 0 to 1e15, or one for each channel"
        ) from None


class Source(Point):
    """A point source, in λ/D from the star."""

    flux: Photons | tuple[Photons, ...] = 1
    """Photons per frame through the pupil: one value, or one for each channel."""

    _one_message = field_validator("flux", mode="wrap")(_flux)


class Ring(Section):
    """A ring with a Gaussian cross-section."""

    radius: Positive
    """In λ/D."""
    width: Positive = 0.4
    """Standard deviation of the cross-section, in λ/D."""
    flux: Photons
    """Total photons per frame through the pupil."""


class Extended(Section):
    """Extended emission, as a square grid of point sources centred on the star."""

    step: Positive = 0.75
    """Spacing of the grid, in λ/D."""
    inner: NonNegative = 1.0
    """Smallest separation, in λ/D."""
    outer: Positive | None = None
    """Largest separation, in λ/D; null is the nearest edge of the camera."""
    smoothness: Positive | None = None
    """Prior rms difference between neighbouring cells, in photons per frame; null picks it by evidence."""
    ring: Ring | None = None
    """Simulation only: a ring."""
    image: ArrayFile | None = None
    """Simulation only: photons per frame in each cell, at spacing `step`, centred on the star."""


class Rotation(Section):
    """A parallactic angle q for each frame: a source at (x, y) appears turned by q from +x towards +y."""

    shorthand = "path"

    path: InputPath | None = None
    """A file with an angle for each camera frame: any array format, or text with one number a line."""
    variable: str | int | None = None
    """The variable, dataset or FITS extension, where the file holds several."""
    units: Annotated[Literal["deg", "rad"], Keyword] | None = None
    """The file's unit. May be left out where the file states it."""
    raw: Raw | None = None
    """The layout, where the file is raw binary."""
    sign: Sign = 1
    """1, or -1 for angles that turn the other way, as VIP's derotation angles do."""
    span_deg: Real | None = None
    """In place of a file: turn steadily from -span/2 to +span/2."""
    site: Site | None = None
    """In place of a file, with `target`: parallactic angles from the frames' times, for a fixed pupil."""
    target: Target | None = None
    """The star."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if sum(key is not None for key in (self.path, self.span_deg, self.site)) != 1:
            raise ValueError("give either path or span_deg, or else site and target")
        if (self.site is None) != (self.target is None):
            raise ValueError("the angles need both site and target; add the other")
        return self

"""Where the telescope stands and points, and how the camera lies on the sky."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from millispeckle.config.base import Keyword, NonNegative, Real, Section

Latitude = Annotated[Real, Field(ge=-90, le=90)]


class Site(Section):
    """The observatory."""

    longitude_deg: Annotated[Real, Field(ge=-180, le=360)]
    """East of Greenwich."""
    latitude_deg: Latitude
    """North of the equator."""


class Target(Section):
    """The star, in the ICRS. Text will do too, as `05h47m17.1s -51d03m59s` or `05:47:17.1 -51:03:59`."""

    ra_deg: Annotated[Real, Field(ge=0, le=360)]
    """Right ascension."""
    dec_deg: Latitude
    """Declination."""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, data: Any) -> Any:
        if not isinstance(data, str):
            return data
        from astropy.coordinates import SkyCoord

        if len(data.split()) == 2 and not any(sign in data for sign in ":hd"):
            raise ValueError("bare numbers may be hours or degrees; write {ra_deg: ..., dec_deg: ...}")
        place = SkyCoord(data, unit=("hourangle", "deg"))
        return {"ra_deg": float(place.ra.deg), "dec_deg": float(place.dec.deg)}


class Astrometry(Section):
    """Separations in mas, and position angles east of north. It needs `pupil.diameter_m`."""

    epoch_mjd: Annotated[Real, Field(ge=15_000, le=100_000)] | None = None
    """The date; null is the middle of the frames' own times."""
    north_deg: Real = 0
    """Where north lies at a field angle of 0, turned from +y towards −x."""
    east: Annotated[Literal["left", "right"], Keyword] = "left"
    """Where east lies when north is up."""
    target: Target | None = None
    """The star's place, for the maps' WCS; null is that under `rotation`, or else (0, 0)."""
    north_sigma_deg: NonNegative | None = None
    """How well north is known; null is 0.1 for observed frames."""
    scale_sigma: Annotated[Real, Field(ge=0, le=0.5)] | None = None
    """How well the plate scale is known, as a share of it; null is 0.002 for observed frames."""
    star_sigma_pixels: NonNegative | None = None
    """How well `camera.star` is known; null is 0.1 for observed frames, unless the fit learns it."""

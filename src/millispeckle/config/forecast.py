"""An observation in the planner's units, and the keys of an experiment that follow from them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, field_validator

from millispeckle.config.base import Positive, Real, Section
from millispeckle.config.instrument import Camera, Pupil


class Band(NamedTuple):
    wavelength_nm: float
    zero_jansky: float
    width: float
    """A usual filter's, over its wavelength."""


# V, R and I: Bessell, Castelli and Plez (1998, A&A 333, 231), table A2. The others: Vega in the Mauna Kea
# filters, from Tokunaga and Vacca (2005, PASP 117, 421) and their erratum.
BANDS = {
    "V": Band(545, 3636, 0.16),
    "R": Band(641, 3064, 0.23),
    "I": Band(798, 2416, 0.19),
    "Y": Band(1036, 2060, 0.10),
    "J": Band(1250, 1560, 0.13),
    "H": Band(1644, 1040, 0.18),
    "Ks": Band(2149, 670, 0.14),
    "K": Band(2198, 645, 0.15),
    "Lp": Band(3754, 249, 0.19),
    "Mp": Band(4702, 163, 0.05),
}
_PHOTONS_PER_JANSKY = 1e-26 / 6.62607015e-34  # in a second, on a square metre, for a width of 1
Magnitude = Annotated[Real, Field(ge=-5, le=30)]


class Forecast(Section):
    """How faint a planet an observation can show. It sets `star_flux` and `camera.exposure_frames`."""

    magnitude: Magnitude
    """The star's, on the Vega system."""
    band: Literal["V", "R", "I", "Y", "J", "H", "Ks", "K", "Lp", "Mp"]
    """It gives `wavelength_nm` and `bandwidth`, unless the experiment states them."""
    area_m2: Positive | None = None
    """The telescope's collecting area; null follows from `pupil.diameter_m` and `pupil.obstruction`."""
    throughput: Annotated[Real, Field(gt=0, le=1)]
    """From the top of the atmosphere to detected photons, without the coronagraph's masks."""
    exposure_ms: Annotated[Real, Field(ge=0.01, le=1000)]
    """Of each camera frame."""
    hours: Annotated[Real, Field(gt=0, le=10_000)]
    """On the star, in all."""
    sky_magnitude: Magnitude | None = None
    """The background in a square arcsecond. It sets `camera.background`, and needs `pupil.diameter_m`."""
    sensor_rate_hz: Positive | None = None
    """Of the wavefronts; null is their `frame_rate_hz`, or 1000 for synthetic ones."""
    monte_carlo: bool = False
    """Also simulate and fit the short sequence. Stating `realizations` implies it."""

    @field_validator("band", mode="before")
    @classmethod
    def _primed(cls, value: Any) -> Any:
        return value.strip().replace("'", "p").replace("′", "p") if isinstance(value, str) else value

    @property
    def frames(self) -> float:
        """Camera frames in the whole observation."""
        return self.hours * 3.6e6 / self.exposure_ms


def with_forecast(keys: Mapping[str, Any], folder: str | Path) -> dict[str, Any]:
    """An experiment's raw keys, with those that its `forecast` sets or suggests."""
    forecast = Forecast.from_dict(keys["forecast"], where="forecast")
    if "realizations" in keys and "monte_carlo" not in forecast.model_fields_set:
        forecast = forecast.replace(monte_carlo=True)
    for key in ("observed", "channels", "extended"):
        if keys.get(key):
            raise ValueError(
                f"{key}: a forecast is a simulation of point sources in one band; remove the key"
            )
    if not forecast.sensor_rate_hz:
        raise ValueError("forecast.sensor_rate_hz: the wavefronts' rate is not known; add it, such as 1000")
    band, exposure = BANDS[forecast.band], max(1, round(forecast.exposure_ms * forecast.sensor_rate_hz / 1e3))
    usual = {
        "wavelength_nm": band.wavelength_nm,
        "bandwidth": band.width,
        "aberration": {"modes": [{"auto": {}}]},
    }
    keys = {**usual, **keys, "forecast": forecast}
    wavelength, width = keys["wavelength_nm"], keys["bandwidth"]
    if not (isinstance(wavelength, int | float) and abs(wavelength / band.wavelength_nm - 1) <= band.width):
        raise ValueError(
            f"wavelength_nm: {wavelength!r:.20} is outside the band {forecast.band}; leave it out"
        )
    # A width of 0 or a filter's curve only shapes the image, and the band then has its usual photons.
    width = width if isinstance(width, int | float) and width else band.width
    pupil = Pupil.from_dict(keys.get("pupil") or {}, folder, "pupil")
    camera = Camera.from_dict(keys.get("camera") or {}, where="camera")
    if not (pupil.diameter_m or (forecast.area_m2 and forecast.sky_magnitude is None)):
        raise ValueError("pupil.diameter_m: the forecast needs the telescope's size; add it")
    diameter = pupil.diameter_m or math.nan
    area = forecast.area_m2 or math.pi / 4 * diameter**2 * (1 - pupil.obstruction**2)
    zero = (
        _PHOTONS_PER_JANSKY
        * band.zero_jansky
        * width
        * area
        * forecast.throughput
        * forecast.exposure_ms
        / 1e3
    )
    fixed: dict[str, float] = {"exposure_frames": exposure}
    if forecast.sky_magnitude is not None:
        mas = camera.plate_scale_mas or math.degrees(wavelength * 1e-9 / diameter) * 3.6e6 / camera.sampling
        fixed["background"] = zero * 10 ** (-0.4 * forecast.sky_magnitude) * (mas / 1e3) ** 2
    star = zero * 10 ** (-0.4 * forecast.magnitude)
    stated = {
        f"camera.{key}": (getattr(camera, key), fixed[key]) for key in camera.model_fields_set & {*fixed}
    }
    for key, (given, value) in {"star_flux": (keys.get("star_flux", star), star), **stated}.items():
        if given != value:
            raise ValueError(f"{key}: `forecast` makes it {value:.4g}; remove the key")
    return {**keys, "star_flux": star, "camera": camera.replace(**fixed)}

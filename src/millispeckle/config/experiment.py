"""One experiment: an instrument, a sky, and how to simulate and fit them."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from millispeckle.config.aberration import Aberration
from millispeckle.config.base import Count, Index, Keyword, Point, Positive, Section
from millispeckle.config.instrument import Camera, Coronagraph, NoSettings, Pupil
from millispeckle.config.observed import Observed
from millispeckle.config.scan import Scan
from millispeckle.config.sensor import Sensor
from millispeckle.config.sky import Extended, Rotation, Source
from millispeckle.limits import MAX_CHANNELS, MAX_FRAMES, MAX_REALIZATIONS, MAX_SOURCES

EstimatorName = Literal["linear", "reduced", "quadratic", "exact", "naive"]
Estimator = Annotated[EstimatorName, Keyword]
ESTIMATORS: tuple[str, ...] = get_args(EstimatorName)
PAPER_ESTIMATORS = ("linear", "reduced", "quadratic")
_MAS_PER_RADIAN = math.degrees(1) * 3.6e6


class Channel(Section):
    """A spectral channel, on the same camera pixels as the others."""

    shorthand = "wavelength_nm"

    wavelength_nm: Positive
    """Its wavelength."""
    star_flux: Positive | None = None
    """The star's photons per frame in it; null is the experiment's `star_flux`."""


class Fit(Section):
    """Further unknowns, and how the fit runs."""

    star_flux: bool = False
    """Fit the star's flux, starting from `star_flux`."""
    background: bool = False
    """Fit a flat background, starting from `camera.background`."""
    positive: bool = False
    """Keep the sources' fluxes at or above zero."""
    positions: bool = False
    """Fit the sources' positions too."""
    weight_floor: Positive | None = None
    """Least variance that a weight assumes, in photons²; null is 2e-4 √star_flux."""
    max_iterations: Count = 60
    """Steps after which a fit counts as not converged."""
    precision: Annotated[Literal["auto", "single", "double"], Keyword] = "auto"
    """Of the optical propagation, simulated or fitted; auto is single up to 1e12 star photons in all."""


class Experiment(Section):
    """The keys of one experiment."""

    wavefronts: str | None = None
    """The name of an entry under `wavefronts`."""
    first_frame: Index = 0
    """The first sensor frame to use."""
    frames: Annotated[Count, Field(le=MAX_FRAMES)] | None = None
    """How many sensor frames, from there on; null is all."""
    wavelength_nm: Positive = 1100
    """The science wavelength, to which radians and λ/D refer."""
    channels: Annotated[tuple[Channel, ...], Field(min_length=1, max_length=MAX_CHANNELS)] | None = None
    """Spectral channels. Frames are then (time, channel, y, x)."""
    pupil: Pupil = Pupil()
    """The aperture."""
    coronagraph: Coronagraph = Coronagraph(perfect=NoSettings())
    """The coronagraph."""
    camera: Camera = Camera()
    """The camera."""
    star_flux: Annotated[Positive, Field(le=1e15)] = 100_000
    """Photons per camera frame through the pupil, before the coronagraph."""
    aberration: Aberration = Aberration()
    """The static aberration."""
    sources: Annotated[tuple[Source, ...], Field(max_length=MAX_SOURCES)] = ()
    """Simulation only: point sources."""
    fit_sources: Annotated[tuple[Point, ...], Field(max_length=MAX_SOURCES)] | None = None
    """Where to fit a flux, in λ/D; null is the positions of `sources`."""
    extended: Extended | None = None
    """Extended emission, fitted as a non-negative image."""
    rotation: Rotation | None = None
    """Field rotation."""
    physics: Annotated[Literal["exact", "paper"], Keyword] = "exact"
    """How frames are simulated."""
    noise: Annotated[Literal["poisson", "gaussian"], Keyword] = "poisson"
    """Photon noise; `gaussian` has variance equal to the mean, as in the paper."""
    estimators: Annotated[tuple[Estimator, ...], Field(min_length=1)] = ("exact",)
    """linear, reduced, quadratic, exact, or naive: `exact` with the sensor's error ignored."""
    weights: Annotated[Literal["model", "truth"], Keyword] = "model"
    """Weight by the fitted model, or (simulation only) by the true intensity, as in the paper."""
    fit: Fit = Fit()
    """Further unknowns, and how the fit runs."""
    realizations: Annotated[Count, Field(le=MAX_REALIZATIONS)] = 20
    """Noise realizations to simulate."""
    observed: Observed | None = None
    """Fit these frames and simulate none."""
    sensor: Sensor | None = None
    """The sensor's error; null is a perfect sensor."""
    scan: Scan | None = None
    """Search for sources at unknown positions."""

    @field_validator("estimators", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="before")
    @classmethod
    def _one_scale(cls, data: Any) -> Any:
        camera = data.get("camera") if isinstance(data, Mapping) else None
        if isinstance(camera, Mapping) and camera.get("plate_scale_mas") is not None:
            # A dumped experiment carries the default sampling beside its plate scale.
            default = Camera.model_fields["sampling"].default
            if camera.get("sampling", default) != default:
                raise ValueError("camera: sampling and plate_scale_mas both set the scale; keep one")
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.estimators)) < len(self.estimators):
            raise ValueError("estimators: one is listed twice; list each once")
        if self.camera.plate_scale_mas and not self.pupil.diameter_m:
            raise ValueError("camera.plate_scale_mas needs the telescope's size; set pupil.diameter_m")
        if self.weights == "truth" and self.observed:
            raise ValueError("weights: observed frames have no true intensity; write weights: model")
        if self.weights == "truth" and self.sensor:
            raise ValueError(
                "weights: the true intensity is unknown with a sensor error; write weights: model"
            )
        channels = len(self.channels or (None,))
        for index, source in enumerate(self.sources):
            if isinstance(source.flux, tuple) and len(source.flux) != channels:
                raise ValueError(
                    f"sources[{index}].flux: {len(source.flux)} values for {channels} channel(s); "
                    "give one value, or one for each of `channels`"
                )
        kind = self.coronagraph.choice[0]
        if self.physics == "paper" and kind not in ("perfect", "none") and not self.observed:
            raise ValueError(f"physics: paper has no {kind} coronagraph; write physics: exact")
        if kind == "matrix" and self.channels:
            raise ValueError(
                "channels: a coronagraph matrix holds for one wavelength; use lyot, or one channel"
            )
        for estimator in self.estimators:
            if reason := self.refusal(estimator):
                raise ValueError(f"estimators: {reason}")
        return self

    def refusal(self, estimator: str) -> str | None:
        """Why `estimator` cannot serve this set-up, or None where it can."""
        if estimator not in PAPER_ESTIMATORS:
            return None
        kind = self.coronagraph.choice[0]
        beyond = {
            f"a {kind} coronagraph": kind not in ("perfect", "none"),
            "spectral channels": self.channels,
            "a drifting aberration": self.aberration.drift and self.aberration.drift.fit,
            "extended emission": self.extended,
            "unknown positions (fit.positions)": self.fit.positions,
            "the correction for sensor error (sensor.correct)": self.sensor and self.sensor.correct,
        }
        for feature, used in beyond.items():
            if used:
                return f"'{estimator}' rests on the paper's model, which lacks {feature}; use 'exact'"
        return None

    @property
    def mas_per_lambda_over_d(self) -> float | None:
        """λ/D in mas, where the diameter is known."""
        diameter = self.pupil.diameter_m
        return self.wavelength_nm * 1e-9 / diameter * _MAS_PER_RADIAN if diameter else None

    @property
    def sampling(self) -> float:
        """Camera pixels per λ/D, from whichever key sets it."""
        if self.camera.plate_scale_mas and self.mas_per_lambda_over_d:
            return self.mas_per_lambda_over_d / self.camera.plate_scale_mas
        return self.camera.sampling

    @property
    def frame_shape(self) -> tuple[int, ...]:
        """([channel,] y, x)."""
        return ((len(self.channels),) if self.channels else ()) + self.camera.shape

    @property
    def wavelengths(self) -> list[float]:
        """Of each channel, in nm; the experiment's own where it has no channels."""
        return [channel.wavelength_nm for channel in self.channels or ()] or [self.wavelength_nm]

    @property
    def star_fluxes(self) -> list[float]:
        """For each channel."""
        return [channel.star_flux or self.star_flux for channel in self.channels or ()] or [self.star_flux]

    @property
    def fitted_positions(self) -> tuple[tuple[float, float], ...]:
        """(x, y) of each source whose flux is fitted."""
        points = self.sources if self.fit_sources is None else self.fit_sources
        return tuple((point.x, point.y) for point in points)

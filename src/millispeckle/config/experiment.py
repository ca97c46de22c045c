"""One experiment: an instrument, a sky, and how to simulate and fit them."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, ValidationInfo, field_validator, model_validator

from millispeckle.config.aberration import Aberration
from millispeckle.config.astrometry import Astrometry
from millispeckle.config.base import (
    Count,
    Index,
    Keyword,
    NoSettings,
    Photons,
    Point,
    Positive,
    Real,
    Section,
)
from millispeckle.config.correction import Correction
from millispeckle.config.files import ArrayFile
from millispeckle.config.fit import Fit
from millispeckle.config.forecast import Forecast, with_forecast
from millispeckle.config.injection import Injection
from millispeckle.config.instrument import Camera, Coronagraph, Pupil, Shift
from millispeckle.config.layers import is_decimal
from millispeckle.config.observed import Observed
from millispeckle.config.psf import PsfFile
from millispeckle.config.scan import Scan
from millispeckle.config.sensor import Sensor
from millispeckle.config.sky import Extended, Rotation, Source
from millispeckle.limits import MAX_CHANNELS, MAX_FRAMES, MAX_REALIZATIONS, MAX_SOURCES

EstimatorName = Literal["linear", "reduced", "quadratic", "exact", "naive"]
Estimator = Annotated[EstimatorName, Keyword]
ESTIMATORS: tuple[str, ...] = get_args(EstimatorName)
PAPER_ESTIMATORS = ("linear", "reduced", "quadratic")
LINEAR_ESTIMATORS = ("linear", "reduced")
StarFlux = Annotated[Photons, Field(ge=1e-20)]
_WIDEST = 0.5
_MAS_PER_RADIAN = math.degrees(1) * 3.6e6


class Channel(Section):
    """A spectral channel, on the same camera pixels as the others."""

    shorthand = "wavelength_nm"

    wavelength_nm: Positive
    """Its wavelength."""
    star_flux: StarFlux | None = None
    """The star's photons per frame in it; null is the experiment's `star_flux`."""


class Filter(ArrayFile):
    """A filter's curve: two columns, of wavelength and of the photons that are detected there."""

    units: Annotated[Literal["nm", "um", "angstrom", "m"], Keyword] | None = None
    """Of the wavelengths; null takes the only one that puts `wavelength_nm` within the curve."""


class Experiment(Section):
    """The keys of one experiment."""

    wavefronts: str | None = None
    """The name of an entry under `wavefronts`; left out, the only one. With `psf`, null is no record."""
    first_frame: Index = 0
    """The first sensor frame to use; with no record, the first camera frame."""
    frames: Annotated[Count, Field(le=MAX_FRAMES)] | None = None
    """How many sensor frames, from there on; null is all."""
    wavelength_nm: Positive = 1100
    """The science wavelength, to which radians and λ/D refer."""
    channels: Annotated[tuple[Channel, ...], Field(min_length=1, max_length=MAX_CHANNELS)] | None = None
    """Spectral channels. Frames are then (time, channel, y, x)."""
    bandwidth: Annotated[Real, Field(ge=0, le=_WIDEST)] | Filter = 0
    """A band's full width over its wavelength, flat in photons, for each channel; or a filter's curve."""
    dispersion: Shift = Shift()
    """The atmosphere's: at a wavelength λ, the image lies off by this times (λ / wavelength_nm − 1) λ/D."""
    scintillation: Shift = Shift()
    """A length s in D, for which the log-amplitude is −s · ∇φ, where φ is the AO residual."""
    pupil: Pupil = Pupil()
    """The aperture."""
    coronagraph: Coronagraph = Coronagraph(perfect=NoSettings())
    """The coronagraph."""
    camera: Camera = Camera()
    """The camera."""
    star_flux: StarFlux = 100_000
    """Photons per camera frame through the pupil, before the coronagraph."""
    star_flux_sigma: StarFlux | None = None
    """How well that is known. The star's flux is then fitted, under this prior."""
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
    psf: PsfFile | None = None
    """The star off the mask: what contrasts refer to, and with no sensor's record a source's shape."""
    sensor: Sensor | None = None
    """The sensor's error; null is a perfect sensor."""
    scan: Scan | None = None
    """Search for sources at unknown positions."""
    astrometry: Astrometry | None = None
    """How the camera lies on the sky."""
    injection: Injection | None = None
    """Measure the search's throughput and completeness, with companions that the fitted model makes."""
    correction: Correction | None = None
    """How the correction for the sensor is written. Observed frames get it without this key."""
    forecast: Forecast | None = None
    """Plan an observation: the limit for a star's magnitude and a length of time."""
    sweep: dict[str, tuple[Any, ...]] | None = None
    """Run over a grid: a list of values for each of any keys, dotted where nested."""
    distance_pc: Positive | None = None
    """The star's distance, for figures in au."""

    @field_validator("estimators", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("bandwidth", mode="wrap")
    @classmethod
    def _width_or_file(cls, value: Any, handler: Any, info: ValidationInfo) -> Any:
        if isinstance(value, dict):
            return Filter.model_validate(value, context=info.context)
        try:
            width = handler(float(value) if isinstance(value, str) and is_decimal(value) else value)
        except ValueError:
            width = None
        if width is None or (isinstance(value, str) and value.strip().endswith("%")):
            raise ValueError(
                f"got {value!r:.40}; write the width over the wavelength, from 0 to {_WIDEST}, such as 0.2 "
                "for 20%, or a filter's file"
            )
        return width

    @model_validator(mode="before")
    @classmethod
    def _from_forecast(cls, data: Any, info: ValidationInfo) -> Any:
        if not (isinstance(data, Mapping) and data.get("forecast") is not None):
            return data
        return with_forecast(data, (info.context or {}).get("folder", "."))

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
        self._check_optics(kind)
        self._check_psf()
        self._check_astrometry()
        for estimator in self.estimators:
            if reason := self.refusal(estimator):
                raise ValueError(f"estimators: {reason}")
        return self

    def _check_psf(self) -> None:
        if not self.psf:
            return
        beyond: dict[str, tuple[object, str]] = {
            "channels": (self.channels, "fit each channel as an experiment, with `observed.plane`")
        }
        if self.alone:
            inject = self.observed and self.observed.inject
            beyond |= {
                "extended": (self.extended, "remove the key"),
                "observed.inject": (inject, "use `injection`"),
            }
        else:
            beyond["coronagraph.matrix"] = self.coronagraph.matrix, "set `star_flux` in place of `psf`"
        for key, (used, remedy) in beyond.items():
            if used:
                raise ValueError(
                    f"{key}: a fit with `psf`{', and no record,' * self.alone} lacks this; {remedy}"
                )

    def _check_astrometry(self) -> None:
        astrometry, rotation = self.astrometry, self.rotation
        if rotation and rotation.site and not self.observed:
            raise ValueError("rotation.site: a simulation's frames have no times; give `span_deg` or `path`")
        if astrometry and not self.pupil.diameter_m:
            raise ValueError("astrometry: angles in mas need the telescope's size; set pupil.diameter_m")
        if astrometry and rotation and rotation.site and (astrometry.east == "left") != (rotation.sign > 0):
            raise ValueError(
                f"rotation.sign: with east on the {astrometry.east} the field turns the other way; "
                f"write `sign: {-rotation.sign:g}`, or correct `astrometry.east`"
            )

    def _check_optics(self, kind: str) -> None:
        if isinstance(self.bandwidth, Filter) and len(self.wavelengths) > 1:
            raise ValueError("bandwidth: one filter's curve cannot serve several channels; give a width")
        if self.observed and self.observed.inject and kind != "none":
            raise ValueError(
                "observed.inject: behind a coronagraph the star's image is not a companion's; use `injection`"
            )
        named = () if self.fit.calibrate is True else self.fit.chosen("calibrate")
        for name in (name for name in named if not self.can_calibrate(name)):
            raise ValueError(f"fit.calibrate: '{name}' needs {self._needs[name][1]}; take it off the list")
        for key, used in (self._real_optics | {"camera.truth": self.camera.truth}).items():
            if used and kind == "matrix":
                raise ValueError(
                    f"{key}: a coronagraph matrix already fixes the wavelength and all that lies between the "
                    "pupil and the pixels; remove the key, or describe the coronagraph another way"
                )
        for key, used in self._real_optics.items():
            if used and self.physics == "paper" and not self.observed:
                raise ValueError(f"physics: paper has no {key}; write physics: exact")

    @property
    def _real_optics(self) -> dict[str, object]:
        return {
            "bandwidth": self.bandwidth,
            "camera.pixel_fill": self.camera.pixel_fill,
            "camera.blur": self.camera.blur,
            "dispersion": self.dispersion,
            "scintillation": self.scintillation,
            "aberration.downstream": self.aberration.downstream,
        }

    @property
    def _needs(self) -> dict[str, tuple[object, str]]:
        """For the names in `fit.calibrate` that not every set-up has: whether this one does, and what."""
        coronagraph = self.coronagraph
        pixels = not coronagraph.matrix, "pixels that no coronagraph matrix fixes"
        masked = coronagraph.lyot or coronagraph.vortex, "a Lyot or a vortex coronagraph"
        return {
            **dict.fromkeys(("star", "sampling", "blur"), pixels),
            **dict.fromkeys(("mask_shift", "stop_shift"), masked),
            "mask_radius": (coronagraph.lyot, "a Lyot coronagraph"),
            "dispersion": (self.bandwidth or len(self.wavelengths) > 1, "a band or several channels"),
        }

    def corrected_sensor(self, estimator: str | None) -> Sensor | None:
        """`sensor`, where that estimator allows for it."""
        return self.sensor if estimator == "exact" and self.sensor and self.sensor.correct else None

    def learns_sensor(self, estimator: str | None = "exact") -> bool:
        """Whether that estimator learns the sensor's response and its halo."""
        sensor = self.corrected_sensor(estimator)
        return bool(sensor and sensor.calibrate)

    def calibrates(self, name: str) -> bool:
        """Whether the fit learns this. Under `true`, `auto` has a mask's shift as a tilt for the mirror."""
        if (
            name == "mask_shift"
            and self.fit.calibrate is True
            and any(one.auto for one in self.aberration.modes)
        ):
            return False
        return name in self.fit.chosen("calibrate") and self.can_calibrate(name)

    def can_calibrate(self, name: str) -> bool:
        """Whether this set-up has it."""
        return bool(self._needs.get(name, (True,))[0])

    def calibrating(self, *names: str) -> dict[str, Any]:
        """The keys that have the fit learn these too, where it can."""
        wanted = {*filter(self.calibrates, self.fit.chosen("calibrate")), *names}
        return {"fit": {"calibrate": sorted(filter(self.can_calibrate, wanted))}}

    def refusal(self, estimator: str) -> str | None:
        """Why `estimator` cannot serve this set-up, or None where it can."""
        if self.alone and estimator != "exact":
            return f"'{estimator}' needs a sensor's record, which frames with `psf` lack; use 'exact'"
        if estimator not in PAPER_ESTIMATORS:
            return None
        kind = self.coronagraph.choice[0]
        beyond = {
            f"a {kind} coronagraph": kind not in ("perfect", "none"),
            "spectral channels": self.channels,
            "camera.ceiling": self.camera.ceiling,
            "a drifting aberration": self.aberration.drift and self.aberration.drift.fit,
            "extended emission": self.extended,
            "unknown positions (fit.positions)": self.fit.positions,
            "the correction for sensor error (sensor.correct)": self.sensor and self.sensor.correct,
            **self._real_optics,
            "a learnt prior (aberration.modes: auto)": any(group.auto for group in self.aberration.modes),
            **{f"fit.{key}": getattr(self.fit, key) for key in ("calibrate", "per_frame", "hold_out")},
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
    def alone(self) -> bool:
        """Whether its frames have no sensor's record."""
        return bool(self.psf and not self.wavefronts)

    @property
    def is_fitted(self) -> bool:
        """Whether the workflow fits any frames of it."""
        return not self.forecast or self.forecast.monte_carlo

    @property
    def checks_alignment(self) -> bool:
        """Whether the workflow tests observed frames against a sensor's record."""
        return bool(self.observed and self.observed.check_alignment and not (self.alone or self.sweep))

    @property
    def flux_unit(self) -> str:
        """Frames with no sensor's record need no gain, and without one their fluxes are in counts."""
        return (
            "counts/frame" if self.alone and not (self.observed and self.observed.gain) else "photons/frame"
        )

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

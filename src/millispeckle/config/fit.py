"""What a fit learns besides the sources and the aberration, and how it runs."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field, ValidationInfo, field_validator

from millispeckle.config.base import Count, Keyword, Positive, Section, Whole, lowercase, suggestion

Geometry = Literal[
    "star", "sampling", "sensor_rotation", "sensor_shift", "sensor_scale", "sensor_gain", "lag"
]
Flaw = Literal[
    "blur", "flat", "mask_shift", "mask_radius", "stop_shift", "amplitude", "scintillation", "dispersion"
]
Calibrated = Literal[Geometry, Flaw]
GEOMETRY, FLAWS = get_args(Geometry), get_args(Flaw)
"""The geometry lays the record on the frames. It can be far off, while a flaw is a small change."""
PerFrame = Literal["flux", "background", "pointing"]
_CHOICES = {"calibrate": list(get_args(Calibrated)), "per_frame": list(get_args(PerFrame))}


class Fit(Section):
    """Further unknowns, and how the fit runs."""

    star_flux: bool = False
    """Fit the star's flux, starting from `star_flux`. A calibrated geometry or `per_frame` flux does too."""
    background: bool = False
    """Fit a flat background, starting from `camera.background`. A background in `per_frame` implies it."""
    calibrate: bool | tuple[Calibrated, ...] = False
    """Learn these from the frames, starting from the config's values; true is all of them."""
    per_frame: bool | tuple[PerFrame, ...] = False
    """Unknowns of each frame, which are marginalised; true is all of them."""
    outliers: bool = True
    """Leave out cosmic rays, bad pixels and ruined frames, and name them. Only `exact` and `naive` do."""
    unexplained: bool = True
    """Allow for light that the model lacks, and follow a drift. Only `exact` does."""
    hold_out: Annotated[Whole, Field(ge=2)] | None = None
    """Leave one frame in this many out of the fit, and report how well the fit predicts those."""
    positive: bool = False
    """Keep the sources' fluxes at or above zero."""
    positions: bool = False
    """Fit the sources' positions too."""
    weight_floor: Positive | None = None
    """Least variance that a weight assumes, in photons²; null is 2e-4 √star_flux."""
    max_iterations: Count = 60
    """Steps after which a fit counts as not converged."""
    fisher: Annotated[Literal["auto", "full", "sampled"], Keyword] = "auto"
    """The Fisher matrix of `exact` and `naive`: from every frame's derivatives, or from random probes.
    Auto samples it beyond 256 frames, where that is several times faster."""
    precision: Annotated[Literal["auto", "single", "double"], Keyword] = "auto"
    """Of the optical propagation, simulated or fitted; auto is single up to 1e12 star photons in all."""

    @field_validator("calibrate", "per_frame", mode="before")
    @classmethod
    def _names(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool):
            return value
        known = _CHOICES[str(info.field_name)]
        names = [lowercase(name) for name in (value if isinstance(value, list | tuple) else [value])]
        for name in filter(lambda name: name not in known, names):
            if len(names) == 1 and name in (None, "yes", "on", "no", "off"):
                return name in ("yes", "on")
            raise ValueError(f"{name!r:.40} is unknown; {suggestion(name, known)}")
        return tuple(name for name in known if name in names)

    @property
    def geometry(self) -> list[str]:
        """The names of `GEOMETRY` that are calibrated."""
        return [name for name in self.chosen("calibrate") if name in GEOMETRY]

    def chosen(self, key: str) -> tuple[str, ...]:
        """The names that `calibrate` or `per_frame` stands for."""
        value = getattr(self, key)
        return tuple(_CHOICES[key]) if value is True else value or ()

"""How the wavefront sensor errs."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from millispeckle.config.base import NonNegative, Point, Positive, Real, Section
from millispeckle.config.files import PhaseFile


class Spectrum(Section):
    """Spatial power per unit area of frequency: a power law, or a table. Its scale is set by the rms."""

    exponent: Annotated[Real, Field(ge=-8, le=8)] = 0
    """Power ∝ f to this exponent, level below one cycle per pupil."""
    min_cycles: NonNegative = 0
    """No power below this frequency, in cycles per pupil."""
    table: tuple[tuple[NonNegative, NonNegative], ...] | None = None
    """Pairs [cycles per pupil, power], interpolated linearly, in place of the power law."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        cycles = [row[0] for row in self.table or ()]
        if self.table is not None and (len(cycles) < 2 or cycles != sorted(set(cycles))):
            raise ValueError("table needs two or more rows in rising order of frequency; sort or add rows")
        return self


class Sensor(Section):
    """The sensor reports gain × (the phase it sees, `delay_frames` late) + noise."""

    calibrate: bool = False
    """Learn its response and its halo from the frames. The errors below then only shape a simulation."""
    unseen_rms: Annotated[Real, Field(ge=0, le=2)] = 0
    """Phase that the sensor does not see, in radians."""
    noise_rms: Annotated[Real, Field(ge=0, le=1)] = 0
    """Noise that it adds to its report, in radians, independent from frame to frame."""
    max_cycles: Positive = 17
    """Neither error has power above this frequency, in cycles per pupil."""
    spectrum: Spectrum = Spectrum()
    """Spectrum of the unseen phase; flat by default."""
    noise_spectrum: Spectrum = Spectrum()
    """Spectrum of the noise; flat by default."""
    screens: PhaseFile | None = None
    """A sample of unseen phase screens, in place of `unseen_rms` and `spectrum`."""
    coherence_frames: Annotated[Real, Field(ge=0, le=200)] = 0
    """Simulation only: frames over which the unseen phase decorrelates to 1/e."""
    sensed_cycles: Positive | None = None
    """The sensor is blind above this frequency, in cycles per pupil."""
    gain: Positive = 1
    """Optical gain."""
    delay_frames: Annotated[Real, Field(ge=0, le=1000)] = 0
    """How late the report is, in sensor frames."""
    rotation_deg: Real = 0
    """The turn, from +x towards +y, that lays the report on the camera's pupil."""
    scale: Annotated[Real, Field(ge=0.5, le=2)] = 1
    """The magnification that does."""
    shift: Point = Point(x=0, y=0)
    """The shift that then does, in D."""
    correct: bool = True
    """Correct the fit for all of the above; false is the naive fit."""
    fit_rms: bool = False
    """Fit the size of the errors from the frames, starting from the values given."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.screens is not None and self.unseen_rms:
            raise ValueError("screens and unseen_rms both describe the unseen phase; keep one")
        if self.fit_rms and not (self.unseen_rms or self.noise_rms or self.screens or self.sensed_cycles):
            raise ValueError("fit_rms needs a first guess; set unseen_rms or noise_rms, such as 0.1")
        return self

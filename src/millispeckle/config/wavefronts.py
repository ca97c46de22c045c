"""Where the sensor's record comes from."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from millispeckle.config.aberration import Noll
from millispeckle.config.base import Count, Index, InputPath, Keyword, OneOf, Positive, Section
from millispeckle.config.files import ArrayFile, AxisEnd, PhaseOrTiltUnit, PhaseValues, Plane, Raw, Timestamps
from millispeckle.limits import MAX_FRAMES

SYNTHETIC_RATE_HZ = 1000.0


class Synthetic(Section):
    """Seeded screens with the statistics of a real AO system."""

    shorthand = "preset"

    preset: Annotated[Literal["aeos"], Keyword] = "aeos"
    """Which system."""
    frames: Annotated[Count, Field(le=MAX_FRAMES)] = 4000
    """How many screens, at 1 kHz."""
    seed: Index | None = None
    """Another seed gives independent screens; null is the config's `seed`."""


class ZernikeRun(Section):
    """Zernike polynomials in Noll's order with unit rms, as many as there are coefficients."""

    first: Noll
    """Noll's index of the first coefficient: 1 is piston, 2 is tip."""


class BasisFile(ArrayFile):
    """Modes in a file: a cube of maps, or a matrix of modes by pixels within `mask`."""

    mode_axis: AxisEnd | None = None
    """Whether the modes run along the `first` or `last` axis; null goes by their number."""


class Basis(OneOf):
    """The modes of which a file holds coefficients."""

    zernike: ZernikeRun | None = None
    """Zernike polynomials."""
    file: BasisFile | None = None
    """Modes in a file."""
    grid: Annotated[Count, Field(ge=3, le=256)] | None = None
    """The phase itself, as at a mirror's actuators: row by row, within a disc on a grid this many across."""


class Reconstructor(ArrayFile):
    """A matrix from slopes to modal coefficients (with `basis`) or to phase."""

    slope_axis: AxisEnd | None = None
    """Whether the slopes run along its `first` or `last` axis; null goes by their number."""


class Columns(Section):
    """A range of the values in each frame, both ends included."""

    first: str | int = 0
    """A column's name, or its number from 0."""
    last: str | int | None = None
    """The same; null is the last of all."""


class Recorded(PhaseValues):
    """A sensor's record in files."""

    shorthand = "path"

    path: InputPath | None = None
    """A file, a folder or a glob."""
    variable: str | int | None = None
    """The variable, dataset or FITS extension where the file holds several; in an AOT file, the loop."""
    raw: Raw | None = None
    """The layout, where the file is raw binary."""
    plane: Plane | None = None
    """Take one plane of a cube with four axes."""
    columns: Columns | None = None
    """Take only these of each frame's coefficients or slopes."""
    units: PhaseOrTiltUnit | None = None
    """rad, waves, m, mm, um or nm; arcsec or mas for tip and tilt alone. Null is the file's own."""
    time_axis: AxisEnd | None = None
    """Whether time is the `first` or the `last` axis; null goes by names, the format and the values."""
    basis: Basis | None = None
    """The file holds coefficients of `{zernike: {first: 2}}`, `{file: MODES}` or `{grid: 21}`."""
    reconstructor: Reconstructor | None = None
    """The file holds slopes, which this matrix turns into coefficients or phase, in `units`."""
    reference: ArrayFile | None = None
    """Reference slopes or coefficients, to take off each frame's."""
    check_size: bool = True
    """Refuse phase so large that its unit must be wrong; false only warns."""

    @model_validator(mode="after")
    def _vectors(self) -> Self:
        if self.columns and not (self.basis or self.reconstructor or self.mask):
            raise ValueError("columns picks among coefficients or slopes; add `basis` or `reconstructor`")
        if self.reference and not (self.basis or self.reconstructor):
            raise ValueError("reference is taken off coefficients or slopes; add `basis` or `reconstructor`")
        return self


class Addend(Recorded):
    """Another part of the same frames. The entry's sign and orientation apply after its own."""

    path: InputPath
    """A file, a folder or a glob."""


class WavefrontSource(Recorded):
    """A sequence of AO residuals: synthetic, or in files."""

    synthetic: Synthetic | None = None
    """Generate the screens."""
    plus: Annotated[tuple[Addend, ...], Field(max_length=16)] = ()
    """Further files to add, each in its own unit and basis, such as tip and tilt."""
    timestamps: Timestamps | None = None
    """The time of each frame; null takes the file's own times, if it has any."""
    frame_rate_hz: Positive | None = None
    """Frames per second from time 0 at the file's first frame, in place of `timestamps`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.synthetic is None) == (self.path is None):
            raise ValueError("give either `path: FILE` or `synthetic: {preset: aeos}`")
        if self.timestamps and self.frame_rate_hz:
            raise ValueError(
                "timestamps and frame_rate_hz both set the frames' times; keep one, with "
                "`timestamps.period_s` if need be"
            )
        if self.synthetic:
            fields: dict[str, Any] = type(self).model_fields
            for key, value in self:
                if key != "synthetic" and value != fields[key].default:
                    raise ValueError(f"{key} describes a file, and synthetic screens have none; remove it")
        return self

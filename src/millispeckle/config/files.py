"""References to arrays in files."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, Field

from millispeckle.config.base import Count, Index, InputPath, Keyword, Point, Positive, Real, Section, Sign
from millispeckle.units import phase_unit, tilt_unit

if TYPE_CHECKING:
    from millispeckle.files import StoredArray


def _known_unit(text: str) -> str:
    if unit := phase_unit(text):
        return unit
    raise ValueError(f"'{text}' is not a unit of phase; write rad, waves, m, mm, um or nm")


PhaseOrTiltUnit = Annotated[str, AfterValidator(lambda text: tilt_unit(text) or _known_unit(text))]
PhaseUnit = Annotated[str, AfterValidator(_known_unit)]
AxisEnd = Annotated[Literal["first", "last"], Keyword]


def _number_type(text: str) -> str:
    # A bare `float` or `int` is 4 bytes in C and 8 in NumPy.
    if not re.fullmatch(
        r"u?int(8|16|32|64)|float(16|32|64)|complex(64|128)|[<>|=]?([iu][1248]|f[248]|c8|c16)", text
    ):
        raise ValueError(
            f"'{text:.40}' is not a type of number; write such as uint16, float32, or '>i2' for big-endian"
        )
    return text


class Raw(Section):
    """The layout of a binary file without a header. Its size tells the number of frames."""

    shape: Annotated[tuple[Count, ...], Field(max_length=4)]
    """Of one frame, as `[rows, columns]` or `[values]`; `[]` for one number a frame."""
    dtype: Annotated[str, Keyword, AfterValidator(_number_type)]
    """NumPy's name for the numbers, such as uint16 or float32; `'>i2'` is big-endian."""
    offset: Index = 0
    """Bytes to skip at the start of the file."""


class Plane(Section):
    """One plane of an array that has an axis too many, as phase beside amplitude in (time, 2, y, x)."""

    shorthand = "index"

    index: Index
    """Which, counted from 0."""
    axis: Index | None = None
    """Along which axis, counted from 0; null is the one before y and x."""


def open_file(file: Any, key: str, **more: Any) -> "StoredArray":
    """The array that a section's `path`, `variable`, `raw` and `plane` select. `more` is for `open_array`."""
    from millispeckle.files import open_array

    return open_array(file.path, file.variable, key=key, raw=file.raw, plane=file.plane, **more)


class ArrayFile(Section):
    """An array in a file. A bare path will do where the file holds only one."""

    shorthand = "path"

    path: InputPath
    """The file."""
    variable: str | int | None = None
    """The variable, dataset or FITS extension, where the file holds several."""
    raw: Raw | None = None
    """The layout, where the file is raw binary."""
    plane: Plane | None = None
    """Take one plane of the array."""


class Timestamps(Section):
    """The time of each frame."""

    shorthand = "path"

    path: InputPath | None = None
    """Any array format, or text with one number a line; null is the file of frames itself."""
    variable: str | int | Annotated[tuple[str | int, ...], Field(min_length=1, max_length=3)] | None = None
    """The array, column or header keyword, where several could be meant; or columns that add up."""
    raw: Raw | None = None
    """The layout, where the file is raw binary."""
    units: str | Annotated[tuple[str, ...], Field(min_length=1, max_length=3)] | None = None
    """s, ms, us, ns, min, h, day, mjd, jd or such as `100 ns`, or one for each column; null is the file's."""
    period_s: Positive | None = None
    """Seconds from frame to frame, where a header keyword gives only each file's start."""


class Placement(Section):
    """Where the pupil lies in a file's array, and which way up. The last four apply in the order listed."""

    diameter_pixels: Annotated[Real, Field(ge=2, le=8192)] | None = None
    """The diameter D, in the file's pixels; null finds it."""
    centre: Point | None = None
    """The pupil's centre in the file's pixels, the centre of the first pixel being 0; null finds it."""
    transpose: bool = False
    """Swap x and y."""
    flip_x: bool = False
    """Reverse x."""
    flip_y: bool = False
    """Reverse y."""
    rotation_deg: Real = 0
    """Turn the map about the pupil's centre, from +x towards +y."""


class PhaseValues(Placement):
    """What the numbers in a file of phase mean."""

    units: PhaseUnit | None = None
    """rad, waves, m, mm, um or nm. May be left out where the file states it."""
    wavelength_nm: Positive | None = None
    """The wavelength of `rad` and `waves`; null is the experiment's."""
    sign: Sign = 1
    """1, or -1 to negate the phase."""
    scale: Positive | None = None
    """A factor on the values; null is 2 where the file says that they are a mirror's surface, and else 1."""
    mask: ArrayFile | None = None
    """The aperture on the file's own grid, non-zero inside; null finds it from zeros or NaN outside."""


class MaskFile(Placement, ArrayFile):
    """A map of transmission across the pupil, real or complex."""

    quantity: Annotated[Literal["amplitude", "intensity"], Keyword] = "amplitude"
    """Whether the values are the transmission of the field, or of the intensity."""
    full_scale: Positive | None = None
    """The value that stands for full transmission; null is 1, or 255 for 8-bit grey values."""


class PhaseFile(PhaseValues, ArrayFile):
    """One or more maps of phase across the pupil."""

    map_axis: AxisEnd | None = None
    """Whether the maps of a cube run along its `first` or `last` axis; null goes by its shape."""

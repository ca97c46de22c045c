"""Camera frames in files: their calibration, and how they line up with the sensor's record."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from millispeckle.config.base import Count, Index, InputPath, Keyword, Point, Positive, Real, Section
from millispeckle.config.files import ArrayFile, AxisEnd, Timestamps
from millispeckle.limits import MAX_FRAMES

Instant = Annotated[Literal["start", "middle", "end"], Keyword]


class FrameTimes(Timestamps):
    """A time for each camera frame, on the clock of the wavefronts' timestamps."""

    marks: Instant | None = None
    """What a timestamp marks of its exposure: start, middle or end. Required, unless the format says."""
    sensor_marks: Instant | None = None
    """The same for the wavefronts' timestamps, where it differs from `marks`."""
    exposure_s: Positive | None = None
    """The camera's exposure in seconds; null is `camera.exposure_frames` sensor frames."""


class Corner(Section):
    """A pixel of the detector, counted from 0."""

    x: Index
    """Its column."""
    y: Index
    """Its row."""
    from_star: bool = False
    """Marks, in result files, a corner that was worked out from `camera.star`. Leave it out."""


class Injected(Point):
    """A companion made of each frame itself, shifted by x and y pixels."""

    contrast: Annotated[Real, Field(gt=0, le=1)]
    """Its flux over the star's."""


class Observed(ArrayFile):
    """Frames to fit in place of simulated ones. Photons = gain × (counts - dark) / flat."""

    path: InputPath
    """A file, a folder or a glob."""
    time_axis: AxisEnd | None = None
    """Which axis is time. May be left out where the axes' names or the format or the images make it plain."""
    gain: Positive | None = None
    """Photons (photo-electrons) per count. May be left out where the frames are in photons."""
    dark: Annotated[Real | ArrayFile, Field(union_mode="left_to_right")] = 0
    """Counts with no light: a number, a frame, or a cube of frames to average."""
    flat: ArrayFile | None = None
    """Each pixel's relative response."""
    bad_pixels: ArrayFile | None = None
    """A frame, or one for each frame, that is non-zero at the pixels to leave out."""
    good_pixels: ArrayFile | None = None
    """A frame, or one for each frame, that is non-zero at the pixels to keep."""
    saturation: Positive | None = None
    """Raw counts from which a value is left out; null is `SATURATE`, or the top of the stored type."""
    corner: Corner | None = None
    """Where the window of `camera.pixels` starts; `camera.star` then counts from it. Null centres it."""
    lag_frames: Annotated[Real, Field(ge=-MAX_FRAMES, le=MAX_FRAMES)] = 0
    """The sensor frame at which camera frame 0 starts; with `timestamps`, a shift added to them."""
    timestamps: FrameTimes | None = None
    """Match frames to wavefronts by time."""
    own_times: bool = True
    """Without `timestamps`, match milk's and xrif's frames by the times that come with them."""
    inject: Annotated[tuple[Injected, ...], Field(max_length=100)] = ()
    """Companions to add to frames taken without a coronagraph, to see what the fit recovers."""
    check_alignment: bool = True
    """Look for a lag, sign or orientation that explains the frames better, and warn of it."""
    max_lag_frames: Annotated[Count, Field(le=20_000)] = 100
    """How far that check looks on either side of the lag in force, in sensor frames."""

    @field_validator("dark", mode="wrap")
    @classmethod
    def _number_or_file(cls, value: Any, handler: Any, info: ValidationInfo) -> Any:
        if isinstance(value, dict):
            return ArrayFile.model_validate(value, context=info.context)
        try:
            return handler(value)
        except ValueError:
            raise ValueError(f"got {value!r:.40}; write a number of counts, or a file") from None

"""A measured image of a point source."""

from typing import Annotated

from pydantic import Field

from millispeckle.config.base import NonNegative, Point, Positive, Real
from millispeckle.config.files import ArrayFile

Share = Annotated[Real, Field(ge=0, le=1.5)]


class PsfFile(ArrayFile):
    """The star off the mask, on the frames' pixels and in their counts, with the sky taken off."""

    scale: Positive = 1
    """Undoes a filter or a shorter exposure. The star's flux is this times the image's total."""
    centre: Point | None = None
    """The star's position in this image, the centre of the first pixel being 0; null finds it."""
    throughput: Annotated[tuple[tuple[NonNegative, Share], ...], Field(min_length=2)] | None = None
    """With no record: pairs [λ/D, share] that the focal mask passes; null follows from `coronagraph`."""

"""A measured image of a point source."""

from millispeckle.config.base import Point, Positive
from millispeckle.config.files import ArrayFile


class PsfFile(ArrayFile):
    """The star off the mask, on the frames' pixels and in their counts, with the sky taken off."""

    scale: Positive = 1
    """Undoes a filter or a shorter exposure. The star's flux is this times the image's total."""
    centre: Point | None = None
    """The star's position in this image, the centre of the first pixel being 0; null finds it."""

"""A sensor's record as its file holds it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from millispeckle.files import StoredArray
from millispeckle.files.clocks import Stamps


@dataclass(frozen=True)
class Telemetry:
    """Screens, or vectors with the linear maps that turn them into screens. Only headers have been read."""

    values: StoredArray
    """(time, y, x), or (time, number) where there is a basis."""
    unit: str | None
    """The unit of the phase that results, as the files spell it."""
    matrices: tuple[StoredArray, ...] = ()
    """Each (inputs, outputs), applied in turn to the vectors."""
    basis: StoredArray | int | None = None
    """(mode, y, x), or the Noll index of the first of a run of Zernikes."""
    mask: StoredArray | None = None
    """The aperture, on the grid of the screens or of the basis."""
    times: Callable[[range, list[str]], Stamps | None] | None = None
    """Reads the file's own timestamps for some rows, and adds to the notes."""
    notes: list[str] = field(default_factory=list)

    @property
    def modes(self) -> int:
        """Coefficients that reach the basis in each frame."""
        return (self.matrices[-1] if self.matrices else self.values).shape[1]


def flattened(array: StoredArray) -> StoredArray:
    """(first axis, all the rest), for slicing along the first."""
    if array.ndim == 2:
        return array
    width = array.size // len(array)
    return replace(
        array,
        shape=(len(array), width),
        dims=None,
        fetch=lambda _, start, stop: array[start:stop].reshape(stop - start, width),
    )

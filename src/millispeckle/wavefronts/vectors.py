"""A vector for each frame: which axis is time, and which columns are coefficients or slopes."""

from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.wavefronts import Recorded
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.files.names import is_empty
from millispeckle.files.tables import numbered
from millispeckle.limits import MAX_MODES
from millispeckle.units import conversion
from millispeckle.wavefronts.axes import ambiguous, decided_once, named_axis
from millispeckle.wavefronts.columns import check_noll_order, of_table, selected
from millispeckle.wavefronts.telemetry import flattened
from millispeckle.wavefronts.ticking import SAMPLE_ROWS, ticking

_SAMPLE = 256


class Vectors:
    """Reads files as (time, value). `widths` are those that `taker` can take, if known."""

    def __init__(
        self, source: Recorded, widths: set[int] | None, key: str, notes: list[str], taker: str
    ) -> None:
        self.source, self.widths, self.key, self.notes, self.taker = source, widths, key, notes, taker
        self._axis = decided_once(
            source.time_axis, lambda array: _time_axis(array, source, widths, key, notes)
        )
        self._clocks: list[int] | None = None

    def arranged(self, array: StoredArray) -> StoredArray:
        """One file with time first, and without the columns that their titles rule out."""
        widths = self.widths
        if widths and array.size in widths and not widths & set(array.shape) and named_axis(array) is None:
            return flattened(array.as_frame())  # one frame's x and y slopes
        axis = self._axis(array) % array.ndim
        vectors = replace(flattened(array.along(axis)), columns=()) if axis else flattened(array)
        if not vectors.columns:
            return vectors
        if self.source.columns:
            vectors = selected(vectors, self.source.columns, self.key)
        else:
            vectors = of_table(vectors, self.source, widths, self.notes)
        if self.taker != "mask" and (empty := next(filter(is_empty, vectors.columns), None)):
            raise InputError(f"{self.key}: {empty.attrs['empty']}")
        return vectors

    def finished(self, vectors: StoredArray) -> StoredArray:
        """Any number of arranged files, with only the values that are wanted. The first call decides."""
        shape, widths = vectors.shape, self.widths
        if not self.source.columns:
            vectors = self._without_clocks(vectors)
        elif not vectors.columns:
            vectors = selected(vectors, self.source.columns, self.key)
        if (basis := self.source.basis) and basis.zernike and not self.source.reconstructor:
            kept = [one.name for at, one in enumerate(vectors.columns) if at not in (self._clocks or ())]
            check_noll_order(vectors, kept, basis.zernike.first)
        if widths and vectors.shape[1] not in widths:
            raise InputError(
                f"{vectors.label} has shape {shape}, but the {self.taker} takes "
                f"{' or '.join(map(str, sorted(widths)))} values a frame; give the {self.taker} that belongs "
                f"to it, or choose among the values with `{self.key}.columns`"
            )
        return vectors

    def _without_clocks(self, vectors: StoredArray) -> StoredArray:
        if self._clocks is None:
            fits = vectors.shape[1] in (self.widths or ())
            names = [column.name for column in vectors.columns]
            # Among titles that are no numbered run, a counter may stand anywhere.
            loose = not fits and any(not (numbered(name) or name.isdecimal()) for name in names)
            self._clocks = ticking(vectors[:SAMPLE_ROWS], fits, loose)
            self.notes += [
                f"{vectors.label}: column {names[place] if names else place} rises steadily, so it is taken "
                f"for an index or a time, and left out; if it is a mode, set `{self.key}.columns`"
                for place in self._clocks
            ]
        if not self._clocks:
            return vectors
        kept = np.setdiff1d(np.arange(vectors.shape[1]), self._clocks)
        return replace(
            vectors,
            shape=(len(vectors), len(kept)),
            fetch=lambda _, start, stop: vectors[start:stop][:, kept],
        )


def _time_axis(
    array: StoredArray, source: Recorded, widths: set[int] | None, key: str, notes: list[str]
) -> int:
    if source.columns:  # they are columns
        return 0
    fitting = [axis for axis in (0, array.ndim - 1) if array.size // array.shape[axis] in (widths or ())]
    if len(fitting) == 1:
        return fitting[0]
    rows, columns = len(array), array.shape[-1]
    if not widths and max(rows, columns) > MAX_MODES:
        return int(columns > rows)
    seen = _axis_by_values(array) if array.ndim == 2 else None
    if not widths and (rows >= 2 * columns or columns == 1):
        if seen == 1 and array.usual_axis == -1:
            return 1
        if seen == 1:
            notes.append(
                f"{array.label} is read as {rows:,} frames of {columns:,} modes, though its values change "
                f"more slowly the other way; set `{key}.time_axis` to settle it"
            )
        return 0
    if seen is not None:
        return seen
    if (widths and not fitting) or (array.columns and (widths or 2 * rows > columns)):
        return 0  # `arrange` says if it does not fit
    raise ambiguous(array, f"{key}.time_axis", "frames")


def _axis_by_values(array: StoredArray) -> int | None:
    """A counter runs along time, and a residual changes little from one frame to the next."""
    corner = StoredArray.of(array.path, array.name, array.cut(1, 0, min(array.shape[1], _SAMPLE))[:_SAMPLE])
    counted = [axis for axis in (0, 1) if ticking(corner.along(axis).read())]
    return counted[0] if len(counted) == 1 else _smooth_axis(corner.read())


def _smooth_axis(values: Array) -> int | None:
    """The axis along which neighbours are clearly more alike than along the other."""
    signs = np.sign(np.nan_to_num(values.real))  # so that a few large modes count for no more than the rest
    if min(signs.shape) < 2:
        return None
    down, across = (signs[1:] * signs[:-1]).mean(), (signs[:, 1:] * signs[:, :-1]).mean()
    if abs(down - across) < 0.2 + 5 / np.sqrt(signs.size) or max(down, across) < 0.3:
        return None
    return int(across > down)


def finite(array: StoredArray) -> Array:
    """A matrix or a reference, in double precision."""
    values = array.read()
    if not np.isfinite(values).all():
        raise InputError(f"{array.label}: '{array.name}' holds NaN or infinity; replace these with zeros")
    return values.astype(np.result_type(values, float))


def minus_reference(values: StoredArray, reference: StoredArray, which: Array | None = None) -> StoredArray:
    """Each frame less the reference; less row `which[frame]` of it, where it changes. Zeros stay dead."""
    width, rows = values.shape[1], 1 if which is None else len(reference)
    if reference.size != rows * width:
        raise InputError(
            f"{reference.label}: '{reference.name}' has shape {reference.shape}, but the frames have "
            f"{width} values each; give the one reference that belongs to them"
        )
    table = finite(reference).reshape(rows, width)
    if values.units and reference.units:
        if (size := conversion(reference.units, values.units)) is None:
            raise InputError(
                f"{reference.label}: '{reference.name}' is in '{reference.units}', and the frames in "
                f"'{values.units}'; give the reference that belongs to them"
            )
        table *= size

    def fetch(_: int, start: int, stop: int) -> Array:
        block = values[start:stop]
        offsets = table if which is None else table[which[start:stop]]
        return np.where(block.any(axis=1, keepdims=True), block - offsets, 0)

    return replace(values, fetch=fetch)

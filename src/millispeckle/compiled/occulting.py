"""From one pupil to the next, past a small focal mask that acts on only a few functions of the pupil."""

from typing import NamedTuple

import numpy as np

from millispeckle.arrays import Array, complex_type
from millispeckle.compiled.kernels import expect, kernel
from millispeckle.compiled.products import padded, product


class Mask(NamedTuple):
    """Real matrices. The mask takes up @ mask(down @ field @ across) @ back out of a field."""

    down: Array
    """(function, y)."""
    across: Array
    """(x and part, part and function): it also sets the real parts apart from the imaginary ones."""
    mask: Array
    """(function along y and along x, the same)."""
    up: Array
    back: Array

    @classmethod
    def of(cls, rows: Array, mask: Array) -> "Mask":
        """`rows` (function, sample) serve both axes, and `mask` is symmetric."""
        back = np.einsum("ab,fx->afxb", np.eye(2, dtype=rows.dtype), rows).reshape(2 * len(rows), -1)
        across = np.pad(back.T, ((0, 0), (0, padded(len(back), rows.dtype) - len(back))))
        return cls(*map(np.ascontiguousarray, (rows, across, mask.astype(rows.dtype), rows.T, back)))

    def passed(self, fields: Array, stop: Array, stop_first: bool = False) -> Array:
        """What it leaves of (frame, y, x), times the stop. The adjoint has the conjugate stop first."""
        kind, pixels = complex_type(self.down.dtype), len(self.up)
        expect(fields, len(fields), pixels, pixels)
        expect(stop, pixels, pixels)
        fields, stop = (np.ascontiguousarray(one, kind) for one in (fields, stop))
        out = np.empty_like(fields)
        _passed(fields, stop.ravel(), np.array([stop_first]), *self, out)
        return out


@kernel
def _passed(
    fields: Array,
    stop: Array,
    stop_first: Array,
    down: Array,
    across: Array,
    mask: Array,
    up: Array,
    back: Array,
    out: Array,
) -> None:
    real, (rank, pixels) = down.dtype, down.shape
    rows, removed = np.empty((rank, 2 * pixels), real), np.empty((pixels, 2 * pixels), real)
    seen, taken = np.empty((rank, across.shape[1]), real), np.empty((rank, 2 * rank), real)
    before, after = np.empty((2 * len(out), rank**2), real), np.empty((2 * len(out), rank**2), real)
    source = out if stop_first[0] else fields
    for frame in range(len(out)):
        if stop_first[0]:
            field, result = fields[frame].reshape(-1), out[frame].reshape(-1)
            for sample in range(len(stop)):
                result[sample] = field[sample] * stop[sample]
        product(down, source[frame].view(real), rows)
        product(rows, across, seen)
        for y in range(rank):
            for x in range(rank):
                before[2 * frame, y * rank + x] = seen[y, x]
                before[2 * frame + 1, y * rank + x] = seen[y, rank + x]
    product(before, mask, after)
    for frame in range(len(out) - 1, -1, -1):  # the last ones are still in the cache
        for y in range(rank):
            for x in range(rank):
                taken[y, x] = after[2 * frame, y * rank + x]
                taken[y, rank + x] = after[2 * frame + 1, y * rank + x]
        product(taken, back, rows)
        product(up, rows, removed)
        field, result, lost = (
            fields[frame].reshape(-1),
            out[frame].reshape(-1),
            removed.view(out.dtype).reshape(-1),
        )
        if stop_first[0]:
            for sample in range(len(stop)):
                result[sample] -= lost[sample]
        else:
            for sample in range(len(stop)):
                result[sample] = (field[sample] - lost[sample]) * stop[sample]

"""Continuing phase past the edge of its aperture, so that no filter or spline meets a step."""

from typing import Any

import numpy as np
import scipy

from millispeckle.arrays import Array

_DENSE_VALUES = 2**23
_TENSION = 1e-6  # just enough to fix the surface where the data do not span a plane
_STENCILS: tuple[tuple[float, Any], ...] = (
    (1.0, [[1, -2, 1]]),
    (1.0, [[1], [-2], [1]]),
    (2.0, [[1, -1], [-1, 1]]),
    (_TENSION, [[1, -1]]),
    (_TENSION, [[1], [-1]]),
)


class Extension:
    """Fills `wanted` pixels with the surface of least bending (a thin plate) through the `known` ones.

    It is linear, and continues a tilt exactly. All other pixels copy their nearest neighbour.
    """

    def __init__(self, known: Array, wanted: Array) -> None:
        region, self._size = known | wanted, known.size
        self._free = np.flatnonzero(region & ~known)
        self._far = np.flatnonzero(~region)
        nearest = scipy.ndimage.distance_transform_edt(~region, return_distances=False, return_indices=True)
        self._nearest = np.ravel_multi_index(tuple(nearest), known.shape).ravel()[self._far]
        self._matrix: Array | None = None
        if len(self._free):
            energy = _bending(region, region & ~known)[self._free]
            self._rim = np.intersect1d(energy.indices, np.flatnonzero(known))
            self._pull = -energy[:, self._rim]
            stiffness = energy[:, self._free] + 1e-12 * scipy.sparse.eye_array(len(self._free))
            self._solver = scipy.sparse.linalg.splu(
                stiffness.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )

    def fill(self, maps: Array) -> None:
        """Complete real (map, pixel) in place."""
        if len(self._free):
            maps[:, self._free] = self._solve(maps[:, self._rim])
        maps[:, self._far] = maps[:, self._nearest]

    def expect(self, maps: int) -> None:
        """Before many maps, invert once: a matrix product is several times faster than a sparse solve."""
        if len(self._free) and len(self._rim) <= min(maps, _DENSE_VALUES // len(self._free)):
            self._matrix = self._solver.solve(self._pull.toarray()).T

    def as_matrix(self) -> tuple[Array, Any, Array]:
        """The known pixels on the rim, the matrix from them to the filled ones, and each pixel's source.

        That is the known pixel which it copies, or -1 - n for the nth filled one.
        """
        sources = np.arange(self._size)
        sources[self._free] = -1 - np.arange(len(self._free))
        sources[self._far] = sources[self._nearest]
        if not len(self._free):
            return self._free, scipy.sparse.csr_array((0, 0)), sources
        # A pixel feels only the rim near it.
        blocks = (
            self._solver.solve(self._pull[:, at : at + 256].toarray()) for at in range(0, len(self._rim), 256)
        )
        matrix = scipy.sparse.hstack(
            [scipy.sparse.csr_array(block * (np.abs(block) > 1e-12)) for block in blocks]
        )
        return self._rim, matrix.tocsr(), sources

    def _solve(self, rim: Array) -> Array:
        if self._matrix is not None:
            return np.asarray(rim @ self._matrix)
        return np.asarray(self._solver.solve(self._pull @ rim.T.astype(float)).T)


def _bending(region: Array, free: Array) -> Any:
    """The quadratic form of squared second differences within `region` that involve a `free` pixel."""
    numbers = np.arange(region.size).reshape(region.shape)
    blocks = []
    for weight, stencil in _STENCILS:
        taps = np.array(stencil, float)
        pixels = np.lib.stride_tricks.sliding_window_view(numbers, taps.shape).reshape(-1, taps.size)
        pixels = pixels[region.ravel()[pixels].all(axis=1) & free.ravel()[pixels].any(axis=1)]
        values = np.tile(np.sqrt(weight) * taps.ravel(), len(pixels))
        starts = np.arange(len(pixels) + 1) * taps.size
        blocks.append(
            scipy.sparse.csr_array((values, pixels.ravel(), starts), shape=(len(pixels), region.size))
        )
    differences = scipy.sparse.vstack(blocks)
    return (differences.T @ differences).tocsr()

"""Each pixel's series in time. A long sequence is averaged in bins, within which the field hardly turns."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from millispeckle.adi.noise import without_profile
from millispeckle.adi.outliers import ruined_frames
from millispeckle.arrays import Array, Cube
from millispeckle.errors import InputError

_BINS = (64, 256)  # each further bin is a further row of a covariance that a few hundred pixels must teach
_SMEAR = 0.2  # FWHM by which a source may move within a bin, which costs it 0.5% of its flux
_READ_VALUES = 2**21


@dataclass(frozen=True)
class Series:
    """Positions are complex numbers x + iy, in pixels from the star."""

    values: Array
    """(pixel, bin): mean counts in a frame. NaN marks a gap."""
    angles: Array
    """(bin): the field's mean angle, in radians."""
    first: Array
    """(bin): the place of its first frame in the sequence."""
    pixels: Array
    """(y, x): the pixels' positions."""
    ruined: Array
    """The places of the frames that were left out as ruined."""
    smear: float
    """The most pixels by which a source moves within a bin."""

    def track(self, positions: Array) -> Array:
        """(..., bin): where sources lie on the camera."""
        return np.asarray(positions)[..., None] * np.exp(1j * self.angles)


def bin_frames(frames: Cube, angles: Array, star: complex, fwhm: float, screen: bool = True) -> Series:
    """Read (time, y, x) once. With `screen`, ruined frames are left out."""
    rows, columns = frames.shape[1:]
    pixels = np.add.outer(1j * np.arange(rows), np.arange(columns)) - star
    angles, reach, most = np.unwrap(angles), np.abs(pixels).max(), max(3, _READ_VALUES // pixels.size)
    edges = _edges(np.abs(np.diff(angles)) * reach / (_SMEAR * fwhm))
    values, middles = np.full((pixels.size, len(edges) - 1), np.nan), np.zeros(len(edges) - 1)
    used = np.ones(len(angles), bool)
    for index, (start, stop) in enumerate(pairwise(edges)):
        total, count = np.zeros((2, pixels.size))
        for run in np.array_split(np.arange(start, stop), -(-(stop - start) // most)):
            block = np.asarray(frames[int(run[0]) : int(run[-1]) + 1], float).reshape(len(run), -1)
            known = np.isfinite(block)
            if screen:
                used[run] = ~ruined_frames(block)
            known &= used[run, None]
            total, count = total + block.sum(axis=0, where=known), count + known.sum(axis=0)
        np.divide(total, count, out=values[:, index], where=count > 0)
        middles[index] = angles[start:stop].mean()
    if screen:  # a brighter halo alone ruins no bin, since the profile is taken off
        lost = ruined_frames(np.where(np.isnan(values), np.nan, without_profile(values, pixels.ravel())).T)
        values[:, lost], used = np.nan, used & ~np.repeat(lost, np.diff(edges))
    kept = np.isfinite(values).any(axis=0)
    if kept.sum() < 2:
        raise InputError(
            f"frames: {kept.sum()} of them hold numbers, and their noise is learnt from how they differ; "
            "give at least two"
        )
    smear = reach * max(np.ptp(angles[start:stop]) for start, stop in pairwise(edges))
    return Series(values[:, kept], middles[kept], edges[:-1][kept], pixels, np.flatnonzero(~used), smear)


def _edges(moves: Array) -> Array:
    """Where the bins start, and the end. `moves` are from frame to frame, as shares of what a bin allows."""
    shares = np.clip(moves, min(1, _BINS[0] / (len(moves) + 1)), 1)
    progress = np.r_[0, np.cumsum(shares)] * min(1, _BINS[1] / (shares.sum() + 1))
    return np.r_[np.unique(np.floor(progress + 1e-9), return_index=True)[1], len(progress)]

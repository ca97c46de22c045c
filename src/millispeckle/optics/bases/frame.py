"""An orthonormal frame for the span of the user's modes, in which every fit runs."""

from dataclasses import dataclass, field

import numpy as np

from millispeckle.arrays import Array
from millispeckle.optics.bases.modes import Modes
from millispeckle.seeds import generator

# A combination of unit-rms modes with a smaller variance over the pupil counts as no aberration at all.
_NULL_VARIANCE = 1e-9
_STRIP_VALUES = 2**22


@dataclass(frozen=True)
class ModeFrame:
    """Modes need not be orthogonal, or even independent, so the fit does not use them as they are."""

    modes: Array
    """(mode, y, x)."""
    to_modes: Array
    """(mode, direction): the smallest coefficients that make each direction."""
    rms: Array
    """Of each mode over the pupil."""
    unknowable: Array
    """(mode, mode): a covariance of 1 rad² along each combination that no image can reveal."""
    _maps: dict[type, Modes] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return self.to_modes.shape[1]

    def maps(self, real: type[np.floating] = np.float64) -> Array:
        """(direction, y, x): orthonormal over the pupil once piston is taken out."""
        return self.directions(real).maps

    def directions(self, real: type[np.floating]) -> Modes:
        """The same, to project on."""
        if real not in self._maps:
            out = np.empty((len(self), *self.modes.shape[1:]), real)
            for rows in strips(self.modes):
                out[:, rows] = np.tensordot(self.to_modes, self.modes[:, rows], (0, 0))
            self._maps[real] = Modes(out)
        return self._maps[real]


def strips(maps: Array) -> list[slice]:
    """Runs of rows of (map, y, x), in which to work so that no second copy of all is ever held."""
    step = max(1, _STRIP_VALUES // max(len(maps) * maps.shape[2], 1))
    return [slice(start, start + step) for start in range(0, maps.shape[1], step)]


def mode_frame(modes: Array, pupil: Array) -> ModeFrame:
    """Take piston and every dependent combination out of (mode, y, x)."""
    weight = np.abs(pupil.ravel()) ** 2 / np.sum(np.abs(pupil) ** 2)
    flat = modes.reshape(len(modes), pupil.size)
    rms = np.sqrt(np.einsum("kn,kn,n->k", flat, flat, weight))
    # A mode that vanishes at every sample is rounding noise, which must not be scaled up into a mode.
    rms[rms <= 1e-12 * rms.max(initial=0)] = 1
    piston = flat @ weight / rms
    gram, root = np.zeros((len(modes), len(modes))), np.sqrt(weight).reshape(pupil.shape)
    for rows in strips(modes):
        lit = root[rows] > 0
        centred = (modes[:, rows][:, lit] / rms[:, None] - piston[:, None]) * root[rows][lit]
        gram += centred @ centred.T
    variance, vectors = np.linalg.eigh(gram)
    seen = variance > _NULL_VARIANCE
    # Eigenvectors are arbitrary within a repeated eigenvalue, and jobs on different machines must agree. So
    # the frame is turned to face fixed random vectors, which makes it unique.
    root = vectors[:, seen] / np.sqrt(variance[seen])
    mixer = generator("mode frame").standard_normal((len(root), root.shape[1]))
    turn, triangle = np.linalg.qr(vectors[:, seen].T @ mixer)
    to_modes = root @ (turn * np.sign(np.diag(triangle))) / rms[:, None]
    null = vectors[:, ~seen] @ vectors[:, ~seen].T
    # Patches that add up to piston fix its value by convention; only a mode that is piston stays unknown.
    tied = null @ piston
    if tied @ tied > 1e-6:
        null -= np.outer(tied, tied) / (tied @ tied)
    pure = np.flatnonzero(np.diag(gram) <= _NULL_VARIANCE)
    null[pure, pure] = 1
    return ModeFrame(modes, to_modes, rms, null / np.outer(rms, rms))


def project(frame: ModeFrame, maps: Array, pupil: Array) -> Array:
    """(..., direction): the least-squares fit of the frame to (..., y, x), piston aside."""
    weight = np.abs(pupil) ** 2 / np.sum(np.abs(pupil) ** 2)
    centred = maps - np.tensordot(maps, weight, 2)[..., None, None]
    if np.iscomplexobj(maps):  # part by part, or all modes would be made complex
        return project(frame, maps.real, pupil) + 1j * project(frame, maps.imag, pupil)
    return np.tensordot(centred * weight, frame.modes, ((-2, -1), (1, 2))) @ frame.to_modes

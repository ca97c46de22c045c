"""The image of a trial source in each run of frames: that of the mean field, as bright as the frames' own."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.model.exact import ExactModel
from millispeckle.model.view import ExactView
from millispeckle.optics.imaging import Imager, turn
from millispeckle.recording import Chunk

_SMEAR = 0.25  # λ/D between the places at which a moving source is imaged; it dims the core by under 1%
_INSTANTS = (np.arange(8) - 3.5) / np.sqrt(63 / 12)  # evenly through a run, in σ of its frames' numbers
_TILE = 5.0  # λ/D a side, of positions whose images share one list of pixels
_DARK = 5e-4  # of its peak: an image ends where it stays fainter
_FRAMES, _GAUGES = 48, 3


class Templates:
    """For runs whose frames' numbers have the moments (run, 3): their count, sum and sum of squares."""

    def __init__(self, problem: Problem, theta: Array, positions: Array, moments: Array) -> None:
        assert isinstance(problem.model, ExactModel)
        self._positions, self._scene, terms = positions, problem.model.scene(theta), problem.model.at(theta)
        middle = moments[:, 1] / moments[:, 0]
        spread = np.sqrt(np.maximum(moments[:, 2] / moments[:, 0] - middle**2, 0))
        numbers = np.clip(np.rint(middle[:, None] + np.outer(spread, _INSTANTS)), *problem.span).astype(int)
        angles = problem.timeline.angles(Chunk(numbers.ravel(), numbers.ravel(), np.zeros(0)))
        self._angles = np.zeros(numbers.shape) if angles is None else angles.reshape(numbers.shape)
        radius = np.hypot(*positions.T)
        gauges = positions[
            np.argsort(radius)[np.linspace(len(radius) / 3, len(radius) / 2, _GAUGES).astype(int)]
        ]
        fields: list[list[Array]] = [[] for _ in problem.stars]
        true: list[list[tuple[Array, Array]]] = [[] for _ in problem.stars]
        for chunk in problem.chunks(problem.spread(_FRAMES)):
            for term in terms(chunk):
                view = term.view
                assert isinstance(view, ExactView)
                closed = np.ones(len(chunk), bool) if term.ruined is None else ~term.ruined
                field = view.light.waves[len(view.light.waves) // 2].field
                fields[term.channel].append(field[np.repeat(closed, len(field) // len(chunk))])
                own = np.zeros(1) if view.light.angles is None else view.light.angles[:: chunk.depth]
                true[term.channel].append(
                    (np.resize(own, len(chunk))[closed], view.trial_images(gauges)[closed])
                )
        self._waves = [_mean_field(np.concatenate(own)) for own in fields]
        self._gains = np.ones(len(fields), np.float32)
        gains = [
            self._gain(c, gauges, *map(np.concatenate, zip(*own, strict=True))) for c, own in enumerate(true)
        ]
        self._gains *= gains * problem.stars / problem.stars.mean()

    def _gain(self, channel: int, gauges: Array, angles: Array, true: Array) -> float:
        """The turbulence's halo under a core adds to the light of the mean field."""
        distinct, which = np.unique(angles, return_inverse=True)
        images = self._images(turn(gauges, distinct).reshape(-1, 2), channel).reshape(
            len(distinct), len(gauges), -1
        )
        return float(np.sum(images[which] * true) / max(np.sum(images[which] ** 2), 1e-30))

    def _beams(self, channel: int, positions: Array, number: int, imager: Imager) -> Array:
        return imager.many(positions, imager.geometry.cast(self._waves[channel]))

    def _images(self, positions: Array, channel: int) -> Array:
        beams = partial(self._beams, channel, positions)
        return self._gains[channel] * self._scene.channels[channel].collected(
            beams, self._scene.faint.tolist()
        )

    def tiles(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Some positions, and the pixels that they light, counted through all channels.

        Then their images (angle, position, pixel), and the share (run, angle) of each in each run.
        """
        cells = np.unique(np.floor(self._positions / _TILE), axis=0, return_inverse=True)[1].ravel()
        for members in (np.flatnonzero(cells == cell) for cell in range(cells.max() + 1)):
            positions = self._positions[members]
            step = _SMEAR / max(float(np.hypot(*positions.T).max()), 1)
            below, part = np.divmod(self._angles / step, 1)
            runs, first = np.indices(below.shape)[0].ravel(), int(below.min())
            places = np.tile(runs, 2), np.r_[below.ravel(), below.ravel() + 1].astype(int) - first
            shares = scipy.sparse.coo_array((np.r_[1 - part.ravel(), part.ravel()], places)).toarray()
            used = np.flatnonzero(shares.any(axis=0))
            images = np.array(
                [
                    np.hstack([self._images(turned, channel) for channel in range(len(self._waves))])
                    for turned in turn(positions, (first + used) * step)
                ],
                np.float32,
            )
            lit = np.flatnonzero((images > _DARK * images.max(axis=(0, 2), keepdims=True)).any(axis=(0, 1)))
            yield (
                members,
                lit,
                images.take(lit, axis=2),
                (shares[:, used] / len(_INSTANTS)).astype(np.float32),
            )


def _mean_field(fields: Array) -> Array:
    """(1, y, x) from (frame, y, x). Frames differ by a piston, which is not seen."""
    pistons = np.tensordot(fields, fields[len(fields) // 2].conj(), 2)
    return np.tensordot(np.exp(-1j * np.angle(pistons)), fields, 1)[None] / len(fields)

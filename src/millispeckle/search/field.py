"""The trial sources of a large field, as all threads of a pass share them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from millispeckle import compiled
from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.model.exact import ExactModel
from millispeckle.model.view import ExactView
from millispeckle.optics.cores import SQUARED, Cores
from millispeckle.optics.imaging import turn

_SMEAR = 0.06  # λ/D by which the farthest position may move among frames that share one angle
_SAMPLE_FRAMES = 64
_PASSED = 0.95  # of a core: where the coronagraph takes more, the core no longer flickers as a free one does
_INNER = (1.4, 8.0)  # λ/D: the least and the most of the radius within which images are exact
_AROUND = 2.5  # λ/D of the camera beyond that radius, on which they are formed
_BATCH = 32
_IMAGES = 64  # whose pixels under one tile stay in the cache


def angle_step(positions: Array) -> float:
    """Radians within which the field counts as standing still."""
    return _SMEAR / max(float(np.hypot(*positions.T).max()), 1)


@dataclass(frozen=True)
class Templates:
    """One channel's trial sources at one angle of the field, for the usual wave."""

    positions: Array
    tiles: list[tuple[Array, Array, Array]]
    passed: Array
    """(position): the share of a core that the coronagraph lets through."""

    def against(self, images: Array, power: int = 1) -> Array:
        """(image, position): Σ template to that power · image."""
        out = np.zeros((len(self.positions), len(images)), images.dtype)
        for start in range(0, len(images), _IMAGES):
            # Whole rows are far quicker to pick than columns.
            by_pixel, own = (
                np.ascontiguousarray(images[start : start + _IMAGES].T),
                out[:, start:][:, :_IMAGES],
            )
            for members, lit, values in self.tiles:
                lit_part = by_pixel.take(lit, axis=0)[None]
                own[members] = compiled.products.each(values if power == 1 else values**power, lit_part)[0]
        return out.T


def _templates(cores: Cores, positions: Array, wanted: Array, step: float, turns: int) -> Templates:
    """Those of the positions that are not `wanted` are zero."""
    positions, squares = turn(positions, np.array([turns * step]))[0], np.zeros(len(positions))
    tiles = [(wanted[members], lit, values) for members, lit, values in cores.tiles(positions[wanted])]
    for members, _, values in tiles:
        squares[members] = np.vecdot(values, values)
    free = cores.placed(cores.usual[SQUARED][..., None] ** 2 * np.ones(cores.pixels, np.float32), positions)
    return Templates(positions, tiles, np.sqrt(np.clip(squares / np.maximum(free, 1e-30), 0, 1)))


class Field:
    """Most positions have `templates`. The `inner` ones, which the coronagraph dims, have exact images."""

    def __init__(self, problem: Problem, theta: Array, positions: Array) -> None:
        assert isinstance(problem.model, ExactModel)
        scene, terms = problem.model.scene(theta), problem.model.at(theta)
        self.step, self.spectrum = angle_step(positions), (problem.stars / problem.stars.mean()).tolist()
        self._shares = scene.faint
        fields: list[list[Array]] = [[] for _ in scene.channels]
        for term in (
            term for chunk in problem.chunks(problem.spread(_SAMPLE_FRAMES)) for term in terms(chunk)
        ):
            assert isinstance(term.view, ExactView)
            fields[term.channel].append(term.view.light.waves[len(self._shares) // 2].field)
        self.cores = [
            Cores(channel, self._shares, np.concatenate(own), *scene.camera)
            for channel, own in zip(scene.channels, fields, strict=True)
        ]
        radius, edge = np.hypot(*positions.T), min(np.abs(axis[[0, -1]]).max() for axis in scene.axes)
        near = np.flatnonzero(radius <= max(min(_INNER[1], edge - 1), radius.min()))
        dimmed = [_templates(cores, positions, near, 0, 0).passed[near] < _PASSED for cores in self.cores]
        reach = radius[near][np.any(dimmed, axis=0)].max(initial=_INNER[0])
        self.inner, outer = np.flatnonzero(radius <= reach), np.flatnonzero(radius > reach)
        self.templates: list[Callable[[int], Templates]] = [
            lru_cache(4)(partial(_templates, cores, positions, outer, self.step)) for cores in self.cores
        ]
        self._positions = positions[self.inner]
        window, self.window = scene.cropped(reach + _AROUND)
        """The pixels on which the exact images lie."""
        self._channels = window.channels

    def exact(self, view: ExactView) -> Array:
        """(frame, inner position, pixel of the window)."""
        light, shares = view.light, self._shares.tolist()
        batches = np.split(self._positions, range(_BATCH, len(self.inner), _BATCH))
        parts = [light.trial_images(batch, self._channels[light.channel], shares) for batch in batches]
        images = np.concatenate(parts, axis=1) * self.spectrum[light.channel]
        return view.scaled(images.swapaxes(0, 1)).swapaxes(0, 1)

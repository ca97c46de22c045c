"""`Scores` for a large field, at little more than the cost of a fit's own pass.

A trial source's image is taken as in `search.field`. Its products with the fit's derivatives come from the
same probes as the Fisher matrix.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from millispeckle.arrays import Array
from millispeckle.model.view import ExactView
from millispeckle.optics.cores import SQUARED, Cores
from millispeckle.recording import Chunk
from millispeckle.search.field import Field, Templates
from millispeckle.search.scores import Scores, third_moments
from millispeckle.solver.accumulator import Accumulator
from millispeckle.solver.probes import WAITING, Listener, Probe
from millispeckle.solver.terms import Term
from millispeckle.solver.weights import Weighted

_FRAMES = 256  # whose products are formed at once
_RUNS = 64  # of frames, whose images may wait


class _Stretch:
    """Sums over one channel's frames at one angle, pixel by pixel."""

    def __init__(self, cores: Cores, templates: Templates, scores: Scores) -> None:
        self._cores, self.templates, self._scores = cores, templates, scores
        self._runs: dict[int, Array] = defaultdict(lambda: np.zeros((2, cores.pixels), np.float32))
        self._rest = np.zeros((2, cores.pixels))
        self._frames: list[tuple[Array, ...]] = []
        self._flicker: list[Array | int] = [0, 0]

    def add(self, runs: Array, cores: Array, strength: Array, images: Array) -> None:
        """`images` is (4, frame, pixel): W r, W, the part of W that is slack, and the third moment."""
        strength, flat = strength.astype(np.float32), self._cores.usual
        for run in np.unique(runs).tolist():
            own = strength * (runs == run)
            self._runs[run] += [own @ images[0], own**2 @ images[1]]
        self._rest += [strength**2 @ images[2], strength**3 @ images[3]]
        mean = strength[:, None, None] * flat
        self._frames.append((cores - mean, cores[SQUARED] ** 2 - mean[SQUARED] ** 2, *images[:2]))
        if len(self._frames) * len(runs) >= _FRAMES:
            self._multiply()
        if len(self._runs) > _RUNS:
            self._place_runs()

    def _multiply(self) -> None:
        if self._frames:
            *changes, pull, weight = map(np.concatenate, zip(*self._frames, strict=True))
            for place, (change, values) in enumerate(zip(changes, (pull, weight), strict=True)):
                self._flicker[place] += np.tensordot(change, values, (0, 0))
        self._frames = []

    def _place_runs(self) -> None:
        if runs := list(self._runs):
            pull, weight = np.stack(list(self._runs.values()), axis=1)
            self._scores.score[runs] += self.templates.against(pull)
            self._scores.own[runs] += self.templates.against(weight, 2)
        self._runs.clear()

    def close(self) -> None:
        """Add all to the scores."""
        self._multiply()
        self._place_runs()
        scores, templates = self._scores, self.templates
        scores.own_slack += templates.against(self._rest[:1], 2)[0]
        scores.third += templates.against(self._rest[1:], 3)[0]
        for power, products in enumerate(self._flicker):
            placed = self._cores.placed(np.asarray(products), templates.positions)
            scores.flicker[power] += templates.passed ** (power + 1) * placed


class QuickScores(Listener):
    """Adds chunks to `scores`, and to the fit's own sums in `fitted`."""

    def __init__(self, field: Field, scores: Scores, fitted: Accumulator, run: int) -> None:
        assert fitted.probes is not None
        self._field, self.scores, self.fitted, self._run = field, scores, fitted, run
        fitted.probes.listener = self
        scores.flicker, scores.probed = np.zeros((2, 2, len(scores.third)))
        self._open: dict[int, tuple[int, _Stretch]] = {}
        self._current: dict[int, tuple[Array, Array]] = {}
        self._exact: dict[int, Array] = {}
        self._heard: dict[tuple[int, int], list[tuple[Array, Array]]] = defaultdict(list)
        self._trials = np.zeros((2, WAITING, len(scores.third)), np.float32)

    def add(self, pairs: Iterable[tuple[Term, Weighted]], chunk: Chunk) -> None:
        """The terms of one chunk."""
        pairs = list(pairs)
        for term, data in pairs:
            self._add(term, data, chunk)
        self.fitted.add(pairs, chunk)
        if len(self._heard) > len(pairs):  # the field has turned
            self._place_probes()

    def _add(self, term: Term, data: Weighted, chunk: Chunk) -> None:
        view, channel, field = term.view, term.channel, self._field
        assert isinstance(view, ExactView)
        light, flat = view.light, field.cores[channel].usual
        cores = light.chunk.expose(field.cores[channel](light.waves[len(light.waves) // 2].field))
        cores = view.scaled(cores.reshape(len(chunk), -1)).reshape(cores.shape) * float(
            field.spectrum[channel]
        )
        strength = np.tensordot(cores, flat, 2) / np.sum(flat**2)
        angles = np.zeros(len(chunk)) if light.angles is None else light.angles[:: light.chunk.depth]
        turns = np.rint(angles / field.step).astype(int)
        self._current[channel] = strength, turns
        spare = data.weight * np.maximum(1 - data.weight * data.variance, 0)
        images = np.array([data.pull, data.weight, spare, third_moments(term, data)], np.float32)
        if len(field.inner):
            self._add_inner(view, images, chunk.rows // self._run)
        for angle in dict.fromkeys(turns.tolist()):
            if channel not in self._open or self._open[channel][0] != angle:
                self._close(channel)
                self._open[channel] = (
                    angle,
                    _Stretch(field.cores[channel], field.templates[channel](angle), self.scores),
                )
            own = slice(None) if (turns == angle).all() else turns == angle
            self._open[channel][1].add(
                chunk.rows[own] // self._run, cores[own], strength[own], images[:, own]
            )

    def _add_inner(self, view: ExactView, images: Array, runs: Array) -> None:
        scores, inner = self.scores, self._field.inner
        exact = self._exact[view.light.channel] = self._field.exact(view).astype(np.float32, copy=False)
        values, square = images.take(self._field.window, axis=2).transpose(1, 2, 0), exact**2
        weights = square @ values[..., 1:3]
        np.add.at(scores.score, (runs[:, None], inner), (exact @ values[..., :1])[..., 0])
        np.add.at(scores.own, (runs[:, None], inner), weights[..., 0])
        scores.own_slack[inner] += weights[..., 1].sum(axis=0)
        scores.third[inner] += (np.multiply(square, exact, out=square) @ values[..., 3:]).sum(axis=(0, 2))

    def _close(self, channel: int) -> None:
        if channel in self._open:
            self._open.pop(channel)[1].close()

    def hear(self, probe: Probe, places: Array) -> None:
        strength, turns = self._current[probe.term.channel]
        both = probe.plain[None] if probe.values is probe.plain else np.array([probe.plain, probe.values])
        if (exact := self._exact.get(probe.term.channel)) is not None:
            trials = exact @ both.take(self._field.window, axis=2).transpose(1, 2, 0)
            self._trials[:, places[:, None], self._field.inner] += trials.transpose(2, 0, 1)
        for angle in np.unique(turns).tolist():
            own = turns == angle
            self._heard[probe.term.channel, angle].append((places[own], both[:, own] * strength[own, None]))

    def _place_probes(self) -> None:
        for (channel, angle), parts in self._heard.items():
            places, values = np.concatenate([one for one, _ in parts]), np.hstack([one for _, one in parts])
            trials = self._field.templates[channel](angle).against(values.reshape(-1, values.shape[-1]))
            self._trials[:, places] += trials.reshape(len(values), len(places), -1)
        self._heard.clear()

    def flush(self, scores: Array, weight: float) -> None:
        self._place_probes()
        trials = self._trials[:, : len(scores)]
        self.scores.probed += weight * np.einsum("knp,knp->kp", trials, trials)
        self.scores.cross += trials[1].T @ (weight * scores).astype(np.float32)
        self._trials[:] = 0

    def close(self) -> None:
        """After the last chunk."""
        for channel in list(self._open):
            self._close(channel)

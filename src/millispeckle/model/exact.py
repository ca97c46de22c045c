"""The full physics: μ = S |C[w e^{jφ_u}]|² + Σ f_i |C[w e^{jφ_u} t_i]|² + background."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from millispeckle.arrays import Array
from millispeckle.model.correction import Correction, Scatter
from millispeckle.optics.coronagraphs.base import ON_AXIS
from millispeckle.optics.grid import pupil_grid
from millispeckle.optics.imaging import Imager, intensity
from millispeckle.optics.timeline import Timeline
from millispeckle.recording import Chunk
from millispeckle.solver.terms import Columns, Term, pull, stack
from millispeckle.solver.unknowns import Unknowns

# In single precision, a source below this share of the star's flux is left out of the derivatives by the
# aberration. They change by about that share; the mean keeps every source, so the fit stays unbiased.
_FAINT = 1e-3


class ExactModel:
    """`modes` is (direction, y, x); `positions` holds the point sources, then any cells of the sky."""

    def __init__(
        self,
        unknowns: Unknowns,
        imagers: list[Imager],
        timeline: Timeline,
        modes: Array,
        positions: Array,
        stars: Array,
        background: float,
        correction: Correction | None = None,
    ) -> None:
        self.unknowns, self.imagers, self.timeline = unknowns, imagers, timeline
        self.positions, self.stars, self.correction = positions, stars, correction
        self.background = np.full(len(imagers), background)
        self.modes = imagers[0].cast(modes)
        self.doubled_modes = np.repeat(self.modes, 2, axis=-1)
        self.correlated = correction is not None

    def at(self, theta: Array) -> Callable[[Chunk], Iterator[Term]]:
        unknowns = self.unknowns
        coefficients = theta[unknowns["coefficient"]]
        if "coefficient_imag" in unknowns:
            coefficients = coefficients + 1j * theta[unknowns["coefficient_imag"]]
        maps = np.tensordot(self.imagers[0].cast(coefficients), self.modes, 1)
        positions = np.vstack([ON_AXIS, self.positions])
        if "position" in unknowns:
            positions[1 : 1 + len(unknowns["position"])] = theta[unknowns["position"]]
        places = np.hstack([unknowns[part] for part in ("flux", "sky") if part in unknowns])
        fluxes = np.column_stack([unknowns.value(theta, "star", self.stars), theta[places]])
        background = unknowns.value(theta, "background", self.background)
        states = [
            _State(
                channel,
                maps,
                positions,
                fluxes[channel].astype(imager.real),
                places[channel],
                float(background[channel]),
                self.correction.at(theta, channel) if self.correction else None,
            )
            for channel, imager in enumerate(self.imagers)
        ]
        return lambda chunk: (term for state in states for term in self._terms(state, chunk))

    def _terms(self, state: "_State", chunk: Chunk) -> Iterator[Term]:
        if state.scatter is None:
            view = ExactView(self, state, chunk, chunk.phase)
            yield Term(state.channel, view, view)
            return
        phases = state.scatter.split(chunk)
        views = [ExactView(self, state, chunk, phase, copy) for copy, phase in enumerate(phases)]
        for view, partner in zip(views, reversed(views), strict=True):
            variance = state.scatter.variance(chunk.expose(view.light), float(state.fluxes[0]), chunk.depth)
            yield Term(state.channel, view, partner, variance + state.background, 1 / len(views))


@dataclass(frozen=True)
class _State:
    """One channel at fixed parameters. The star comes first in `positions` and `fluxes`."""

    channel: int
    maps: Array
    positions: Array
    fluxes: Array
    flux_places: Array
    background: float
    scatter: Scatter | None


class ExactView:
    """See `model.View`."""

    def __init__(self, model: ExactModel, state: _State, chunk: Chunk, phase: Array, copy: int = 0) -> None:
        self._model, self._state, self._chunk = model, state, chunk
        self._imager = imager = model.imagers[state.channel]
        self._angles = model.timeline.angles(chunk)
        entering = imager.enter(phase, model.timeline.static(state.maps, chunk))
        self._field = state.scatter.coherent(entering) if state.scatter else entering
        self._beams = imager.towards(state.positions, self._angles)(self._field)
        self._images = intensity(self._beams)
        self.light = state.fluxes @ self._images
        """(sensor frame, pixel): the light that the sensor's record accounts for."""
        faint = _FAINT * state.fluxes[0] if imager.real is np.float32 else 0
        self._bright = np.r_[0, 1 + np.flatnonzero(np.abs(state.fluxes[1:]) > faint)]
        total = self.light
        if state.scatter:
            bright = (
                state.positions[self._bright],
                state.fluxes[self._bright],
                self._angles,
                imager.real is np.float32,
            )
            total = total + state.scatter.halo(
                entering, chunk, copy, lambda field: imager.light(field, *bright)
            )
        self.mean = chunk.expose(total) + state.background

    def trial_images(self, positions: Array) -> Array:
        """(frame, position, pixel): ∂mean/∂flux for further sources at (position, xy)."""
        propagator = self._imager.towards(positions, self._angles, self._imager.real is np.float32)
        return self._chunk.expose(intensity(propagator(self._field)))

    def _plain_columns(self) -> Columns:
        """The derivatives by everything but the aberration."""
        unknowns, state = self._model.unknowns, self._state
        images = self._images.swapaxes(0, 1)
        columns = [(state.flux_places, images[1:])]
        if "star" in unknowns:
            star = images[:1] + (state.scatter.mean_halo if state.scatter else 0)
            columns.append((unknowns["star"][[state.channel]], star))
        if "background" in unknowns:
            columns.append((unknowns["background"][[state.channel]], np.ones_like(images[:1])))
        if "position" in unknowns:
            columns.append(
                (unknowns["position"].T.ravel(), self._position_columns(len(unknowns["position"])))
            )
        if state.scatter:
            columns += state.scatter.columns(self.light, float(state.fluxes[0]))
        return columns

    def _position_columns(self, count: int) -> Array:
        imager, sources = self._imager, slice(1, 1 + count)
        propagator = imager.towards(self._state.positions[sources], self._angles)
        lever = self._beams[:, sources].conj() * (
            4j * np.pi * imager.scale * self._state.fluxes[sources, None]
        )
        by_x, by_y = (
            (lever * propagator(self._field * imager.cast(r))).real
            for r in pupil_grid(imager.geometry.pixels)
        )
        if self._angles is not None:
            cos, sin = (f(self._angles)[:, None, None].astype(imager.real) for f in (np.cos, np.sin))
            by_x, by_y = cos * by_x + sin * by_y, cos * by_y - sin * by_x
        return np.concatenate([by_x, by_y], axis=1).swapaxes(0, 1)

    def _lever(self) -> Array:
        """Z, for which a small change δ of the aberration changes the light by Re Σ_source Z C[δ · field]."""
        fluxes = self._state.fluxes[self._bright, None]
        return self._beams[:, self._bright].conj() * (2j * self._imager.scale * fluxes)

    def _parts(self) -> list[tuple[Array, Callable[[Array], Array]]]:
        """Places of the real and the imaginary coefficients, each with its part of Z C[ψ field]."""
        unknowns = self._model.unknowns
        shares = {"coefficient": np.real, "coefficient_imag": lambda z: -z.imag}
        return [(unknowns[part], share) for part, share in shares.items() if part in unknowns]

    def _splines(self) -> Array:
        return self._model.timeline.splines(np.repeat(self._chunk.numbers, self._chunk.depth))

    @cached_property
    def _jacobian(self) -> tuple[Array, Array]:
        real, modes = self._imager.real, self._model.doubled_modes
        propagator = self._imager.towards(
            self._state.positions[self._bright], self._angles, real is np.float32
        )
        lever, parts = self._lever(), self._parts()
        by_mode = np.empty((len(parts), len(modes), *self.light.shape), real)
        field, scratch = self._field.view(real), np.empty_like(self._field)
        for index, mode in enumerate(modes):
            np.multiply(field, mode, out=scratch.view(real))
            change = propagator(scratch)
            change *= lever
            change = change[:, 0] if len(self._bright) == 1 else change.sum(axis=1)
            for part, (_, share) in enumerate(parts):
                by_mode[part, index] = share(change)
        columns, splines = self._plain_columns(), self._splines().astype(real)
        for (places, _), values in zip(parts, by_mode, strict=True):
            for knot in np.flatnonzero(splines.any(axis=0)):
                columns.append(
                    (places[knot], values if len(places) == 1 else values * splines[:, knot, None])
                )
        return stack(columns, self._chunk, self.light)

    def jacobian(self) -> tuple[Array, Array]:
        return self._jacobian

    def pullback(self, values: Array) -> Array:
        """One adjoint transform gives the derivatives by all modes."""
        values, modes = self._chunk.spread(values), self._model.modes
        score = pull(self._plain_columns(), values, len(self._model.unknowns))
        if len(modes):
            propagator = self._imager.towards(self._state.positions[self._bright], self._angles)
            back = propagator.adjoint((self._lever() * values[:, None]).conj())
            np.conjugate(back, out=back)
            back *= self._field
            real = self._imager.real
            by_knot = (self._splines().T.astype(real) @ back.reshape(len(back), -1).view(real)).view(
                back.dtype
            )
            for places, share in self._parts():
                score[places] = np.ascontiguousarray(share(by_knot)) @ modes.reshape(len(modes), -1).T
        return score

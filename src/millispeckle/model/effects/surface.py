"""What the aberrations ahead of the coronagraph and behind it share: modes, priors and results."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.aberration import Surface
from millispeckle.errors import InputError
from millispeckle.instrument.aberration import Basis, per_mode, true_map
from millispeckle.model.chain import Plane
from millispeckle.model.derivatives import Derivative, Phases
from millispeckle.model.effects.base import GEOMETRY_TRUST, Effect, Mixing, Values
from millispeckle.model.estimates import Estimates, Result
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.optics.bases.frame import ModeFrame, project
from millispeckle.solver.unknowns import Tunable, Unknowns

_FIRST_PRIOR = 0.1  # rad rms in each mode, until the evidence chooses
_LOW_ORDERS, _WIDENING = 20, 2
_PRIOR_DECADES = (-2, 6)  # of its precision: from 1 rad to 1e-4


class SurfaceEffect(Effect):
    """The solver has the coefficients in an orthonormal frame, and users have them for their own modes."""

    plane: Plane
    key: str
    """Of its section in the config."""
    letter: str
    """That starts the names of its unknowns."""
    prefix: str
    """That starts the names of its parts and its results."""
    surface: Surface
    knots = 1
    kinds: tuple[str, ...] = ("",)

    @property
    def downstream(self) -> bool:
        """Whether it has the modes and the aperture of the stop."""
        return self.plane is Plane.STOP

    @property
    def basis(self) -> Basis:
        return self.instrument.basis(self.downstream)

    @cached_property
    def frame(self) -> ModeFrame:
        return self.instrument.frame(self.downstream)

    @property
    def parts(self) -> list[str]:
        """That of the phase, and any of the imaginary part."""
        return [f"{self.prefix}coefficient{kind}" for kind in self.kinds]

    def adopt(self, to_modes: Array) -> None:
        """Take a stored frame of modes, since another machine may turn its eigenvectors differently."""
        if to_modes.shape != self.frame.to_modes.shape:
            raise InputError(
                f"{self.key}.modes: they differ from those of the saved fit; restore their files"
            )
        self.frame = replace(self.frame, to_modes=to_modes)

    def _widths(self) -> Array | None:
        prior, count = self.surface.prior_rms, len(self.basis.names)
        if prior is None:
            return None
        return per_mode(
            prior if isinstance(prior, tuple) else [prior] * count, count, f"{self.key}.prior_rms"
        )

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        count, widths = len(self.basis.names) if by_mode else len(self.frame), self._widths()
        knots = [f"_t{j}" for j in range(self.knots)] if self.knots > 1 else [""]
        for part, kind in zip(self.parts, self.kinds, strict=True):
            names = [[f"{self.letter}_{k}{kind}{j}" for k in range(count)] for j in knots]
            unknowns.add(part, names, 0, 1, trust=GEOMETRY_TRUST)
            if by_mode:
                continue
            if widths is not None:
                scaled = self.frame.to_modes / widths[:, None]
                for places in unknowns[part]:
                    unknowns.constrain(places, scaled.T @ scaled)
            elif auto := self.basis.auto:
                # Real flaws are far larger in the low orders, and one width for all would shrink those.
                low = _LOW_ORDERS if auto > 2 * _LOW_ORDERS and not kind else 0
                self.tune(unknowns, part, self.frame.to_modes[low - auto :])
                if low:
                    # Weights under a learnt halo overstate the noise, so the evidence finds too little.
                    widening = _WIDENING if self.experiment.learns_sensor(self.estimator) else 1
                    self.tune(unknowns, part, self.frame.to_modes[-auto : low - auto], "_low", widening)

    def tune(
        self, unknowns: Unknowns, part: str, combinations: Array, name: str = "", widening: float = 1
    ) -> None:
        """Give those of (combination, direction) one width, which the evidence chooses."""
        precision = np.kron(np.eye(self.knots), combinations.T @ combinations / _FIRST_PRIOR**2)
        places, rank = unknowns[part].ravel(), len(combinations) * self.knots
        unknowns.tunable[part + name] = Tunable(
            places, precision, rank, _PRIOR_DECADES, rough=True, widening=widening
        )

    def mixing(self) -> Iterator[Mixing]:
        """What no image reveals is known only as well as the prior knows it."""
        frame, widths = self.frame, self._widths()
        narrowing = np.ones(len(frame.rms)) if widths is None else np.minimum(widths * frame.rms, 1)
        for part in self.parts:
            yield Mixing(part, frame.to_modes, frame.unknowable * np.outer(narrowing, narrowing))

    def true_coefficients(self, count: int) -> Array:
        """(knot, listed mode): the part of the truth that the config gives as coefficients."""
        truth = self.surface.truth
        return per_mode(truth if isinstance(truth, tuple) else None, count, f"{self.key}.truth")[None]

    def _true_map(self) -> Array:
        truth, plane = self.surface.truth, self.instrument.plane(self.downstream)
        return self.instrument.once(
            lambda: true_map(truth, self.experiment, plane, self.key),
            self.key,
            truth,
            self.experiment.coronagraph,
        )

    def true_maps(self) -> Array:
        """(knot, y, x) in radians; complex only where there is an amplitude error."""
        listed = self.instrument.basis(self.downstream, auto=False).maps
        coefficients = self.true_coefficients(len(listed))
        if not coefficients.imag.any():
            coefficients = coefficients.real
        return np.tensordot(coefficients, listed, 1) + self._true_map()

    def true_values(self, by_mode: bool) -> Array:
        """(knot, mode), complex. A map counts by its projection on the modes."""
        plane, frame, auto = self.instrument.plane(self.downstream), self.frame, self.basis.auto
        if not by_mode:
            return project(frame, self.true_maps(), plane)
        listed = np.pad(self.true_coefficients(len(self.basis.names) - auto), ((0, 0), (0, auto)))
        return listed + frame.to_modes @ project(frame, self._true_map(), plane)

    def truth(self, by_mode: bool) -> Values:
        values = self.true_values(by_mode)
        return dict(zip(self.parts, (values.real, values.imag), strict=False))

    def maps(self, scene: Scene, values: Values) -> Array:
        """(knot, y, x): the fitted aberration."""
        real, *imaginary = (values[part].astype(scene.real) for part in self.parts)
        return np.tensordot(real + 1j * imaginary[0] if imaginary else real, self.frame.maps(scene.real), 1)

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        if len(self.frame):
            modes = self.frame.directions(light.scene.real)
            real, *imaginary = (unknowns[part] for part in self.parts)
            yield Phases(real, modes, imaginary[0] if imaginary else None, self.plane)

    def mean_map(self, fit: Estimates, part: str) -> Array:
        """(y, x): the fitted aberration, averaged over time."""
        in_time = fit.timeline.mean_splines() if self.knots > 1 else np.ones(1)
        return np.tensordot(in_time @ fit[part], self.basis.maps, 1)

    def rms(self, fit: Estimates) -> float:
        """Of the fitted phase over its aperture, in radians."""
        weight, phase = np.abs(self.instrument.plane(self.downstream)) ** 2, self.mean_map(fit, self.parts[0])
        return float(np.sqrt(np.cov(phase.ravel(), aweights=weight.ravel(), ddof=0)))

    def size(self, fit: Estimates) -> tuple[float, float]:
        """The true rms that is to be expected, which the fitted map's falls short of, and its error."""
        in_time = fit.timeline.mean_splines() if self.knots > 1 else np.ones(1)
        places, weight = fit.unknowns[self.parts[0]], np.abs(self.instrument.plane(self.downstream)) ** 2
        onto = np.kron(in_time[:, None], project(self.frame, self.basis.maps, np.sqrt(weight)))
        mean, spread = (
            fit.values[places.ravel()] @ onto,
            onto.T @ fit.covariance[np.ix_(places.ravel(), places.ravel())] @ onto,
        )
        square = mean @ mean + np.trace(spread)
        variance = 4 * mean @ spread @ mean + 2 * np.sum(spread**2)
        return float(np.sqrt(square)), float(np.sqrt(max(variance, 0) / max(4 * square, 1e-300)))

    def results(self, fit: Estimates) -> dict[str, Result]:
        if not self.fitted:
            return {}
        name, out = self.prefix, dict[str, Result]()
        mode, where = f"{name}mode", " behind the coronagraph" * self.downstream
        out[mode] = Result((mode,), np.arange(len(self.basis.names)), "number of the mode")
        out[f"{mode}_name"] = Result((mode,), np.array(self.basis.names, str), "name of the mode")
        for part, kind, meaning in zip(self.parts, self.kinds, ("phase", "imaginary part"), strict=False):
            places = fit.unknowns[part]
            dims, places = ((mode, "knot"), places.T) if self.knots > 1 else ((mode,), places[0])
            value, error = fit.measured(part, places, f"coefficient ({meaning})", "rad", dims).values()
            out[f"{name}coefficients{kind}"], out[f"{part}_sigma"] = value, error
            picture = self.mean_map(fit, part)
            out[f"{name}aberration{kind}"] = Result(
                ("y", "x"), picture, f"static aberration{where} ({meaning})", "rad"
            )
            if part in fit.strengths:
                low = _LOW_ORDERS / self.basis.auto if f"{part}_low" in fit.strengths else 0
                variance = (1 - low) / fit.strengths[part] + low / fit.strengths.get(f"{part}_low", 1)
                width = _FIRST_PRIOR * variance**0.5
                out[f"{name}prior_rms{kind}"] = Result(
                    (), width, f"learnt width of the prior ({meaning})", "rad"
                )
        rms, spread = self.size(fit)
        out[f"{name}aberration_rms"] = Result((), rms, f"rms of the static aberration{where}", "rad")
        out[f"{name}aberration_rms_sigma"] = Result((), spread, "its standard error", "rad")
        path = out[f"{name}aberration"].values * self.experiment.wavelength_nm / (2 * np.pi)
        out[f"{name}aberration_nm"] = Result(
            ("y", "x"), path, f"static aberration{where} as optical path", "nm"
        )
        return out

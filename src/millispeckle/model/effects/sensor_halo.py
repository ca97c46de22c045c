"""The light that is scattered by whatever phase the record cannot tell: a halo, and a dimming of the rest."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from millispeckle.arrays import Array
from millispeckle.instrument.camera import camera_reach
from millispeckle.model.derivatives import Derivative, Images, Patterns
from millispeckle.model.effects.base import GEOMETRY_TRUST, Effect, Values
from millispeckle.model.effects.star_flux import StarFlux
from millispeckle.model.estimates import Estimates, Result
from millispeckle.model.halo import LearntHalo
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.optics.halo import DETAIL, HaloTerms, Imaged
from millispeckle.optics.pixels import Resampled
from millispeckle.solver.unknowns import Tunable, Unknowns

_USUAL = 1e-3  # rad² in a square cycle per pupil: the priors' width, until the evidence chooses
_DECADES = (-3, 7)
_WIDENING = 2  # a real halo has a few bright spots, which the best Gaussian prior would flatten
_HIDDEN = 0.05  # the loosest that a ring is held, over one in plain view
_DIMMING_PRIOR = 0.3  # rad², on the variance's slope with the seeing


class SensorHalo(Effect):
    """Both follow the seeing: the halo by rings of its own, which keeps it linear in all its unknowns."""

    detail = DETAIL

    def setup(self) -> None:
        self.fitted = self.experiment.learns_sensor(self.estimator)
        # Only the star's known flux tells how much light is scattered past the camera.
        self.beyond = not StarFlux(self.instrument, self.estimator).fitted

    @cached_property
    def terms(self) -> HaloTerms:
        dipole = self.experiment.calibrates("scintillation")
        return HaloTerms(camera_reach(self.experiment), self.experiment.pupil.pixels, self.detail, dipole)

    @cached_property
    def _seen(self) -> Array:
        scene, channel = Scene.nominal(self.instrument), len(self.stars) // 2
        return self._sampled(scene, channel).seen

    def _sampled(self, scene: Scene, channel: int) -> Imaged:
        """A halo is too smooth to need every wavelength, or to feel a small flaw of the coronagraph."""
        return self.instrument.once(
            lambda: self.terms.imaged(scene.imagers_of(channel, None), scene.faint.tolist()),
            "halo",
            self.experiment.coronagraph,
            camera_reach(self.experiment),
            len(self.terms.names),
            scene.samples(channel),
            scene.faint.tobytes(),
        )

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        orders = self.terms.orders
        unknowns.add("halo", [f"halo_{name}" for name in self.terms.names], 0, 10)
        rings, pattern = unknowns["halo"][orders == 0], unknowns["halo"][orders > 1]
        unknowns.add("halo_slope", [f"halo_swing_{name}" for name in self.terms.names[: len(rings)]], 0, 10)
        # Rings that the coronagraph hides can be far brighter, and must not set the others' smoothness.
        seen, whole = self._variances[: len(rings)], self.terms.variances(np.ones_like(self._seen))
        shown = np.maximum.accumulate(seen / np.maximum(whole[: len(rings)], 1e-30))
        held = np.maximum(shown[:-1, None] / shown[-1], _HIDDEN) / _USUAL
        steps = np.kron(np.eye(2), held * np.diff(np.eye(len(rings)), axis=0))
        places = np.r_[rings, unknowns["halo_slope"]]
        prior = partial(Tunable, decades=_DECADES, rough=True, twice=True, widening=_WIDENING)
        unknowns.tunable["halo_rings"] = prior(places, steps.T @ steps, len(steps))
        precision = np.diag(orders[orders > 1] / _USUAL) ** 2
        if len(pattern):
            unknowns.tunable["halo_pattern"] = prior(pattern, precision, len(pattern))
        if len(dipoles := unknowns["halo"][orders == 1]):
            unknowns.tunable["halo_dipole"] = prior(dipoles, np.eye(len(dipoles)) / _USUAL**2, len(dipoles))
        unknowns.add("dimming", "dimming_swing", 0, 10, stride=0.3)
        unknowns.constrain(unknowns["dimming"].reshape(1), np.array([[_DIMMING_PRIOR**-2]]))
        if self.beyond:
            unknowns.add("beyond", "variance_beyond", 0, 3, stride=0.5)
        # The halo lights the darkest pixels, so the Fisher matrix no longer follows a flux.
        unknowns.trust[:] = GEOMETRY_TRUST
        unknowns.lagging = True  # the slopes of the halo and of the dimming nearly cancel

    def inherit(self, theta: Array, unknowns: Unknowns, old: Values) -> None:
        if "halo" not in old and "background" in old and "star" in old:  # a flat background stood in for it
            level = self.experiment.camera.background
            share = np.mean(np.abs(old["background"] - level) / old["star"])
            theta[unknowns["halo"][self.terms.orders == 0]] = share * self.experiment.sampling**2
            if "background" in unknowns:
                theta[unknowns["background"]] = level
        if "beyond" in old and not self.beyond:
            for part, power in (("star", -1), ("flux", -1), ("halo", 1), ("halo_slope", 1)):
                theta[unknowns[part]] *= np.exp(power * old["beyond"])

    def truth(self, by_mode: bool) -> Values:
        return dict.fromkeys(("halo", "halo_slope", "dimming", "beyond"), np.array(np.nan)) if by_mode else {}

    def stage(self, scene: Scene, values: Values) -> None:
        if self.fitted:
            scene.sensor.halo = partial(self._halo, values)

    def _halo(self, values: Values, scene: Scene, channel: int) -> LearntHalo:
        sampled, pixels = self._sampled(scene, channel), scene.channels[channel].pixels
        images, rings = pixels.collect(sampled.images), self.terms.orders == 0
        if scene.mask_shift.any():  # its asymmetry has the tilt ahead of the mask, but not that behind it
            assert isinstance(pixels, Resampled)
            moves = (scene.mask_shift * scene.sampling).astype(scene.real)
            images = images + np.tensordot(moves, pixels.by_star(sampled.images), 1)
        sizes = np.array([values["halo"], values["halo"] * rings, np.zeros(len(images))])
        sizes[2, rings] = values["halo_slope"]
        usual, isotropic, by_seeing = sizes.astype(scene.real) @ images
        asymmetry = sampled.asymmetry()
        by_mode = pixels.collect(asymmetry.images(self.terms.image(values["halo"] @ self.terms.spectra)))
        variances = self._variance(values), float(values["dimming"])
        return LearntHalo(
            images, images[rings], usual, isotropic, by_seeing, by_mode, asymmetry.projectors, variances
        )

    def _variance(self, values: Values) -> float:
        return float(values["halo"] @ self._variances + values.get("beyond", 0))

    @cached_property
    def _variances(self) -> Array:
        return self.terms.variances(self._seen)

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        """No derivative has the halo's asymmetry, which hardly changes the curvature. The mean has it."""
        halo, chunk, star = light.halo, light.chunk, light.fluxes[0]
        assert isinstance(halo, LearntHalo)
        dimming = light.optics.pixels.collect(-light.fluxes @ light.intensity.moment(2))
        by_variance, seeing = chunk.expose(dimming), light.record.seeing[:, None]
        shared = self._variances.astype(dimming.dtype), by_variance
        yield Patterns(unknowns["halo"], halo.terms, np.full((len(chunk), 1), star), shared)
        yield Patterns(unknowns["halo_slope"], halo.rings, star * chunk.expose(np.expm1(seeing)))
        yield Images(unknowns["dimming"].reshape(1), chunk.expose(dimming * seeing)[None])
        if self.beyond:
            yield Images(unknowns["beyond"].reshape(1), by_variance[None])

    def results(self, fit: Estimates) -> dict[str, Result]:
        if not self.fitted:
            return {}
        terms, dims = self.terms, ("cycles_y", "cycles_x")
        spectrum = np.where(self._seen | self._seen[::-1], fit["halo"] @ terms.spectra, np.nan)
        share = np.exp(-self._variance(fit.unknowns.values(fit.values)))
        return {
            "error_spectrum": Result(
                dims, terms.image(spectrum), "power of the unseen phase", "rad^2/cycle^2"
            ),
            "error_rms": Result(
                (),
                max(float(fit["halo"] @ self._variances), 0) ** 0.5,
                "unseen phase within the field",
                "rad",
            ),
            "unscattered_share": Result(
                (), share, "share of the light that the unseen phase leaves in place"
            ),
            "cycles_y": Result(dims[:1], terms.y, "spatial frequency along y", "cycles/pupil"),
            "cycles_x": Result(dims[1:], terms.x, "spatial frequency along x", "cycles/pupil"),
        }

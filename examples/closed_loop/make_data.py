"""Record a closed adaptive-optics loop and a Lyot coronagraph with HCIPy alone, as FITS files.

    python make_data.py FOLDER [--frames N] [--seed N] [--sensor NAME] [--photons N] [--swing SHARE]

A 3.6 m telescope looks through two layers of turbulence. A modulated pyramid or a Shack-Hartmann sensor,
with photon noise, drives a 14 x 14 mirror at 1 kHz. The science arm adds a static aberration that the sensor
cannot see.
Nothing here comes from millispeckle, so the files test its conventions as well as its physics.
"""

import argparse
from pathlib import Path

import hcipy as hp
import numpy as np
from astropy.io import fits

DIAMETER = 3.6
PIXELS = 48
SCIENCE = 1250e-9
SENSING = 850e-9
PERIOD = 1e-3
SETTLING = 30  # frames that the loop takes to close, which are not recorded
HEAD_START = 3  # the telemetry starts this many frames before the camera

STAR_FLUX = 1e5  # photons per frame through the pupil
PLANET = {"x": 2.4, "y": -2.0, "flux": 30.0}
ZERNIKES_NM = {4: 12, 5: -9, 6: 7, 7: 10, 8: -6, 9: 5, 10: -8, 11: 9, 12: -4, 13: 6, 14: 3, 15: -5}

DETECTOR = (28, 30)  # rows, columns
STAR_PIXEL = (14.8, 13.3)  # x, y
PLATE_SCALE_MAS = 24.0
GAIN, BIAS, READ_NOISE = 0.5, 200, 1.0  # electrons per count, counts, electrons
SWING_FRAMES = 700  # in which the seeing goes up and down once

GRID = hp.make_pupil_grid(PIXELS, DIAMETER)
PUPIL = hp.evaluate_supersampled(hp.make_obstructed_circular_aperture(DIAMETER, 0.2, 4, 0.04), GRID, 8)
STOP = hp.evaluate_supersampled(hp.make_obstructed_circular_aperture(0.88 * DIAMETER, 0.36, 4, 0.15), GRID, 8)


def wavefront(path_difference: np.ndarray, wavelength: float, photons: float) -> hp.Wavefront:
    """Light just behind the pupil."""
    light = hp.Wavefront(PUPIL * np.exp(2j * np.pi * path_difference / wavelength), wavelength)
    light.total_power = photons
    return light


class Sensor:
    """A linear reconstructor, calibrated on the mirror's own pokes."""

    PHOTONS, DAMPING = 2e4, 0.02

    def __init__(self, mirror: hp.DeformableMirror) -> None:
        self.reference = self.signal(self.image(GRID.zeros()))
        poke = 0.01 * SENSING
        poked = [self.signal(self.image(poke * mode)) for mode in mirror.influence_functions]
        self.interaction = np.transpose(poked - self.reference) / poke
        self.reconstructor = hp.inverse_tikhonov(self.interaction, self.DAMPING)

    def image(self, path_difference: np.ndarray) -> np.ndarray:
        """The share of the light on each pixel."""
        raise NotImplementedError

    def signal(self, image: np.ndarray) -> np.ndarray:
        """What the reconstructor gets."""
        return image / image.sum()

    def measure(self, path_difference: np.ndarray, photons: float, rng: np.random.Generator) -> np.ndarray:
        """The residual as heights of the mirror's influence functions."""
        counts = rng.poisson(photons * self.image(path_difference))
        return self.reconstructor @ (self.signal(counts) - self.reference)


class Pyramid(Sensor):
    """Modulated at 3 λ/D, with 24 pixels across each image of the pupil."""

    def __init__(self, mirror: hp.DeformableMirror) -> None:
        detector = hp.make_pupil_grid(2 * PIXELS, 2 * DIAMETER)
        optics = hp.PyramidWavefrontSensorOptics(GRID, detector, DIAMETER, DIAMETER, SENSING, q=2)
        self.optics = hp.ModulatedPyramidWavefrontSensorOptics(optics, 3 * SENSING / DIAMETER, 12, True)
        super().__init__(mirror)

    def image(self, path_difference: np.ndarray) -> np.ndarray:
        power = sum(step.power for step in self.optics(wavefront(path_difference, SENSING, 1)))
        binned = np.asarray(hp.subsample_field(power, 2, statistic="sum"))
        return binned / binned.sum()


class ShackHartmann(Sensor):
    """16 lenslets across, with 6 x 6 pixels of 0.5 λ/d behind each, and no filter against aliasing."""

    LENSLETS, PHOTONS, DAMPING = 16, 2e5, 0.05

    def __init__(self, mirror: hp.DeformableMirror) -> None:
        lenslet, spot = (
            hp.make_pupil_grid(PIXELS // self.LENSLETS, 1),
            hp.make_uniform_grid([6, 6], [3, 3]),
        )
        lens, samples = hp.FraunhoferPropagator(lenslet, spot), np.eye(lenslet.size)
        self.to_spot = np.array(
            [lens(hp.Wavefront(hp.Field(one, lenslet))).electric_field for one in samples]
        )
        self.places, light = spot.points, self.by_lenslet(PUPIL**2).sum(axis=1)
        self.lit = light > 0.3 * light.max()
        super().__init__(mirror)

    def by_lenslet(self, values: np.ndarray) -> np.ndarray:
        """(lenslet, sample)."""
        blocks = np.asarray(values).reshape(self.LENSLETS, PIXELS // self.LENSLETS, self.LENSLETS, -1)
        return blocks.swapaxes(1, 2).reshape(self.LENSLETS**2, -1)

    def image(self, path_difference: np.ndarray) -> np.ndarray:
        fields = self.by_lenslet(wavefront(path_difference, SENSING, 1).electric_field)
        spots = np.abs(fields[self.lit] @ self.to_spot) ** 2
        return spots / spots.sum()

    def signal(self, image: np.ndarray) -> np.ndarray:
        """The spots' moments, over the mean light in a lenslet."""
        return (image @ self.places).ravel() / image.sum(axis=1).mean()


SENSORS = {"pyramid": Pyramid, "shack_hartmann": ShackHartmann}


def deformable_mirror() -> hp.DeformableMirror:
    """Flat."""
    return hp.DeformableMirror(hp.make_gaussian_influence_functions(GRID, 14, DIAMETER / 13))


def close_loop(
    frames: int,
    rng: np.random.Generator,
    optics: Sensor,
    photons: float = 0,
    swing: float = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """The true residual (frame, sample) and the error signal (frame, actuator), in metres of path."""
    strength = hp.Cn_squared_from_fried_parameter(0.17, 500e-9)
    layers = [
        hp.InfiniteAtmosphericLayer(GRID, share * strength, 20, np.array(wind), seed=rng.integers(2**32))
        for share, wind in [(0.6, (9.0, 4.0)), (0.4, (-8.0, 20.0))]
    ]
    mirror = deformable_mirror()
    true, sensed = [], []
    pending = np.zeros(mirror.num_actuators)
    for frame in range(SETTLING + frames):
        for layer in layers:
            layer.t = frame * PERIOD
        seeing = 1 + swing * np.sin(2 * np.pi * frame / SWING_FRAMES)
        residual = seeing ** (5 / 6) * sum(layer.phase_for(2 * np.pi) for layer in layers) + mirror.opd
        # A measurement reaches the mirror two frames later. Reflection doubles the surface.
        mirror.actuators = 0.995 * mirror.actuators - 0.4 * pending / 2
        pending = optics.measure(residual, photons or optics.PHOTONS, rng)
        true.append(residual)
        sensed.append(pending)
    return np.array(true[SETTLING:]), np.array(sensed[SETTLING:])


def static_aberration() -> np.ndarray:
    """In metres of path."""
    modes = [hp.zernike_noll(noll, DIAMETER, GRID, radial_cutoff=False) for noll in ZERNIKES_NM]
    return 1e-9 * np.array(list(ZERNIKES_NM.values())) @ np.array(modes)


def expose(paths: np.ndarray, rng: np.random.Generator, planet: float = PLANET["flux"]) -> np.ndarray:
    """Detector counts (frame, row, column) of the star and the planet behind the coronagraph."""
    resolution = SCIENCE / DIAMETER
    mask_grid = hp.make_focal_grid(16, 2.5, spatial_resolution=resolution)
    mask = 1 - hp.evaluate_supersampled(hp.make_circular_aperture(4 * resolution), mask_grid, 8)
    coronagraph = hp.LyotCoronagraph(GRID, mask, STOP)
    pixel = np.radians(PLATE_SCALE_MAS / 3.6e6)
    detector = hp.CartesianGrid(
        hp.RegularCoords([pixel, pixel], DETECTOR[::-1], -pixel * np.array(STAR_PIXEL))
    )
    camera = hp.FraunhoferPropagator(GRID, detector)
    tilt = resolution * (PLANET["x"] * GRID.x + PLANET["y"] * GRID.y)
    photons = [
        camera(coronagraph(wavefront(path, SCIENCE, STAR_FLUX))).power
        + camera(coronagraph(wavefront(path + tilt, SCIENCE, planet))).power
        for path in paths
    ]
    electrons = rng.normal(rng.poisson(photons), READ_NOISE)
    return np.rint(electrons / GAIN + BIAS).astype(np.uint16).reshape(-1, *DETECTOR)


def record(
    folder: Path,
    frames: int,
    seed: int,
    sensor: str = "pyramid",
    photons: float = 0,
    swing: float = 0,
) -> None:
    """Run the loop and write what the instrument would, with the truth beside it."""
    rng = np.random.default_rng(seed)
    mirror = deformable_mirror()
    true, errors = close_loop(HEAD_START + frames, rng, SENSORS[sensor](mirror), photons, swing)
    sensed = errors @ mirror.influence_functions.transformation_matrix.T
    folder.mkdir(parents=True, exist_ok=True)

    def save(name: str, values: np.ndarray, **cards: object) -> None:
        fits.writeto(folder / f"{name}.fits", values, fits.Header(cards), overwrite=True)

    def nanometres(path_difference: np.ndarray) -> np.ndarray:
        maps = np.asarray(1e9 * path_difference * (PUPIL > 0), np.float32)
        return maps.reshape(*maps.shape[:-1], PIXELS, PIXELS)

    save("camera", expose(true[HEAD_START:] + np.asarray(static_aberration()), rng), BUNIT="ADU")
    save("residual", nanometres(true), BUNIT="nm")
    save(sensor, nanometres(sensed), BUNIT="nm")
    save("pupil", np.asarray(PUPIL.shaped))
    save("stop", np.asarray(STOP.shaped))
    truth = {f"Z{noll}": size for noll, size in ZERNIKES_NM.items()}
    save("truth", nanometres(static_aberration()), BUNIT="nm", FLUX=PLANET["flux"], **truth)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--sensor", choices=SENSORS, default="pyramid")
    parser.add_argument("--photons", type=float, default=0, help="on the sensor in a frame, if not its usual")
    parser.add_argument(
        "--swing", type=float, default=0, help="the share by which the seeing rises and falls"
    )
    record(**vars(parser.parse_args()))

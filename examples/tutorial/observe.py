"""A pretend instrument for docs/tutorial/first-fit.md: it writes half a second of raw data, as FITS files.

    python observe.py FOLDER [--as-built] [--mirror SURFACE.fits]

Like a real one, it has quirks that its headers do not mention. The sensor sees the pupil mirrored, and
its record starts four frames before the camera's. As built, the sensor is also turned and reads low, the
pixels have an area, the filter has a width, thin cloud passes, and cosmic rays strike.
"""

import argparse
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy import ndimage

import millispeckle as ms

FRAMES, HEAD_START, PIXELS, WAVELENGTH_NM = 500, 4, 40, 1650
GAIN, BIAS, READ_NOISE = 0.4, 1000, 0.8  # electrons per count, counts, electrons
DETECTOR = (40, 48)  # rows, columns
INSTRUMENT = {
    "wavelength_nm": WAVELENGTH_NM,
    "pupil": {"pixels": PIXELS, "diameter_m": 8, "obstruction": 0.15},
    "coronagraph": {"lyot": {"mask_radius": 2, "stop": {"outer": 0.9, "inner": 0.3}}},
    "camera": {"plate_scale_mas": 14, "pixels": {"x": 48, "y": 40}, "star": {"x": 26.4, "y": 18.7}},
    "star_flux": 2e5,
    "sources": [{"x": -2.5, "y": 2.0, "flux": 40}],
}
AS_BUILT = {"bandwidth": 0.05, "camera": INSTRUMENT["camera"] | {"pixel_fill": 1}}
SENSOR_DEG, SENSOR_GAIN, SENSOR_CYCLES, CLOUD, COSMIC_RAYS = 3, 0.85, 12, 0.05, 4
X, Y = np.meshgrid(*[(np.arange(PIXELS) - (PIXELS - 1) / 2) / PIXELS] * 2)
APERTURE = (np.hypot(X, Y) <= 0.5) & (np.hypot(X, Y) >= 0.075)
# Defocus, astigmatism and coma, in nm.
ABERRATION = 200 * (X**2 + Y**2) - 330 * X * Y + 150 * X * (12 * (X**2 + Y**2) - 2)


def residuals(count: int, rng: np.random.Generator, finest: float) -> np.ndarray:
    """Periodic screens of 130 nm rms, which renew themselves in ten frames. The pupil is in a corner."""
    cycles = np.hypot(*np.meshgrid(*[np.fft.fftfreq(2 * PIXELS, 1 / PIXELS)] * 2))
    amplitude = np.maximum(cycles, 1) ** -1.1 * (cycles > 0) * (cycles < finest)
    white = rng.normal(size=(count, *cycles.shape))
    for frame in range(1, count):
        white[frame] = 0.9 * white[frame - 1] + np.sqrt(1 - 0.9**2) * white[frame]
    screens = np.fft.ifft2(np.fft.fft2(white) * amplitude).real
    return screens * 130 / on_pupil(screens)[:, APERTURE].std(axis=1).mean()


def on_pupil(screens: np.ndarray, degrees: float = 0) -> np.ndarray:
    """The part that a pupil sees, which is turned by that angle."""
    if not degrees:
        return screens[:, :PIXELS, :PIXELS]
    places = (X + 1j * Y) * PIXELS * np.exp(1j * np.radians(degrees)) + (PIXELS - 1) / 2 * (1 + 1j)
    where = [places.imag, places.real]
    return np.array([ndimage.map_coordinates(screen, where, order=5, mode="grid-wrap") for screen in screens])


def observe(folder: Path, mirror: Path | None, as_built: bool = False) -> None:
    """Write the telemetry, the camera's frames and their calibration."""
    detector = np.random.default_rng(0)
    flat = detector.normal(1, 0.03, DETECTOR)
    hot = detector.random(DETECTOR) < 0.01
    offset = detector.normal(BIAS, 5, DETECTOR)

    static = ABERRATION if mirror is None else ABERRATION + 2 * fits.getdata(mirror)[:, ::-1]
    print(f"The true static aberration is {static[APERTURE].std():.1f} nm rms.")
    rng = np.random.default_rng(1 if mirror is None else 2)
    screens = residuals(HEAD_START + FRAMES, rng, SENSOR_CYCLES if as_built else np.inf)
    phase = 2 * np.pi / WAVELENGTH_NM * (on_pupil(screens)[HEAD_START:] + static)
    light = ms.simulate(phase, ms.Experiment.from_dict(INSTRUMENT | (AS_BUILT if as_built else {}))).values
    record = SENSOR_GAIN * on_pupil(screens, SENSOR_DEG) if as_built else on_pupil(screens)
    if as_built:
        light = light * rng.normal(1, CLOUD, (FRAMES, 1, 1))
        light.flat[rng.integers(light.size, size=COSMIC_RAYS)] += 5000

    def counts(photons: np.ndarray) -> np.ndarray:
        electrons = rng.normal(rng.poisson(photons * flat + 300 * hot), READ_NOISE)
        return np.rint(electrons / GAIN + offset).astype(np.uint16)

    in_counts = fits.Header({"BUNIT": "ADU"})
    files = {
        "telemetry": (np.pad((record * APERTURE)[:, :, ::-1], [(0, 0), (2, 2), (2, 2)]).astype("f4"), None),
        "camera": (counts(light), in_counts),
        "dark": (counts(np.zeros((2000, *DETECTOR))), in_counts),
        "flat": (flat, None),
        "hot": (hot.astype(np.uint8), None),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, (values, header) in files.items():
        fits.writeto(folder / f"{name}.fits", values, header, overwrite=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--as-built", action="store_true", help="with the flaws of a real instrument")
    parser.add_argument("--mirror", type=Path, help="a mirror surface in nm, as the sensor sees it")
    observe(**vars(parser.parse_args()))

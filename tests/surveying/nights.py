"""Files from HCIPy, for a config that names nothing else."""

import numpy as np
from astropy.io import fits

from benchmarks.instrument.observatory import Observatory, Turbulence, detected

PLANET = (2.6, -2.2, 120)


def write_night(folder, seed, lag=0, turn=lambda maps: maps, angle=0, frames=160, unseen=0, **site):
    """`turn` takes the camera's maps to the sensor's. Returns the config."""
    rng = np.random.default_rng(seed)
    observatory = Observatory(**{"pupil_pixels": 40} | site)
    observatory.upstream = observatory.polish(0.1, rng)
    air = Turbulence(observatory, frames + lag, rng)
    true = air.seen() + (Turbulence(observatory, frames + lag, rng, unseen).seen() if unseen else 0)
    light = observatory.frames(true[lag:], [(0, 0, 3e5), PLANET])
    inside = observatory.pupil.shaped > 0
    fits.writeto(folder / "sensor.fits", turn(air.seen(angle) * inside) * 1600 / (2 * np.pi))
    fits.writeto(folder / "camera.fits", 2 * detected(light, rng, read_noise=0.5))
    observed = {"path": str(folder / "camera.fits"), "gain": 0.5}
    return {
        "wavefronts": {"sensor": {"path": str(folder / "sensor.fits"), "units": "nm"}},
        "experiments": {"star": {"wavelength_nm": 1600, "observed": observed}},
    }

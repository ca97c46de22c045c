"""The quick projection on modes against the plain product."""

import numpy as np
import pytest

from millispeckle.optics.bases.fourier import fourier_modes
from millispeckle.optics.bases.frame import mode_frame
from millispeckle.optics.bases.local import pixel_modes
from millispeckle.optics.bases.zernike import zernike_modes
from millispeckle.optics.grid import pupil_grid


@pytest.mark.parametrize(("real", "error"), [(np.float32, 1e-4), (np.float64, 1e-11)])
@pytest.mark.parametrize("seed", range(6))
def test_it_is_the_product_with_each_map(seed, real, error):
    rng = np.random.default_rng(seed)
    pixels = int(rng.integers(24, 49))
    radius = np.hypot(*pupil_grid(pixels))
    pupil = 1.0 * ((radius < 0.45) & (radius > rng.uniform(0, 0.15)))
    maps = (fourier_modes(pixels, 5), zernike_modes(pixels, 2, 60), pixel_modes(pixels, 12))[seed % 3][0]
    modes = mode_frame(maps * pupil, pupil).directions(real)
    images = rng.normal(size=(5, pixels**2))
    plain = images @ modes.maps.reshape(len(modes.maps), -1).T
    np.testing.assert_allclose(modes(images), plain, atol=error * plain.std())

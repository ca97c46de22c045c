import numpy as np
import pytest
from support import small

from millispeckle.instrument.parts import Instrument
from millispeckle.model.scene import point_imager
from millispeckle.optics.grid import annulus, pupil_axis, spiders
from millispeckle.optics.imaging import intensity
from millispeckle.optics.transform import Transform


def noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("real", "rough", "error"),
    [(np.float64, False, 1e-12), (np.float32, False, 3e-6), (np.float32, True, 2e-3)],
)
def test_transform_is_the_plain_sum_on_any_grid(seed, real, rough, error):
    rng = np.random.default_rng(seed)
    pixels, sampling = rng.integers(5, 70), rng.uniform(1, 4)
    rho_y, rho_x = ((np.arange(rng.integers(1, 20)) - rng.uniform(0, 12)) / sampling for _ in range(2))
    shifts = rng.integers(-2, 2, (4, 2)) * 1.3
    fields, r = noise(rng, 2, pixels, pixels), pupil_axis(pixels)
    plain = [
        np.exp(-2j * np.pi * np.outer(rho_y - y, r)) @ fields @ np.exp(-2j * np.pi * np.outer(r, rho_x - x))
        for x, y in shifts
    ]
    plain = np.stack(plain, axis=1).reshape(2, 4, -1)
    found = Transform(pixels, rho_y, rho_x, shifts, real, rough=rough)(
        fields.astype(np.result_type(real, 1j))
    )
    assert np.linalg.norm(found - plain) < error * np.linalg.norm(plain)


def test_transform_matches_the_papers_padded_fft():
    field = noise(np.random.default_rng(0), 1, 80, 80)
    padded = np.fft.fftshift(np.fft.fft2(field[0], (256, 256)))[115:142, 115:142]
    rho = np.arange(-13, 14) / 3.2
    found = Transform(80, rho, rho, np.zeros((1, 2)), np.float64)(field)
    np.testing.assert_allclose(np.abs(found).reshape(27, 27), np.abs(padded), atol=1e-10)


@pytest.mark.parametrize("angles", [None, np.array([0.3, -1.0])])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"camera": {"star": {"x": 6.3, "y": 7.5}}, "pupil": {"spiders": {"width": 0.02}}},
        {"coronagraph": "none"},
        {"coronagraph": {"lyot": {"mask_transmission": -1}}},
        {"coronagraph": {"vortex": {"charge": 4}}},
        {"coronagraph": "matrix"},
    ],
)
def test_each_adjoint_passes_the_dot_product_test(changes, angles, tmp_path):
    rng = np.random.default_rng(1)
    if changes.get("coronagraph") == "matrix":
        np.save(tmp_path / "matrix.npy", noise(rng, 225, 1024))
        changes = {"coronagraph": {"matrix": tmp_path / "matrix.npy"}}
    imager = point_imager(Instrument(small(**changes)), np.float64)
    propagator = imager.towards(np.array([[0, 0], [1.2, -2.0]]), angles)
    pupil, camera = noise(rng, 2, 32, 32), noise(rng, 2, 2, 225)
    assert np.vdot(camera, propagator(pupil)) == pytest.approx(
        np.vdot(propagator.adjoint(camera), pupil), rel=1e-10
    )


def test_all_the_light_sums_to_one():
    imager = point_imager(Instrument(small(coronagraph="none", camera={"pixels": 64})), np.float64)
    field = imager.enter(np.random.default_rng(2).standard_normal((3, 32, 32)))
    np.testing.assert_allclose(intensity(imager.towards()(field)).sum(axis=-1), 1, rtol=1e-12)


@pytest.mark.parametrize("pupil", [{}, {"obstruction": 0.3, "spiders": {"width": 0.02}}])
def test_a_flat_wave_is_nulled(pupil):
    imager = point_imager(Instrument(small(pupil=pupil)), np.float64)
    assert intensity(imager.towards()(imager.enter(np.full((1, 32, 32), 0.7)))).max() < 1e-26


def test_apertures_have_their_areas():
    assert annulus(80).sum() == 5024
    covered = (annulus(200, inner=0.3) * (1 - spiders(200, 3, 0.004, 20))).mean()
    assert covered == pytest.approx(3 * 0.004 * 0.35, rel=0.03)


@pytest.mark.parametrize("seed", range(12))
def test_the_transform_has_the_right_adjoint_on_any_grid(seed):
    rng = np.random.default_rng(seed)
    pixels, shifts = 5 + seed * 3, rng.integers(-1, 2, (6, 2)) * 1.3
    rho_y, rho_x = ((np.arange(rng.integers(1, 60)) - rng.uniform(0, 12)) / 3 for _ in range(2))
    transform = Transform(pixels, rho_y, rho_x, shifts, np.float64)
    pupil, camera = noise(rng, 2, pixels, pixels), noise(rng, 2, 6, len(rho_y) * len(rho_x))
    assert np.vdot(camera, transform(pupil)) == pytest.approx(
        np.vdot(transform.adjoint(camera), pupil), rel=1e-10
    )
    with pytest.raises(ValueError, match="is needed"):
        transform(pupil[:, 1:, 1:])

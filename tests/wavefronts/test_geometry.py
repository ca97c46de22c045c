import itertools

import hcipy
import numpy as np
import pytest
from saved_arrays import disc_cube, positions, wavefront, without_piston

from millispeckle.config.instrument import Pupil
from millispeckle.errors import DataWarning
from millispeckle.wavefronts.aperture import Outline, find_outline
from millispeckle.wavefronts.pupil import build_pupil

X, Y = positions(32)
DISC = np.hypot(X, Y) <= 0.5
TRUTH = without_piston(wavefront(X, Y))


def error(phase, truth=TRUTH):
    return np.sqrt((np.abs(np.asarray(phase) - truth) ** 2).sum() / np.count_nonzero(truth))


@pytest.mark.parametrize("outside", [0, np.nan, -9999])
def test_the_pupils_own_grid_comes_through_unchanged(read, outside):
    rough = np.random.default_rng(0).normal(size=(5, 32, 32))
    np.testing.assert_allclose(read(np.where(DISC, rough + 100, outside)), without_piston(rough), atol=1e-6)


# A misplacement of a tenth of a pixel on a 64-pixel aperture would give 0.006 rad.
@pytest.mark.parametrize(
    ("shape", "diameter", "centre", "tolerance"),
    [
        (66, 64, None, 1e-3),
        (64, 64, None, 1e-3),
        (33, 33, None, 3e-3),
        (40, 32, None, 1e-6),
        (32, 24, None, 0.01),
        (20, 20, None, 0.02),
        (200, 200, None, 3e-3),
        (65, 64, (32, 32), 1e-3),
        ((70, 90), 48, (55.5, 30.5), 1e-3),
        ((70, 90), 64, (31.5, 37.5), 1e-3),
        (80, 61.7, (41.3, 36.8), 3e-3),
        (64, 63, None, 1e-3),
    ],
)
def test_other_grids(read, shape, diameter, centre, tolerance):
    assert error(read(disc_cube(shape, diameter, centre))) < tolerance


@pytest.mark.parametrize("side", [48, 64])
def test_a_disc_that_fills_its_array_with_a_grey_edge(read, side):
    grey = hcipy.evaluate_supersampled(hcipy.make_circular_aperture(1), hcipy.make_pupil_grid(side), 4)
    assert error(read(wavefront(*positions(side)) * (np.array(grey.shaped) > 0))) < 2e-3


def test_an_aperture_cut_by_the_arrays_edge(read):
    with pytest.warns(DataWarning, match="uncovered"):
        assert error(read(disc_cube(70, 64, (27.5, 35.5)))) < 0.02


@pytest.mark.parametrize("side", [32, 50])
def test_a_full_square_spans_the_diameter(read, side):
    assert error(read(wavefront(*positions(side)))) < 1e-3
    assert error(read(np.pad(wavefront(*positions(side)), [(0, 0), (1, 5), (4, 2)]))) < 1e-3


def test_stated_diameter_and_centre(read):
    square = wavefront(*positions(64, 50.5, (30, 33.2)))
    assert error(read(square, diameter_pixels=50.5, centre={"x": 30, "y": 33.2})) < 1e-3


def test_random_discs_are_located():
    random = np.random.default_rng(1)
    for _ in range(60):
        true = Outline(*random.uniform(45, 55, 2), random.uniform(24, 88))
        assert find_outline(true.disc((100, 100))).near(true, 0.25)


@pytest.mark.parametrize("angle", [0, 45, 20])
def test_obstruction_and_spiders(read, angle):
    pupil = {"obstruction": 0.3, "spiders": {"width": 0.04, "angle_deg": angle}}
    cube = disc_cube(64) * (build_pupil(Pupil(pixels=64, **pupil)) > 0.5)
    own = {"pixels": 32, **pupil}
    assert (
        error(read(cube, {"pupil": own}), without_piston(wavefront(X, Y), build_pupil(Pupil(**own)))) < 2e-3
    )
    with pytest.warns(DataWarning, match=r"leaves 1\d% of the pupil uncovered"):
        filled = read(cube).values
    assert error(filled) < 0.05


def test_a_segmented_outline(read, saved):
    def keck(side, across):
        grid = hcipy.make_pupil_grid(side, across)
        return np.array(hcipy.make_keck_aperture(with_spiders=False, with_segment_gaps=False)(grid).shaped)

    pupil = {"pixels": 32, "mask": saved(keck(160, 12.0))}
    cube = wavefront(*positions(90, 90 * 10.95 / 12.5)) * keck(90, 12.5)  # Keck's circumscribed 10.95 m
    truth = without_piston(wavefront(X, Y), build_pupil(Pupil(**pupil)))
    assert error(read(cube, {"pupil": pupil}), truth) < 0.015


def test_a_tilt_is_continued_exactly(read):
    x, y = positions(51)
    with pytest.warns(DataWarning, match="uncovered"):
        phase = read(
            ((3 * x - 2 * y + 5) * (np.abs(np.hypot(x, y) - 0.35) <= 0.15))[None], diameter_pixels=51
        )
    np.testing.assert_allclose(phase[0], (3 * X - 2 * Y) * DISC, atol=1e-3)


def test_shrinking_does_not_alias(read):
    x, y = positions(128)
    ripple = 0.5 * np.cos(2 * np.pi * 29 * x)  # would fold to 3 cycles on 32 samples
    phase = read((wavefront(x, y) + ripple) * (np.hypot(x, y) <= 0.5))
    assert np.abs(phase.values - TRUTH)[:, np.hypot(X, Y) < 0.35].max() < 0.02


@pytest.mark.parametrize("side", [32, 48])
@pytest.mark.parametrize("degrees", [0, 90, -90, 180, 33])
def test_orientation(read, side, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    for transpose, flip_x, flip_y in itertools.product([False, True], repeat=3):
        x, y = (cos * X + sin * Y) * (-1) ** flip_x, (cos * Y - sin * X) * (-1) ** flip_y
        truth = without_piston(-wavefront(*((y, x) if transpose else (x, y))))
        keys = {"transpose": transpose, "flip_x": flip_x, "flip_y": flip_y, "rotation_deg": degrees}
        cube = np.pad(disc_cube(side), [(0, 0), (0, side - 32), (side - 32, 0)])
        assert error(read(cube, sign=-1, **keys), truth) < 3e-3


@pytest.mark.parametrize("inverted", [False, True])
def test_a_mask_hides_rubbish(read, saved, tmp_path, inverted):
    cube = disc_cube(40, 32, outside=np.random.default_rng(2).normal(0, 1e3, (5, 40, 40)))
    mask = (np.hypot(*positions(40, 32)) <= 0.5) ^ inverted
    assert error(read(cube, mask=saved(mask))) < 1e-6
    np.savez(tmp_path / "both.npz", phase=cube, mask=mask)
    assert error(read(tmp_path / "both.npz")) < 1e-6


def test_flattened_screens(read, saved):
    for vectors in (disc_cube()[:, DISC], disc_cube()[:, DISC].T, disc_cube().reshape(5, -1)):
        assert error(read(vectors, mask=saved(DISC))) < 1e-6


def test_complex_residuals_keep_their_mean_amplitude(read):
    phase = read(disc_cube(48) * (1 + 0.1j) + 0.2j * (disc_cube(48) != 0))
    assert phase.dtype == np.complex64
    assert error(phase, without_piston(wavefront(X, Y) * (1 + 0.1j) + 0.2j)) < 2e-3

import numpy as np
import pytest
from astropy.io import fits
from saved_arrays import disc_cube, positions, wavefront

from millispeckle.config.files import MaskFile, PhaseFile
from millispeckle.errors import DataWarning, InputError
from millispeckle.optics.grid import annulus
from millispeckle.wavefronts.maps import read_phase_maps
from millispeckle.wavefronts.masks import read_mask

X, Y = positions(32)
DISC = annulus(32)


def mask(path, is_pupil, pixels=32, **keys):
    return read_mask(MaskFile(path=path, **keys), pixels, "k", is_pupil)[0]


def maps(path, pupil=DISC, unitless_ok=False, **keys):
    return read_phase_maps(PhaseFile(path=path, **keys), pupil, 1100, "k", unitless_ok=unitless_ok)


def test_a_mask_of_the_pupils_size_is_taken_as_it_is(saved):
    values = DISC * (0.9 + 0.1 * X) * np.exp(1j * Y)
    np.testing.assert_array_equal(mask(saved(values), True), values)
    with pytest.warns(DataWarning, match="diameter_pixels"):
        np.testing.assert_array_equal(mask(saved(annulus(32, 0.75)), True), annulus(32, 0.75))
    assert mask(saved(annulus(32, 0.75)), True, diameter_pixels=24).mean() == pytest.approx(
        np.pi / 4, rel=0.02
    )


def test_only_a_pupil_is_scaled_to_its_outline(saved):
    path = saved(annulus(200, 0.8, 0.2))
    assert mask(path, True).mean() == pytest.approx(np.pi / 4 * (1 - 0.25**2), rel=2e-3)
    assert mask(path, False).mean() == pytest.approx(annulus(200, 0.8, 0.2).mean())


def test_an_apodised_off_centre_pupil(saved):
    radius = np.hypot(*positions((150, 170), 128, (90.5, 70.5)))
    found = mask(saved(np.exp(-6 * radius**2) * (radius <= 0.5)), True)
    inner = np.hypot(X, Y) < 0.47
    np.testing.assert_allclose(found[inner], np.exp(-6 * (X**2 + Y**2))[inner], atol=2e-3)


def test_full_scale_and_intensity(saved):
    grey = (DISC * 153).astype(np.uint8)
    grey[0, 0] = 51
    assert mask(saved(grey), False)[16, 16] == 0.6
    assert mask(saved(DISC * 255), False)[16, 16] == 1
    assert mask(saved(DISC * 0.25), False, quantity="intensity")[16, 16] == 0.5
    with pytest.raises(InputError, match=r"k\.full_scale"):
        mask(saved(grey * 10.0), False)
    assert mask(saved(grey * 10.0), False, full_scale=3060)[16, 16] == 0.5


@pytest.mark.parametrize("degrees", [90, 30])
def test_a_mask_turns_from_x_towards_y(saved, degrees):
    x, y = positions(96)
    turned = mask(saved(np.hypot(x + 0.3, y) < 0.1), False, flip_x=True, rotation_deg=degrees)
    centroid = (turned * (X + 1j * Y)).sum() / turned.sum()
    assert centroid == pytest.approx(0.3 * np.exp(1j * np.radians(degrees)), abs=2e-3)


def test_unusable_masks(saved):
    with pytest.raises(InputError, match="zero everywhere"):
        mask(saved(np.zeros((9, 9))), True)
    with pytest.raises(InputError, match=r"not square.*k\.diameter_pixels"):
        mask(saved(np.ones((9, 12))), False)


def test_maps_keep_their_piston(saved):
    truth = wavefront(X, Y) * DISC
    np.testing.assert_allclose(maps(saved(disc_cube(66, 64)), units="rad"), truth, atol=0.01)
    np.testing.assert_allclose(maps(saved(truth[0]), units="waves"), 2 * np.pi * truth[:1], atol=1e-12)
    np.testing.assert_allclose(maps(saved(np.moveaxis(truth, 0, -1)), unitless_ok=True), truth, atol=1e-12)
    with pytest.raises(InputError, match=r"k\.units"):
        maps(saved(truth))


@pytest.mark.parametrize(
    "values",
    [
        np.hypot(X - 0.2, Y) < 0.1,
        np.hypot(X, Y) < 0.2,
        (X > 0) * DISC,
        np.cos(2 * np.pi * 3 * Y),
        X**2 + Y**2,
        0 * X,
        1 + 0 * X,
        DISC,
    ],
)
def test_pokes_and_patterns_are_not_mistaken_for_apertures(saved, values):
    np.testing.assert_allclose(maps(saved(values), units="rad")[0], values * DISC, atol=1e-12)


def test_soapy_screens(shared_data, read):
    path = shared_data / "soapy/sciResidual_00.fits"
    raw = fits.getdata(path)[20:60, 1:-1, 1:-1] * 2 * np.pi / 1100
    inside = raw[0] != 0
    experiment = {"first_frame": 20, "frames": 40, "pupil": {"pixels": 64, "obstruction": 0.5 / 3.63}}
    own = read(path, experiment, units="nm").values
    np.testing.assert_allclose(
        own[:, inside], raw[:, inside] - raw[:, inside].mean(1, keepdims=True), atol=1e-5
    )
    with pytest.warns(DataWarning, match="uncovered"):
        phase = read(path, {**experiment, "pupil": {"pixels": 80}}, units="nm").values[:, annulus(80) > 0]
    eta = [np.abs(np.exp(1j * values).mean(axis=1)).mean() for values in (phase, raw[:, inside])]
    assert eta[0] == pytest.approx(eta[1], abs=0.015)


def test_kecks_aberration_lands_on_kecks_pupil(shared_data):
    file, pupil = (
        shared_data / "keck/NCPA_Keck_Aug_2013.fits",
        shared_data / "keck/keck_pupil_open_240px.fits",
    )
    raw, fine = fits.getdata(file), fits.getdata(pupil)
    # The two files share a field: 80 pixels to 240, of which the telescope spans 78 and 234.
    for pixels, step, crop in ((78, 1, 1), (240, 3, 0)):
        placed = maps(file, mask(pupil, True, pixels), units="nm")[0] * 1100 / (2 * np.pi)
        window = np.s_[crop : 80 - crop, crop : 80 - crop]
        both = ((raw != 0) & (fine[1::3, 1::3] > 0))[window]
        np.testing.assert_allclose(
            placed[step // 2 :: step, step // 2 :: step][both], raw[window][both], atol=1e-3
        )
    assert mask(pupil, True, 80).mean() == pytest.approx(fine.sum() / 234**2)


@pytest.mark.parametrize(
    ("name", "is_pupil"),
    [("ut4pupil160", True), ("APO1Apodizer_measured_All", False), ("ALC2LyotStop_measured", False)],
)
def test_vlt_masks(shared_data, name, is_pupil):
    path = shared_data / f"vlt/{name}.fits"
    raw = fits.getdata(path).astype(float)
    binned = raw.reshape(32, len(raw) // 32, 32, -1).mean(axis=(1, 3))
    np.testing.assert_allclose(mask(path, is_pupil), binned, atol=1e-9)

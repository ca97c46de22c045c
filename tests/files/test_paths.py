import hashlib
import unicodedata

import numpy as np
import pytest
from astropy.io import fits
from saved_arrays import save

from millispeckle.errors import InputError
from millispeckle.files import expand, open_array, read_times, sequence
from millispeckle.files.linking import sha256

CUBE = np.random.default_rng(0).normal(size=(12, 4, 5))


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "nuit d'été [2]"
    folder.mkdir()
    for number, frame in enumerate(CUBE):
        header = fits.Header({"DATE-OBS": f"1970-01-01T00:01:{number:02}.25", "MJD-OBS": 40587.5 + number})
        fits.writeto(folder / f"screen_{number}.fits", frame, header)
    (folder / "notes.txt").write_text("windy")
    (folder / "._screen_1.fits").write_bytes(b"\0\5\x16\7")
    return folder


@pytest.mark.parametrize("pattern", ["", "*.fits", "screen_[0-9]*"])
@pytest.mark.parametrize("most_checked", [3, 1000])
def test_natural_order(folder, pattern, most_checked, monkeypatch):
    monkeypatch.setattr(sequence, "_MOST_CHECKED", most_checked)
    stored = open_array(folder / pattern, key="k", ndim=3)
    np.testing.assert_array_equal(stored.read(), CUBE)
    np.testing.assert_array_equal(stored[9:11], CUBE[9:11])


def test_cubes_of_unequal_length_are_joined(tmp_path):
    for number, part in zip((1, 2, 10), np.split(CUBE, [3, 8]), strict=True):
        save(tmp_path, f"part{number}.npy", part)
    np.testing.assert_array_equal(open_array(tmp_path, key="k", ndim=3)[2:11], CUBE[2:11])


def test_a_name_that_exists_is_no_pattern(tmp_path):
    save(tmp_path, "a1.npy", CUBE)
    assert expand(save(tmp_path, "a[1].npy", CUBE)) == [tmp_path / "a[1].npy"]


def test_accents_in_either_form(folder):
    assert len(expand(unicodedata.normalize("NFD", str(folder)))) == 12


@pytest.mark.parametrize("most_checked", [3, 1000])
def test_an_odd_file_is_named(folder, most_checked, monkeypatch):
    monkeypatch.setattr(sequence, "_MOST_CHECKED", most_checked)
    fits.writeto(folder / "screen_7.fits", np.ones((40, 40)), overwrite=True)
    with pytest.raises(InputError, match=r"screen_7.fits has frames of shape \(40, 40\)"):
        open_array(folder, key="k", ndim=3)


def test_units_may_not_change_between_files(folder):
    fits.setval(folder / "screen_3.fits", "BUNIT", value="um")
    with pytest.raises(InputError, match=r"screen_3.fits states the unit 'um'"):
        open_array(folder, key="k", ndim=3)


def test_paths_that_name_nothing(folder, tmp_path):
    for path, message in {
        folder / "screen_1.fit": "did you mean screen_1.fits",
        folder / "*.nc": "no file matches",
        tmp_path: "holds no FITS",
    }.items():
        with pytest.raises(InputError, match=message):
            expand(path)
    save(folder, "mask.npy", CUBE[0])
    with pytest.raises(InputError, match="mixes formats"):
        expand(folder)


def test_times_from_each_files_header(folder):
    np.testing.assert_array_equal(read_times(folder, "DATE-OBS", "k"), 60.25 + np.arange(12))
    np.testing.assert_array_equal(read_times(folder, "MJD-OBS", "k"), 86400 * (0.5 + np.arange(12)))


def test_checksums(folder):
    file, before = folder / "screen_0.fits", sha256(folder)
    assert sha256(file) == hashlib.sha256(file.read_bytes()).hexdigest()
    fits.writeto(file, CUBE[1], overwrite=True)
    assert sha256(folder) != before

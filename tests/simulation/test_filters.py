"""A filter's curve, as people save it."""

import numpy as np
import pytest
from nights import STAR, air, site, told

import millispeckle as ms

NM = np.array([950.0, 1000, 1080, 1200, 1250])
PASSED = np.array([0, 0.3, 0.9, 0.6, 0])


def image(path, **keys):
    return ms.simulate(air().seen()[:2], told(coronagraph="perfect", bandwidth={"path": path, **keys})).values


@pytest.fixture
def clean(tmp_path):
    np.savetxt(tmp_path / "clean.txt", np.column_stack([NM, PASSED]))
    return image(tmp_path / "clean.txt")


def test_a_lopsided_curve_matches_hcipy(clean):
    lengths = np.arange(955, 1250, 10)
    shares = np.interp(lengths, NM, PASSED)
    observatory = site(mask_radius=None, band=(lengths / 1100, shares / shares.sum()))
    observatory.upstream = 0.0
    expected = observatory.frames(air().seen()[:2], [(0, 0, STAR)])
    assert np.abs(clean - expected).max() < 1e-3 * expected.max()


@pytest.mark.parametrize(
    ("table", "keys", "saving"),
    [
        (
            np.column_stack([NM, 100 * PASSED])[::-1],
            {},
            {"delimiter": ",", "header": "lambda,T", "comments": ""},
        ),
        (np.column_stack([NM / 1000, PASSED]), {"units": "um"}, {"header": "from the maker"}),
        (np.column_stack([PASSED, NM]), {}, {}),
        (np.array([NM * 10, PASSED]), {"units": "angstrom"}, {}),
        (np.column_stack([np.r_[300, NM, 3000], np.r_[1e-5, PASSED, -1e-4]]), {}, {"newline": "\r\n"}),
    ],
)
def test_the_same_curve_saved_otherwise_gives_the_same_frames(clean, tmp_path, table, keys, saving):
    np.savetxt(tmp_path / "other.csv", table, **saving)
    np.testing.assert_allclose(image(tmp_path / "other.csv", **keys), clean, atol=1e-5 * clean.max())


def test_a_unit_is_never_guessed_silently(clean, tmp_path):
    np.savetxt(tmp_path / "microns.txt", np.column_stack([NM / 1000, PASSED]))
    with pytest.warns(ms.DataWarning, match="read in um.*bandwidth.units"):
        np.testing.assert_allclose(image(tmp_path / "microns.txt"), clean, atol=1e-5 * clean.max())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (np.column_stack([NM + 600, PASSED]), "no band about 1100 nm"),
        (np.column_stack([NM, 0 * PASSED]), "holds no curve"),
        (np.column_stack([NM, PASSED, PASSED]), "give two columns"),
    ],
)
def test_a_table_that_is_no_curve_is_refused_by_name(tmp_path, table, message):
    np.savetxt(tmp_path / "bad.txt", table)
    with pytest.raises(ms.InputError, match=f"bad.txt.*{message}"):
        image(tmp_path / "bad.txt")


def test_a_row_without_a_number_is_named(tmp_path):
    np.savetxt(tmp_path / "gap.txt", np.column_stack([NM, np.where(NM == 1080, np.nan, PASSED)]))
    with pytest.warns(ms.DataWarning, match="lacks a number in 1 of its rows"):
        image(tmp_path / "gap.txt")


def test_a_width_in_quotes_is_no_path():
    assert ms.Experiment.from_dict({"bandwidth": "0.2"}).bandwidth == 0.2

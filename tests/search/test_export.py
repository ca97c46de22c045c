"""The search's result as other programs read it."""

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS
from search.scenes import planet, scene

import millispeckle as ms
from millispeckle.files.netcdf import open_result, write_dataset
from millispeckle.observing.export import candidate_table, write_maps_fits

MAS = 1100e-9 / 8 * 206_264_806


@pytest.fixture(scope="module")
def searched():
    camera = {"pixels": {"x": 19, "y": 15}, "sampling": 2.5, "star": {"x": 10.5, "y": 5}}
    keys = {"pupil": {"pixels": 24, "diameter_m": 8}, "camera": camera, "channels": [1000, 1200]}
    frames, phase, experiment = scene(64, sources=[planet(-2, 1.5, [200, 400])], scan=None, **keys)
    return ms.scan(frames, phase, experiment), experiment


def test_fits_coordinates_lead_to_the_planet(searched, tmp_path):
    write_maps_fits(*searched, tmp_path / "maps.fits")
    with fits.open(tmp_path / "maps.fits") as hdus:
        hdus.verify("exception")
        assert [hdu.name for hdu in hdus] == ["SNR", "FLUX", "FLUX_SIGMA", "RESIDUAL_SNR"]
        image, header = hdus["FLUX"].data, hdus["FLUX"].header
        np.testing.assert_allclose(image, searched[0].flux, rtol=1e-6)
        row, column = np.unravel_index(np.nanargmax(image), image.shape)
        assert WCS(header).pixel_to_world_values(column, row) == pytest.approx((-2, 1.5))
        x, y = WCS(header, key="A").pixel_to_world(column, row)
        assert (x.to_value("mas"), y.to_value("mas")) == pytest.approx((-2 * MAS, 1.5 * MAS))


def test_the_table_has_a_row_for_each_channel(searched):
    table = candidate_table(searched[0])
    assert set(table["good_fit"]) == {"true"}
    assert table[["candidate", "wavelength_nm"]].values.tolist() == [[0, 1000], [0, 1200]]
    truth = {
        "separation_mas": 2.5 * MAS,
        "position_angle": 53.13,
        "flux": [200, 400],
        "contrast": [2e-3, 4e-3],
    }
    for name, value in truth.items():
        assert (abs(table[name] - value) < 4 * table[f"{name}_sigma"]).all()


def test_a_search_that_finds_nothing_is_stored_and_tabulated_too(tmp_path):
    maps = ms.scan(*scene(32))
    write_dataset(maps, tmp_path / "scan.nc")
    with open_result(tmp_path / "scan.nc") as stored:
        xr.testing.assert_equal(stored, maps)
        table = candidate_table(stored)
    assert table.empty
    assert {"separation", "position_angle", "flux", "contrast"} <= set(table)
    assert all({"units", "long_name"} <= set(one.attrs) for one in maps.variables.values())
    radius = np.hypot(maps.y, maps.x)
    assert (maps.snr.notnull() == ((radius >= 1) & (radius <= 3))).all()

import pytest
from astropy.io import fits
from observed_files import PHOTONS


@pytest.fixture
def folder(tmp_path):
    fits.writeto(tmp_path / "frames.fits", PHOTONS, fits.Header({"BUNIT": "photon"}))
    return tmp_path

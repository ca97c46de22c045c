import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from saved_arrays import WRITERS, disc_cube, save, without_piston

from millispeckle.errors import DataWarning, InputError

CUBE = disc_cube()
TRUTH = without_piston(CUBE)
NM = 1100 / (2 * np.pi)


def same(phase, truth=TRUTH, tolerance=1e-5):
    np.testing.assert_allclose(phase, truth, atol=tolerance)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format(read, tmp_path, name):
    same(read(save(tmp_path, name, CUBE.astype(np.float32))))


@pytest.mark.parametrize("name", ["plain.fits", "packed.fits.gz", "plain.h5", "old.mat", "new.mat"])
def test_time_as_the_last_axis(read, tmp_path, name):
    same(read(save(tmp_path, name, np.moveaxis(CUBE, 0, -1))))


def test_time_last_with_frames_that_are_not_square(read):
    same(read(np.moveaxis(disc_cube((34, 40), 32), 0, -1)))
    same(read(disc_cube((32, 40), 32, frames=32))[:5])


@pytest.mark.parametrize("dims", [("x", "y", "time"), ("y", "step", "x")])
def test_named_axes(read, tmp_path, dims):
    cube = disc_cube(frames=32)
    named = xr.DataArray(cube, dims=(({*dims} - {"x", "y"}).pop(), "y", "x"), name="p")
    named.transpose(*dims).to_netcdf(tmp_path / "a.nc")
    same(read(tmp_path / "a.nc"), without_piston(cube))


def test_an_unclear_time_axis(read):
    cube = disc_cube(frames=32)
    with pytest.raises(InputError, match="`time_axis: first`"):
        read(cube)
    same(read(cube, time_axis="first"), without_piston(cube))
    same(read(np.moveaxis(cube, 0, -1), time_axis="Last"), without_piston(cube))


def test_a_folder_of_screens_and_a_single_one(read, tmp_path):
    cube = disc_cube(frames=11)
    for number, screen in enumerate(cube):
        save(tmp_path, f"s{number}.fits", screen)
    same(read(tmp_path), without_piston(cube))
    same(read(tmp_path / "s0.fits"), TRUTH[:1])


@pytest.mark.parametrize(
    ("unit", "factor"),
    {
        "nm": NM,
        "Nanometres": NM,
        "[nm] OPD": NM,
        "10**-9 m": NM,
        "micron": NM / 1e3,
        "UM": NM / 1e3,
        "mm": NM / 1e6,
        "Meter": NM / 1e9,
        "Radians": 1,
        "waves": 1 / (2 * np.pi),
    }.items(),
)
def test_units(read, tmp_path, unit, factor):
    fits.writeto(tmp_path / "a.fits", CUBE * factor, fits.Header({"BUNIT": unit}))
    same(read(tmp_path / "a.fits", units=None))
    same(read(CUBE * factor, units=unit))


def test_wavelengths_and_scale(read):
    same(read(CUBE, wavelength_nm=850), TRUTH * 850 / 1100)
    same(read(CUBE * NM / 1e3, {"wavelength_nm": 2200}, units="µm", wavelength_nm=850), TRUTH / 2)
    same(read(CUBE, {"wavelength_nm": 2200}, scale=2), 2 * TRUTH)


def test_units_are_never_guessed(read, tmp_path):
    with pytest.raises(InputError, match=r"does not state its unit; set `wavefronts\.units`"):
        read(CUBE, units=None)
    with pytest.raises(InputError, match="units: 'volt' is not a unit of phase"):
        read(CUBE, units="volt")
    fits.writeto(tmp_path / "a.fits", CUBE, fits.Header({"BUNIT": "nm", "WAVELEN": 8.5e-7}))
    with pytest.warns(DataWarning) as caught:
        same(read(tmp_path / "a.fits", units="rad"))
    assert "states the unit 'nm', but is read as rad" in str(caught[0].message)
    assert "wavelength_nm" in str(caught[1].message)


def test_integers(read, tmp_path):
    hdu = fits.PrimaryHDU(CUBE * NM)
    hdu.scale("int16", "minmax")  # the zeros outside no longer come back as exactly zero
    hdu.writeto(tmp_path / "a.fits")
    same(read(tmp_path / "a.fits", units="nm"), tolerance=1e-4)
    rounded = np.rint(CUBE * NM).astype(np.int16)  # with true zeros inside
    same(read(rounded, units="nm"), without_piston(rounded / NM))


def test_a_range_of_frames(read):
    phase = read(CUBE, {"first_frame": 1, "frames": 2})
    same(phase, TRUTH[1:3])
    assert phase.frame.values.tolist() == [1, 2]
    with pytest.raises(InputError, match="lower `frames` to 4"):
        read(CUBE, {"first_frame": 1, "frames": 5})
    with pytest.raises(InputError, match="lower first_frame"):
        read(CUBE, {"first_frame": 5})


def test_timestamps(read, saved, tmp_path):
    later = {"first_frame": 3}
    assert read(CUBE, later, frame_rate_hz=500).timestamp.values.tolist() == [0.006, 0.008]
    stamps = {"path": saved([5, 6, 7, 9, 10]), "units": "min"}
    assert read(CUBE, later, timestamps=stamps).timestamp.values.tolist() == [540, 600]
    coords = {"time": ("time", np.arange(5.0), {"units": "ms"})}
    xr.DataArray(CUBE, coords, ("time", "y", "x"), "p").to_netcdf(tmp_path / "a.nc")
    assert read(tmp_path / "a.nc", later).timestamp.values.tolist() == [0.003, 0.004]
    assert "timestamp" not in read(CUBE).coords
    for times, message in (([1, 2, 3], "3 times for 5 frames"), ([1, 2, 2, 2, 2], "time 2 .* no later")):
        with pytest.raises(InputError, match=message):
            read(CUBE, timestamps={"path": saved(times), "units": "s"})

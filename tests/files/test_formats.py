import pickle

import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
from astropy.io import fits
from astropy.table import Table
from saved_arrays import WRITERS, save
from scipy.io import savemat

from millispeckle.errors import InputError
from millispeckle.files import open_array
from millispeckle.files.streaming import ReadAhead

CUBE = np.random.default_rng(0).normal(size=(30, 7, 9))


@pytest.mark.parametrize("name", WRITERS)
def test_any_range_of_any_axis_equals_the_array(tmp_path, name):
    stored = open_array(save(tmp_path, name, CUBE), key="k", ndim=3)
    assert (stored.shape, stored.dtype) == (CUBE.shape, np.dtype(float))
    random = np.random.default_rng(1)
    for axis in (0, 1, 2, 2, 0, 2, 1, 0):
        start, stop = sorted(random.integers(0, CUBE.shape[axis] + 2, 2))
        np.testing.assert_array_equal(stored.along(axis)[start:stop], np.moveaxis(CUBE, axis, 0)[start:stop])


@pytest.mark.parametrize("name", ["plain.npy", "packed.fits.gz", "packed.npz"])
def test_long_rows_are_read_in_part(tmp_path, name):
    cube = np.random.default_rng(2).normal(size=(3, 2, 1500))
    stored = open_array(save(tmp_path, name, cube), key="k").along(-1)
    blocks = [stored[start : start + 200] for start in range(0, 1500, 200)]
    np.testing.assert_array_equal(np.concatenate(blocks), np.moveaxis(cube, -1, 0))


def test_reading_ahead_changes_no_value():
    read, random = ReadAhead(CUBE), np.random.default_rng(3)
    for start in [*range(0, 30, 2), *random.integers(0, 30, 30)]:
        np.testing.assert_array_equal(read(start, min(start + 2, 30)), CUBE[start : start + 2])


@pytest.mark.parametrize("name", ["plain.h5", "plain.npy", "plain.npz", "old.mat", "new.mat"])
def test_complex(tmp_path, name):
    cube = CUBE + 1j * CUBE[::-1]
    np.testing.assert_array_equal(open_array(save(tmp_path, name, cube), key="k").read(), cube)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("share", [0.01, 0.7])
def test_truncated_files_are_refused_on_opening(tmp_path, name, share):
    path = save(tmp_path, name, CUBE)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=f"^k: .*{name}.*truncated"):
        open_array(path, key="k", ndim=3)


def test_a_tiff_that_claims_a_huge_page_is_refused(tmp_path):
    path = save(tmp_path, "stack.tif", CUBE)
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[3].tags["ImageWidth"].overwrite(2**30)
    with pytest.raises(InputError, match="damaged"):
        open_array(path, key="k")


def test_classic_netcdf_short_of_its_last_value(tmp_path):
    path = save(tmp_path, "classic.nc", CUBE)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="truncated"):
        open_array(path, key="k")


def test_scaled_unsigned_and_blank_integers(tmp_path):
    hdu = fits.PrimaryHDU(np.array([[1, -999], [3, 4]], np.int16))
    hdu.header.update(BSCALE=0.5, BZERO=10.0, BLANK=-999)
    hdu.writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(
        open_array(tmp_path / "a.fits", key="k").read(), [[10.5, np.nan], [11.5, 12]]
    )
    counts = np.array([[0, 40000], [65535, 7]], np.uint16)
    for name in ("b.fits", "four.nc"):
        read = open_array(save(tmp_path, name, counts), key="k").read()
        assert read.dtype == np.uint16
        np.testing.assert_array_equal(read, counts)


def test_packed_netcdf(tmp_path):
    values = np.array([[0.25, np.nan], [1.5, -2]])
    encoding = {"v": {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -999}}
    xr.Dataset({"v": (("y", "x"), values, {"units": "nm"})}).to_netcdf(tmp_path / "a.nc", encoding=encoding)
    stored = open_array(tmp_path / "a.nc", key="k")
    assert (stored.units, stored.dims) == ("nm", ("y", "x"))
    np.testing.assert_array_equal(stored.read(), values)


def test_units_wherever_a_format_keeps_them(tmp_path):
    primary = fits.PrimaryHDU(header=fits.Header({"BUNIT": "nm"}))
    fits.HDUList([primary, fits.ImageHDU(CUBE)]).writeto(tmp_path / "a.fits")
    np.savez(tmp_path / "a.npz", phase=CUBE, units="nm")
    savemat(tmp_path / "a.mat", {"phase": CUBE, "units": "nm"})
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.create_dataset("phase", data=CUBE).attrs["Units"] = np.bytes_("nm")
    assert [open_array(path, key="k").units for path in tmp_path.iterdir()] == ["nm"] * 4


def test_fits_table_columns(tmp_path):
    Table({"SLOPES": CUBE, "T": np.arange(30.0)}, units={"T": "ms"}).write(tmp_path / "a.fits")
    np.testing.assert_array_equal(open_array(tmp_path / "a.fits", "slopes", key="k")[3:9], CUBE[3:9])
    assert open_array(tmp_path / "a.fits", key="k", ndim=1).units == "ms"


def test_choosing_among_arrays(tmp_path):
    path = tmp_path / "a.fits"
    fits.HDUList([fits.PrimaryHDU(CUBE), fits.ImageHDU(2 * CUBE, name="OPEN")]).writeto(path)
    with pytest.raises(InputError, match=r"several arrays.*'OPEN'.*`k.variable`"):
        open_array(path, key="k")
    for variable, factor in {0: 1, "primary": 1, "open": 2, 1: 2, "1": 2}.items():
        np.testing.assert_array_equal(open_array(path, variable, key="k").read(), factor * CUBE)
    with pytest.raises(InputError, match=r"no array 'closed'.*'OPEN'"):
        open_array(path, "closed", key="k")
    with pytest.raises(InputError, match=r"30 × 7 × 9.*2 axes"):
        open_array(path, 0, key="k", ndim=2)


def test_axes_of_length_one_are_dropped(tmp_path):
    stored = open_array(save(tmp_path, "a.npy", CUBE[:, None]), key="k", ndim=3)
    np.testing.assert_array_equal(stored.along(2)[1:3], np.moveaxis(CUBE, 2, 0)[1:3])


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (bytes(range(256)), "not FITS"), (b"version https://git-lfs.github.com/spec", "LFS")],
)
def test_files_that_hold_no_array(tmp_path, content, cause):
    (tmp_path / "a.fits").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_array(tmp_path / "a.fits", key="k")


@pytest.mark.parametrize("name", ["plain.fits", "plain.npy", "plain.h5", "four.nc", "old.mat"])
def test_empty_cube(tmp_path, name):
    with pytest.raises(InputError, match="is empty"):
        open_array(save(tmp_path, name, CUBE[:0]), "phase" if name == "old.mat" else None, key="k", ndim=3)


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"a": 1}]))
    np.savez(tmp_path / "b.npz", phase=np.array([{"a": 1}]))
    (tmp_path / "c.npy").write_bytes(pickle.dumps(CUBE))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="could run code"):
            open_array(path, key="k")


def test_a_huge_array_is_refused_before_it_is_allocated(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.create_dataset("phase", (10**6, 10**6), "f8", chunks=(10, 10))
    with pytest.raises(InputError, match="over the limit"):
        open_array(tmp_path / "a.h5", key="k").read()

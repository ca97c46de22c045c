"""Times, missing values and oddities that a file states beside its arrays."""

import gzip

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.table import Table
from observatory_files import milk
from reading import COEFFICIENTS, frames, modal, phase_of, same, starlight, wavefronts
from scipy import sparse
from scipy.io import savemat

from millispeckle.config.sky import Rotation
from millispeckle.errors import InputError
from millispeckle.files import open_array, read_times
from millispeckle.wavefronts.angles import read_angles

COUNT, LIGHT = np.arange(24), starlight(24, 9, 9)
SECONDS, MICRO = np.full(24, 1_700_000_000), 1000 * COUNT
TIMES = SECONDS + MICRO / 1e6
MJD, ISO = 40587 + TIMES / 86400, (SECONDS * 10**6 + MICRO).astype("M8[us]").astype(str)
PARTS = {"c": slice(0, 8), "a": slice(8, 16), "b": slice(16, 24)}


def hdf5(path, attrs=(), **arrays):
    with h5py.File(path, "w") as root:
        root.attrs.update(attrs)
        root.update(arrays)
    return path


@pytest.mark.parametrize(
    ("name", "columns", "meta", "variable"),
    [
        ("a.csv", {"TimeSec": SECONDS, "TimeUSec": MICRO}, {}, None),
        ("a.csv", {"unix_time": SECONDS, "microseconds": MICRO}, {}, None),
        ("a.csv", {"sec": SECONDS, "frac_us": MICRO}, {}, None),
        ("a.csv", {"sec": SECONDS, "usec": 0 * MICRO, "acq_sec": SECONDS, "acq_usec": MICRO}, {}, "acq_sec"),
        ("a.csv", {"MJD_TAI": MJD + 37 / 86400}, {}, None),
        ("a.csv", {"time (s since the epoch)": TIMES}, {}, None),
        ("a.ecsv", {"mjd": MJD + 37 / 86400}, {"TIMESYS": "TAI"}, None),
        ("a.ecsv", {"time": 80000 + MICRO / 1e6}, {"MJDREF": 60262}, None),
        ("a.fits", {"MJD_UTC": MJD}, {"TIMESYS": "TAI"}, None),
        ("a.fits", {"UNIXTIME_S": TIMES}, {"MJDREF": 50814}, None),
        ("a.fits", {"DATE": ISO}, {}, "DATE"),
    ],
)
def test_times_in_a_table(tmp_path, name, columns, meta, variable):
    Table(columns, meta=meta).write(tmp_path / name)
    same(read_times(tmp_path / name, variable, "k"), TIMES, 2e-6)


def test_the_columns_of_a_plain_array(tmp_path):
    np.save(tmp_path / "modes.npy", COEFFICIENTS)
    np.save(tmp_path / "a.npy", np.c_[SECONDS, MICRO])
    fits.writeto(tmp_path / "b.fits", np.c_[COUNT, TIMES])
    savemat(tmp_path / "c.mat", {"stamps": [SECONDS, MICRO], "other": np.eye(9)})
    for name, keys in {
        "a.npy": {"units": ["s", "us"]},
        "b.fits": {"units": "s"},
        "c.mat": {"variable": "stamps", "units": ["s", "us"]},
    }.items():
        same(modal(tmp_path / "modes.npy", timestamps={"path": tmp_path / name, **keys})[0].timestamp, TIMES)
    np.save(tmp_path / "q.npy", np.c_[COUNT, COUNT / 8])
    np.savetxt(tmp_path / "q.txt", np.c_[COUNT, COUNT / 8])
    (tmp_path / "q.csv").write_text("q (arcmin)\n" + "\n".join(map(str, 7.5 * COUNT)))
    for name, units in (("q.npy", "deg"), ("q.txt", "deg"), ("q.csv", None)):
        path = str(tmp_path / name)
        same(read_angles(Rotation(path=path, units=units), path, 24), np.radians(COUNT / 8))


def _cards(cards):
    return lambda path, rows: fits.writeto(f"{path}.fits", LIGHT[rows], fits.Header(cards(rows.start)))


def _scalar_coordinate(path, rows):
    cube = xr.DataArray(LIGHT[rows], dims=("frame", "y", "x"), name="counts")
    cube.assign_coords(time=np.datetime64(ISO[rows.start], "ns")).to_netcdf(f"{path}.nc")


STARTS = {
    "TSTART": _cards(lambda at: {"TSTART": 80000 + at / 1e3, "MJDREF": 60262, "BUNIT": "adu"}),
    "DATE-OBS": _cards(lambda at: {"DATE-OBS": ISO[at][:10], "UTSTART": ISO[at][11:]}),
    "DATE-AVG": _cards(lambda at: {"DATE-AVG": ISO[at]}),
    "UNIXTIME": _cards(lambda at: {"UNIXTIME": TIMES[at]}),
    "start_time": lambda path, rows: hdf5(f"{path}.h5", {"start_time": str(ISO[rows.start])}, a=LIGHT[rows]),
    "time": _scalar_coordinate,
}


@pytest.mark.parametrize("name", STARTS)
def test_a_start_in_each_file_orders_and_times_them(tmp_path, name):
    for file, rows in PARTS.items():
        STARTS[name](tmp_path / file, rows)
    read, said = frames(tmp_path, timestamps={"variable": name, "marks": "start", "period_s": 1e-3})
    same(read, LIGHT)
    same(read.timestamp, TIMES, 2e-6)
    assert "names disagree" in said


def test_masks_and_stamps_stay_with_their_reordered_frames(tmp_path):
    masks = np.random.default_rng(0).random(LIGHT.shape) < 0.02
    for file, rows in PARTS.items():
        STARTS["UNIXTIME"](tmp_path / file, rows)
        np.save(tmp_path / f"{file}.npy", masks[rows])
        np.savetxt(tmp_path / f"{file}.csv", TIMES[rows])
    stamps = {"path": tmp_path / "*.csv", "units": "s", "marks": "end"}
    read = frames(tmp_path / "*.fits", bad_pixels=tmp_path / "*.npy", timestamps=stamps)[0]
    same(read, np.where(masks, np.nan, LIGHT))
    same(read.timestamp, TIMES)


def test_milk_compressed_whole_and_two_streams_in_a_folder(tmp_path):
    milk(tmp_path, "camera", LIGHT, TIMES)
    for file in list(tmp_path.iterdir()):
        file.with_name(f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    same(frames(tmp_path)[0].timestamp, TIMES, 2e-6)
    milk(tmp_path, "other", LIGHT, TIMES + 1)
    with pytest.raises(InputError, match=r"streams \(camera, other\)"):
        frames(tmp_path)


def _compound(path, cube):
    with h5py.File(path, "w") as root:
        root.create_dataset("t", data=Table({"n": COUNT, "image": cube}).as_array()).attrs["_FillValue"] = (
            60000
        )


MARKED = {
    "a.nc": lambda path, cube: xr.DataArray(cube, name="a", attrs={"saturate": 60000}).to_netcdf(path),
    "a.fits": lambda path, cube: fits.writeto(path, cube, fits.Header({"SATURATE": "60000"})),
    "saturation.h5": lambda path, cube: hdf5(path, {"saturation": 60000}, a=cube),
    "range.h5": lambda path, cube: hdf5(path, {"valid_range": [0, 50000]}, a=cube),
    "fill.h5": lambda path, cube: hdf5(path, {"missing_value": 60000}, a=cube),
    "compound.h5": _compound,
    "a.npz": lambda path, cube: np.savez(path, data=cube, fill_value=60000),
}


@pytest.mark.parametrize("name", MARKED)
def test_a_stated_fill_or_saturation_is_left_out(tmp_path, name):
    cube = LIGHT.astype(np.int32)
    cube[3, 2, 2] = 60000
    MARKED[name](tmp_path / name, cube)
    same(frames(tmp_path / name)[0], np.where(cube == 60000, np.nan, cube))


def test_a_masked_tag_does_not_hide_blank_frames(tmp_path):
    cube, tag = LIGHT * (COUNT == 17)[:, None, None], np.arange(81).reshape(9, 9) == 0
    cube[:, 0, 0] = COUNT + 1
    np.save(tmp_path / "a.npy", cube)
    np.save(tmp_path / "tag.npy", tag)
    read = frames(tmp_path / "a.npy", bad_pixels=tmp_path / "tag.npy")[0]
    same(read, np.where((COUNT == 17)[:, None, None] & ~tag, LIGHT, np.nan))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"abc", b"\xe9bc"),
        (b"END" + b" " * 77, b"END" + b"\0" * 77),
        (b"OBSERVER= 'abc", b"BSCALE  = '1.0"),
        (b"'q1 ", b"'q0 "),
    ],
    ids=["an accent", "zeros after END", "a number in quotes", "one title twice"],
)
def test_fits_as_programs_write_it(tmp_path, old, new):
    image = fits.PrimaryHDU(phase_of(COEFFICIENTS), fits.Header({"OBSERVER": "abc"}))
    words = fits.Column("words", "PA()", array=["x", "yyy"])
    table = fits.BinTableHDU.from_columns(
        [words, *(fits.Column(f"q{at}", "E", array=[1, 2]) for at in (0, 1))]
    )
    fits.HDUList([image, table]).writeto(path := tmp_path / "a.fits")
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))
    same(wavefronts(path)[0], image.data)


def test_other_sound_files(tmp_path):
    hdf5(tmp_path / "a.h5", a=LIGHT)
    with h5py.File(tmp_path / "a.h5", "a") as root:
        root[b"caf\xe9"] = [1, 2]
        root.create_dataset("b", data=[1, 2]).attrs["add_offset"] = [1, 2]
        root["lost"] = h5py.ExternalLink("gone.h5", "frames")
    read, said = frames(tmp_path / "a.h5")
    same(read, LIGHT)
    assert "'frames' in gone.h5" in said
    xr.DataArray(LIGHT, name="a").to_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as root:
        root.createVariable("notes", "S1", [root.createDimension("letters")])
    same(frames(tmp_path / "a.nc")[0], LIGHT)
    np.save(tmp_path / "a.npy", np.ones(3, [(f"a long name for the column {at}", "f4") for at in range(300)]))
    same(open_array(tmp_path / "a.npy", key="k", ndim=2).read(), np.ones((3, 300)))
    sparse.save_npz(tmp_path / "a.npz", sparse.csc_array(np.eye(3, 5)))
    same(open_array(tmp_path / "a.npz", key="k", ndim=2).read(), np.eye(3, 5))
    (tmp_path / "a.mtx").write_text("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 .5\n2 2 .5\n")
    with pytest.raises(InputError, match="Matrix Market"):
        open_array(tmp_path / "a.mtx", key="k")

"""Times as programs write them, and the steady clock behind them."""

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from reading import COEFFICIENTS, frames, phase_of, same, starlight, wavefronts

from millispeckle.errors import InputError
from millispeckle.files import read_times
from millispeckle.files.steady import checked, steady

START = 1_704_067_200  # 2024-01-01 in UTC, and MJD 60310
OFFSETS = np.arange(4) / 1e3
AHEAD = {"UTC": 0, "TAI": 37, "TT": 69.184, "GPS": 18}


def column(path, values, form="D", unit=None, name="TIME", **cards):
    hdu = fits.BinTableHDU.from_columns([fits.Column(name, form, unit=unit, array=values)])
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards)), hdu]).writeto(path, overwrite=True)
    return path


def starts_at(path, variable=None, units=None):
    same(read_times(path, variable, "k", units) - START, OFFSETS, 2e-6)


@pytest.mark.parametrize("scale", AHEAD)
def test_fits_time_scales(tmp_path, scale):
    path, seconds = tmp_path / "a.fits", AHEAD[scale] + OFFSETS
    dates = np.datetime_as_string(np.datetime64("2024-01-01") + np.rint(seconds * 1e6).astype("m8[us]"))
    starts_at(column(path, dates, "26A", TIMESYS=scale))
    starts_at(column(path, 60310 + seconds / 86400, unit="d", name="MJD", TIMESYS=scale))
    starts_at(column(path, seconds, unit="s", TIMESYS=scale, MJDREF=60310.0))


@pytest.mark.parametrize(
    "cards",
    [
        {"MJDREFI": 60309, "MJDREFF": 0.5, "TIMEZERO": 43200},
        {"JDREF": 2460310.5},
        {"DATEREF": "2024-01-01T00:00:00"},
    ],
)
def test_fits_origins(tmp_path, cards):
    starts_at(column(tmp_path / "a.fits", OFFSETS, **cards))
    starts_at(column(tmp_path / "a.fits", OFFSETS * 1e3, **cards), units="ms")


def test_an_origin_of_zero_is_no_origin(tmp_path):
    same(read_times(column(tmp_path / "a.fits", OFFSETS, unit="s", MJDREF=0.0), None, "k"), OFFSETS)


@pytest.mark.parametrize("scale", ["utc", "tai", "tt", "tdb"])
@pytest.mark.parametrize("name", ["a.fits", "a.ecsv", "a.h5"])
def test_astropys_time_columns(tmp_path, scale, name):
    times = getattr(Time(START, OFFSETS, format="unix", precision=6), scale)
    times.format = "isot"
    options = {"path": "data", "serialize_meta": True} if name == "a.h5" else {}
    Table({"frame": np.arange(4), "taken": times, "flux": np.ones(4)}).write(tmp_path / name, **options)
    starts_at(tmp_path / name)


@pytest.mark.parametrize(
    ("units", "values", "calendar"),
    [
        ("seconds since 2024-1-1 0:0:0", OFFSETS, "standard"),
        ("milliseconds since 2023-12-31 18:00:00 -6:00", OFFSETS * 1e3, "gregorian"),
        ("nanoseconds since 2024-01-01T01:00:00+01:00", OFFSETS * 1e9, "proleptic_gregorian"),
        ("days since 1858-11-17 UTC", 60310 + OFFSETS / 86400, "standard"),
        ("hours since 2020-1-1", 4 * 365 * 24 + OFFSETS / 3600, "noleap"),
        ("s since 2024-01-01 00:00:37", OFFSETS, "tai"),
    ],
)
def test_cf_units(tmp_path, units, values, calendar):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as root:
        root.createDimension("time", 4)
        root.createVariable("time", "f8", ("time",)).setncatts({"units": units, "calendar": calendar})
        root["time"][:] = values
    starts_at(tmp_path / "a.nc")


@pytest.mark.parametrize(
    ("titles", "row", "variable"),
    [
        ("Seconds,USeconds,FrameCounter", "1704067200,{k}000,{k}", None),
        ("Seconds,USeconds,FrameCounter", "1704067200,{k}000,{k}", "seconds"),
        ("tv_sec tv_nsec", "1704067200 {k}000000", None),
        ("a (s);b (ms)", "1704067200;{k}", ["a", "b"]),
        ("date,time", "2024-01-01,00:00:00.00{k}", None),
        ("n,exptime,time_ms", "{k},0.5,170406720000{k}", None),
        ("taken", "2024/01/01 00:00:00.00{k} UTC", None),
    ],
)
def test_times_in_text(tmp_path, titles, row, variable):
    (tmp_path / "a.csv").write_text("\n".join([titles, *(row.format(k=k) for k in range(4))]))
    starts_at(tmp_path / "a.csv", variable)


def test_two_columns_without_titles(tmp_path):
    (tmp_path / "a.txt").write_text("".join(f"{START} {k}000\n" for k in range(4)))
    starts_at(tmp_path / "a.txt", [0, 1], ["s", "us"])


def test_times_of_day_pass_midnight(tmp_path):
    (tmp_path / "a.txt").write_text("23:59:59.5\n00:00:00.5\n")
    assert read_times(tmp_path / "a.txt", None, "k").tolist() == [86399.5, 86400.5]


def test_each_file_has_its_own_epoch(tmp_path):
    cube = phase_of(COEFFICIENTS)
    for part in (0, 1):
        time = ("time", np.arange(12), {"units": f"milliseconds since 2024-01-01 00:00:00.{12 * part:03}"})
        xr.DataArray(cube[12 * part :][:12], {"time": time}, ("time", "y", "x"), "p").to_netcdf(
            tmp_path / f"{part}.nc"
        )
    same(wavefronts(tmp_path)[0].timestamp - START, np.arange(24) / 1e3, 2e-6)


def test_frames_take_the_clock_of_their_own_group(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root["a/time_s"], root["b/time_s"], root["b/frames"] = OFFSETS, OFFSETS + 1, starlight(4, 6, 6)
    same(frames(tmp_path / "a.h5", timestamps={"marks": "end"})[0].timestamp, OFFSETS + 1)


def cubes(folder, starts, **cards):
    for number, start in enumerate(starts):
        header = fits.Header({"MJD-OBS": 60310 + start / 86400, **cards})
        fits.writeto(folder / f"{number}.fits", starlight(50, 6, 6), header, overwrite=True)
    return np.add.outer(starts, np.arange(50) / 1e3).ravel()


@pytest.mark.parametrize(
    ("starts", "cards", "keys", "remarked"),
    [
        ([0, 0.05, 0.1], {}, {"exposure_s": 1e-3}, False),
        ([0, 0.05, 0.1], {"EXPTIME": 0.9999e-3}, {}, False),
        ([0, 0.05, 0.1], {"FRATE": 500}, {}, True),  # the header is wrong, and the starts show it
        ([0, 0.3, 0.7], {}, {"period_s": 1e-3, "exposure_s": 5e-4}, False),
        ([0, 0.3, 0.7], {}, {"exposure_s": 1e-3}, True),
        ([0], {"FRAMETIM": 1e-3}, {"variable": "mjd-obs"}, True),
    ],
)
def test_a_start_time_in_each_header(tmp_path, starts, cards, keys, remarked):
    expected = cubes(tmp_path, starts, **cards)
    read, said = frames(tmp_path, timestamps={"marks": "start", **keys})
    same(read.timestamp - START, expected, 1e-5)
    assert ("period_s" in said) == remarked


def test_a_lone_start_needs_a_period(tmp_path):
    cubes(tmp_path, [0])
    with pytest.raises(InputError, match="period_s"):
        frames(tmp_path / "0.fits", timestamps={"marks": "start"})


def test_a_date_and_its_time_of_day_on_another_scale(tmp_path):
    for number in range(4):
        cards = {"DATE-OBS": "2024-01-01", "TIME-OBS": f"00:00:37.00{number}", "TIMESYS": "TAI"}
        fits.writeto(tmp_path / f"{number}.fits", np.ones((3, 3)), fits.Header(cards))
    starts_at(tmp_path, "DATE-OBS")


@pytest.mark.parametrize("count", [23, 25])
def test_own_stamps_too_few_or_too_many_are_reported(tmp_path, count):
    np.savez(tmp_path / "a.npz", phase=phase_of(COEFFICIENTS), time_s=np.arange(count))
    phase, said = wavefronts(tmp_path / "a.npz")
    assert "timestamp" not in phase.coords and f"{count} times for 24 frames" in said


@pytest.mark.parametrize("jitter", [0, 0.02, 0.05, 0.1])
@pytest.mark.parametrize("skipped", [0, 0.03])
def test_the_steady_clock_is_recovered(jitter, skipped):
    random = np.random.default_rng(1)
    slots = np.flatnonzero(random.random(3000) >= skipped)
    true = 1.7e9 + 4e-4 * (slots + 37.3 * (slots > 2000))  # the camera is restarted once
    error = np.abs(steady(true + 4e-4 * random.normal(0, jitter, len(true))) - true) / 4e-4
    assert np.percentile(error, 98) < 0.002 + jitter / 5


def test_a_drifting_clock_is_followed_and_an_irregular_one_left_alone():
    numbers = np.arange(50_000)
    true = 1e-3 * (numbers + 2e-10 * numbers**2)
    same(steady(true + np.random.default_rng(0).normal(0, 5e-5, len(true))), true, 1.5e-5)
    for times in (
        np.cumsum(np.random.default_rng(0).exponential(1, 300)),
        np.r_[0:100, 100:200:1.25],
        [5, 6, 7, 9, 10.0],
    ):
        same(steady(np.array(times)), times, 1e-9)


@pytest.mark.parametrize(
    ("place", "copied"), [(0, 1), (1, 0), (60, 59), (59, 60), (98, 99), (99, 98), (40, None)]
)
def test_a_repeated_or_missing_stamp_is_mended(place, copied):
    true, notes = 1.7e9 + np.arange(100) / 1e3, []
    times = true.copy()
    times[place] = np.nan if copied is None else times[copied]
    same(checked(times, "k", notes), true, 1e-6)
    assert "set by the steady clock" in notes[0]


def test_a_frame_written_twice_is_the_only_one_lost():
    times, notes = np.insert(np.arange(100.0), 60, 59), []
    assert np.flatnonzero(np.isnan(steady(checked(times, "k", notes)))).tolist() == [60]
    assert "1 frame(s) are left out" in notes[0]


@pytest.mark.parametrize("times", [np.r_[50:100, 0:50], np.arange(100) // 3])
def test_a_clock_that_goes_back_or_lacks_digits_is_refused(times):
    with pytest.raises(InputError, match="no later than the one before"):
        checked(times.astype(float), "k", [])

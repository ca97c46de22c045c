"""Reading and calibrating camera frames."""

import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
from astropy.io import fits
from observed_files import PHOTONS, calibrate, configure

from millispeckle.config.experiment import Experiment
from millispeckle.errors import InputError
from millispeckle.frames import resolve_camera


def test_frames_in_photons_need_only_a_path(folder):
    recording, notes = calibrate(folder)
    np.testing.assert_array_equal(recording.frames[:], PHOTONS)
    assert recording.index.tolist() == [[i] for i in range(40)] and notes == ""


def _netcdf(path):
    xr.DataArray(PHOTONS.transpose(2, 0, 1), dims=("x", "time", "y"), name="image").to_netcdf(path)


def _hdf5(path):
    with h5py.File(path, "w") as file:
        file["camera/frames"] = PHOTONS.astype(">f4")


def _folder(path):
    path.mkdir()
    for number, frame in enumerate(PHOTONS):
        fits.writeto(path / f"frame{number}.fits", frame.astype(np.uint16))


def _cubes(path):
    path.mkdir()
    np.save(path / "2.npy", PHOTONS[:20])
    np.save(path / "10.npy", PHOTONS[20:])


SAVERS = {
    "time last.mat": lambda path: scipy.io.savemat(path, {"frames": PHOTONS.transpose(1, 2, 0), "rate": 1e3}),
    "one channel.fits": lambda path: fits.writeto(path, PHOTONS[:, None]),
    "caméra.fits.gz": lambda path: fits.writeto(path, PHOTONS.astype(np.int16)),
    "named.nc": _netcdf,
    "big-endian.h5": _hdf5,
    "folder": _folder,
    "cubes": _cubes,
}


@pytest.mark.parametrize("name", SAVERS)
def test_the_same_frames_read_alike_however_they_were_saved(folder, name):
    SAVERS[name](folder / name)
    recording, notes = calibrate(folder, {"path": name, "gain": 1})
    np.testing.assert_array_equal(recording.frames[:], PHOTONS)
    assert notes == ""


@pytest.mark.parametrize("dark_kind", ["number", "frame", "cube", "time last", "folder"])
def test_gain_dark_and_flat_are_undone(folder, dark_kind):
    rng = np.random.default_rng(1)
    flat = rng.uniform(0.8, 1.2, (8, 10))
    dark = np.full((8, 10), 100.0) if dark_kind == "number" else rng.uniform(90, 110, (8, 10))
    cube = dark + np.array([-3, 1, 2])[:, None, None]
    fits.writeto(folder / "raw.fits", PHOTONS * flat / 2.5 + dark, fits.Header({"BUNIT": "ADU"}))
    np.save(folder / "flat.npy", flat)
    np.save(folder / "dark.npy", {"cube": cube, "time last": cube.transpose(1, 2, 0)}.get(dark_kind, dark))
    for number, frame in enumerate(cube):
        np.save(folder / f"dark_{number}.npy", frame)
    given = {"number": "1e2", "folder": "dark_*.npy"}.get(dark_kind, "dark.npy")
    recording, notes = calibrate(folder, {"path": "raw.fits", "gain": 2.5, "dark": given, "flat": "flat.npy"})
    np.testing.assert_allclose(recording.frames[:], PHOTONS, rtol=1e-6)
    assert notes == ""


def test_counts_below_the_dark_come_out_negative(folder):
    np.save(folder / "raw.npy", PHOTONS.astype(np.uint8))
    recording, _ = calibrate(folder, {"path": "raw.npy", "gain": 1, "dark": 50})
    np.testing.assert_array_equal(recording.frames[:], PHOTONS - 50)


def test_a_flat_in_counts_is_normalised(folder):
    flat = np.full((8, 10), 3000.0)
    flat[0, 0] = 1500
    np.save(folder / "flat.npy", flat)
    recording, notes = calibrate(folder, {"flat": "flat.npy"})
    np.testing.assert_allclose(recording.frames[:], PHOTONS * 3000 / flat)
    assert "median, 3000" in notes


def test_every_kind_of_unusable_value_becomes_nan(folder):
    raw, expected = PHOTONS.copy(), PHOTONS.copy()
    bad, good, flat = np.zeros((8, 10), np.uint8), np.ones((8, 10), bool), np.ones((8, 10))
    bad[1, 2], good[2, 3], flat[3, 4], raw[5, 6, 7], raw[6, 0, 0], raw[7, 1, 1], raw[9] = (
        4,
        0,
        0,
        900,
        np.nan,
        np.inf,
        0,
    )
    expected[:, [1, 2, 3], [2, 3, 4]] = expected[[5, 6, 7], [6, 0, 1], [7, 0, 1]] = expected[9] = np.nan
    np.savez(folder / "all.npz", raw=raw, bad=bad, good=good, flat=flat)
    files = {"bad_pixels": "bad", "good_pixels": "good", "flat": "flat"}
    keys = {key: {"path": "all.npz", "variable": name} for key, name in files.items()}
    recording, notes = calibrate(folder, {"path": "all.npz", "gain": 1, "saturation": 900, **keys})
    np.testing.assert_array_equal(recording.frames[:], expected)
    assert "1 values of 900 counts" in notes and "1 of 40 frames are blank" in notes


def test_the_top_of_an_integer_type_is_saturated(folder):
    raw = PHOTONS.astype(np.uint16)
    raw[3, 2, 1] = 65535
    fits.writeto(folder / "raw.fits", raw)
    recording, _ = calibrate(folder, {"path": "raw.fits", "gain": 1})
    assert np.argwhere(np.isnan(recording.frames[:])).tolist() == [[3, 2, 1]]


def test_faint_frames_with_no_photon_are_kept(folder):
    faint = np.random.default_rng(0).poisson(0.01, (40, 8, 10))
    np.save(folder / "faint.npy", faint)
    np.testing.assert_array_equal(calibrate(folder, {"path": "faint.npy", "gain": 1})[0].frames[:], faint)


def test_a_missing_unit_and_a_doubled_gain_are_remarked_on(folder):
    fits.writeto(folder / "plain.fits", PHOTONS, fits.Header({"GAIN": 3.5}))
    assert "states no unit (its header has a gain of 3.5)" in calibrate(folder, {"path": "plain.fits"})[1]
    assert "already in 'photon'" in calibrate(folder, {"gain": 2})[1]


@pytest.mark.parametrize(
    ("star", "pixels", "rows", "columns"),
    [
        ((6.3, 3.8), 5, slice(2, 7), slice(4, 9)),
        ((4.5, 3.5), {"x": 6, "y": 4}, slice(2, 6), slice(2, 8)),
        ((0.7, 7.2), 5, slice(3, 8), slice(0, 5)),
    ],
)
def test_a_window_is_cut_around_the_star_and_the_star_stays_put(folder, star, pixels, rows, columns):
    camera = {"pixels": pixels, "star": {"x": star[0], "y": star[1]}}
    recording, _ = calibrate(folder, camera=camera)
    np.testing.assert_array_equal(recording.frames[:], PHOTONS[:, rows, columns])
    resolved = resolve_camera(configure(folder, camera=camera))
    assert (resolved.camera.star.x + columns.start, resolved.camera.star.y + rows.start) == pytest.approx(
        star
    )
    stored = Experiment.from_dict(resolved.model_dump(mode="json"))
    assert resolve_camera(stored).model_dump() == resolved.model_dump()


def test_whole_frames_set_the_camera_with_the_star_in_their_middle(folder):
    camera = resolve_camera(configure(folder)).camera
    assert (camera.shape, camera.star.x, camera.star.y) == ((8, 10), 4.5, 3.5)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (1, 2, 3, 0)])
def test_channels_each_get_their_own_dark(folder, order):
    photons, dark = np.stack([PHOTONS, 2 * PHOTONS], axis=1), np.arange(160.0).reshape(2, 8, 10)
    np.save(folder / "raw.npy", (photons + dark).transpose(order))
    np.save(folder / "dark.npy", dark)
    recording, _ = calibrate(
        folder, {"path": "raw.npy", "gain": 1, "dark": "dark.npy"}, channels=[1000, 1200]
    )
    np.testing.assert_array_equal(recording.frames[:], photons)


def test_frames_without_light_leave_no_file(folder):
    with pytest.raises(InputError, match="holds no light"):
        calibrate(folder, {"dark": 1000})
    assert not (folder / "out.nc").exists()


def test_memory_does_not_follow_the_length(folder):
    peaks = []
    for count in (1500, 6000):
        np.save(folder / "long.npy", np.ones((count, 64, 64), np.uint8))
        tracemalloc.start()
        calibrate(folder, {"path": "long.npy", "gain": 1}, sensor_frames=count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]

"""Lags and timestamps from the config."""

import numpy as np
import xarray as xr
from observed_files import PHOTONS, calibrate


def test_the_camera_stays_in_step_when_the_sensor_is_cut(folder):
    # Camera frame j holds sensor frames 2j + 3 and 2j + 4, of which 10 to 29 were ingested.
    recording, notes = calibrate(
        folder, {"lag_frames": 3}, sensor_frames=20, dead=[6], first_frame=10, camera={"exposure_frames": 2}
    )
    numbers = [4, 5, 7, 8, 9, 10, 11, 12]
    assert recording.numbers.tolist() == numbers
    assert (recording.index + 10).tolist() == [[2 * j + 3, 2 * j + 4] for j in numbers]
    np.testing.assert_array_equal(recording.frames[:], PHOTONS[numbers])
    assert "31 of 40 camera frames lie outside" in notes and "1 of 40 camera frames hold a dead" in notes


def test_timestamps_match_exposures_of_any_length(folder):
    ends_ms = 5000 + 4 * np.arange(40) + 2.5
    (folder / "times.csv").write_text("time\n" + "\n".join(map(str, ends_ms)))
    stamps = {
        "path": "times.csv",
        "units": "ms",
        "marks": "end",
        "sensor_marks": "start",
        "exposure_s": 2.5e-3,
    }
    recording, notes = calibrate(
        folder, {"timestamps": stamps, "lag_frames": 1}, sensor_frames=100, times=4.999 + np.arange(100) / 1e3
    )
    assert recording.index.tolist() == [[4 * j + 2, 4 * j + 3, 4 * j + 4] for j in range(24)]
    np.testing.assert_allclose(recording.weight, [[0.4, 0.4, 0.2]] * 24, atol=1e-6)
    assert "16 of 40" in notes


def test_a_forgotten_exposure_length_is_remarked_on(folder):
    assert "camera.exposure_frames" in calibrate(folder, sensor_frames=160)[1]
    np.save(folder / "times.npy", np.arange(40) * 4.0)
    stamps = {"timestamps": {"path": "times.npy", "units": "s", "marks": "start"}}
    assert "exposure_s" in calibrate(folder, stamps, sensor_frames=160, times=np.arange(160.0))[1]


def test_dates_in_the_file_of_frames_meet_a_sensor_clock_in_seconds(folder):
    time = ("time", 3.0 + np.arange(40), {"units": "milliseconds since 2024-03-01T02:00:00"})
    xr.DataArray(PHOTONS, {"time": time}, ("time", "y", "x"), "frames").to_netcdf(folder / "dated.nc")
    keys = {"path": "dated.nc", "gain": 1, "timestamps": {"variable": "time", "marks": "middle"}}
    recording, _ = calibrate(folder, keys, sensor_frames=50, times=1709258400 + np.arange(50) / 1e3)
    assert recording.index.tolist() == [[j + 3] for j in range(40)]

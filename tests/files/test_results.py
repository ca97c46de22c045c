import json
import logging
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from millispeckle import progress
from millispeckle.config.experiment import Experiment
from millispeckle.errors import InputError
from millispeckle.files import netcdf
from millispeckle.files.atomic import atomic_path


def writer(path, frames, dtype):
    return netcdf.CubeWriter(path, "v", ("time", "x"), (frames, 2), dtype, units="rad", long_name="phase")


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(OSError, match="disk"), atomic_path(tmp_path / "a.txt") as temporary:
        temporary.write_text("half")
        raise OSError("disk full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_what_a_killed_writer_left_is_removed(tmp_path):
    script = (
        "import os, sys; from millispeckle.files.atomic import atomic_path\n"
        "with atomic_path(sys.argv[1]) as path: path.write_text('half'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.txt"], check=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["half"]
    with atomic_path(tmp_path / "a.txt") as temporary:
        temporary.write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


def test_two_writers_of_one_file_leave_each_other_alone(tmp_path):
    with atomic_path(tmp_path / "a.txt") as slow:
        slow.write_text("slow")
        with atomic_path(tmp_path / "a.txt") as quick:
            quick.write_text("quick")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["slow"]


@pytest.mark.parametrize("frames", [5, None])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.uint16])
def test_cubes_come_back(tmp_path, frames, dtype):
    path, values = tmp_path / "é [1].nc", np.arange(10).reshape(5, 2).astype(dtype)
    with writer(path, frames, dtype) as cube:
        cube.append(values[:2])
        cube.append(values[2:])
        cube.add("dead", ["time"], values[:, 0] == 2, units="1", long_name="dead")
        cube.attrs["synthetic"] = True
    np.testing.assert_array_equal(netcdf.open_cube(path, "v")[1:4], values[1:4], strict=True)
    with netcdf.open_result(path) as dataset:
        np.testing.assert_array_equal(dataset.v.values, values, strict=True)
        np.testing.assert_array_equal(dataset.dead.values, np.arange(5) == 1, strict=True)
        assert (dataset.v.units, dataset.synthetic, dataset.format_version) == ("rad", 1, 1)


def test_a_cube_short_of_frames_is_not_kept(tmp_path):
    with pytest.raises(RuntimeError, match="2 of 5"), writer(tmp_path / "a.nc", 5, np.float32) as cube:
        cube.append(np.ones((2, 2)))
    assert not list(tmp_path.iterdir())


def test_provenance_and_newer_formats(tmp_path):
    path, experiment = tmp_path / "a.nc", Experiment(star_flux=5)
    netcdf.write_dataset(
        xr.Dataset({"v": ("x", [1.0])}), path, netcdf.provenance(experiment, 7, inputs={"a": 1})
    )
    with netcdf.open_result(path) as dataset:
        assert (dataset.seed, json.loads(dataset.inputs)) == (7, {"a": 1})
        assert Experiment.from_dict(json.loads(dataset.experiment)) == experiment
    netcdf.write_dataset(xr.Dataset({"v": ("x", [1.0])}), path, {"format_version": 2})
    for read in (netcdf.open_result, lambda path: netcdf.open_cube(path, "v")):
        with pytest.raises(InputError, match="upgrade"):
            read(path)


def test_long_work_is_logged_and_draws_no_bar_off_a_terminal(monkeypatch, caplog, capsys):
    monkeypatch.setattr(progress, "INTERVAL_SECONDS", 0)
    with caplog.at_level(logging.INFO, "millispeckle"):
        assert list(progress.counted(["abc", "de"], 5, "reading")) == ["abc", "de"]
    assert "reading frame 3 of 5" in caplog.text
    assert not capsys.readouterr().err

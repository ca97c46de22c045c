"""`millispeckle follow`, on HCIPy's frames as a logger writes them."""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
import yaml
from astropy.io import fits

import millispeckle as ms
from benchmarks.instrument.observatory import Observatory, Turbulence, detected
from millispeckle.cli.commands import main

FILES, EACH, LAG = 6, 50, 3
KEYS = {
    "wavelength_nm": 1600,
    "pupil": {"pixels": 24},
    "coronagraph": "perfect",
    "camera": {"sampling": 2.5, "pixels": 15, "star": {"x": 11, "y": 9}},
    "star_flux": 1e5,
    "aberration": {"modes": [{"zernike": {"first": 4, "last": 8}}]},
    "fit_sources": [{"x": 1.5, "y": -2}],
    "observed": {"path": "camera", "gain": 1, "lag_frames": LAG},
}


@pytest.fixture(scope="module")
def records():
    rng, site = np.random.default_rng(5), Observatory(24, camera_pixels=21, sampling=2.5, star_offset=(1, -1))
    site.upstream = site.zernikes([0.05, -0.04, 0.03], 4)
    phase = Turbulence(site, FILES * EACH, rng).seen() * (site.pupil.shaped > 0)
    frames = detected(site.frames(np.roll(phase, -LAG, 0), [(0, 0, 1e5), (1.5, -2, 60)]), rng)
    phase[70] = 0  # a dead sensor frame
    return {"camera": frames.astype("f4"), "sensor": phase.astype("f4")}


@pytest.fixture
def logger(records, tmp_path, monkeypatch):
    """Writes the files with those numbers, as if a minute ago."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("millispeckle.cli.follow._POLL_SECONDS", 0)
    sensor = {"path": "sensor", "units": "rad", "wavelength_nm": 1600}
    (tmp_path / "config.yaml").write_text(
        yaml.safe_dump({"wavefronts": {"w": sensor}, "experiments": {"star": KEYS}})
    )

    def write(numbers, folders=tuple(records)):
        for folder in folders:
            (tmp_path / folder).mkdir(exist_ok=True)
            for number in numbers:
                fits.writeto(
                    file := tmp_path / folder / f"{number}.fits", records[folder][number * EACH :][:EACH]
                )
                os.utime(file, (file.stat().st_mtime - 60,) * 2)

    return write


def follow():
    assert main(["follow", "config.yaml", "--idle", "0"]) == 0
    return xr.load_dataset("results/star/latest.nc")


def assert_is_the_whole_fit(latest):
    experiment = ms.Experiment.from_dict(KEYS)
    with pytest.warns(ms.DataWarning):
        phase = ms.read_wavefronts("sensor", experiment, units="rad", wavelength_nm=1600)
        whole = ms.estimate(ms.read_frames("camera", experiment), phase, experiment)
    assert latest.frames == FILES * EACH - LAG and latest.good_fit
    assert abs(latest.flux - 60) < 4 * latest.flux_sigma
    np.testing.assert_allclose((latest.estimate - whole.estimate) / whole.sigma, 0, atol=0.1)
    np.testing.assert_allclose(latest.sigma, whole.sigma, rtol=0.01)


def test_it_waits_for_the_sensor_and_for_a_file_that_is_being_written(logger, tmp_path, capsys):
    assert main(["follow", "config.yaml", "--idle", "0"]) == 0 and "Waiting for" in capsys.readouterr().err
    logger(range(2))
    logger(range(2, 4), ["camera"])
    (half := tmp_path / "sensor/2.fits").write_bytes((tmp_path / "sensor/1.fits").read_bytes()[:5000])
    assert follow().frames == 2 * EACH - LAG
    assert "star: 97 frames; " in capsys.readouterr().out
    half.unlink()
    logger(range(2, 4), ["sensor"])
    logger(range(4, FILES))
    assert_is_the_whole_fit(follow())


def test_after_a_kill_no_frame_counts_twice(logger):
    logger(range(2))
    command = [sys.executable, "-m", "millispeckle.cli", "follow", "config.yaml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as run:
        try:
            assert run.stdout.readline().startswith("star: 97 frames")
            logger([2, 3])
            assert run.stdout.readline().startswith("star: 1")
            logger([4])
        finally:
            run.send_signal(signal.SIGKILL)
    logger([5])
    shutil.rmtree("results/_settings")  # as if the kill had come before the files were recorded
    assert_is_the_whole_fit(follow())
    assert_is_the_whole_fit(follow())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda folder: (folder / "camera/0.fits").unlink(), "have changed or gone"),
        (lambda folder: (folder / "results/star/latest.nc").write_text("mine"), "latest.nc"),
        (
            lambda folder: (file := folder / "config.yaml").write_text(
                file.read_text().replace("gain: 1", "gain: 2")
            ),
            "holds a fit of other settings",
        ),
    ],
)
def test_it_stops_where_going_on_would_mix_frames_or_lose_a_file(logger, tmp_path, capsys, change, message):
    logger(range(2))
    follow()
    logger([2])
    change(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.glob("results/star/*")}
    assert main(["follow", "config.yaml", "--idle", "0"]) == 1 and message in capsys.readouterr().err
    assert before == {file: file.read_bytes() for file in tmp_path.glob("results/star/*")}


def test_the_star_is_reported_on_the_detector_as_the_config_gives_it(logger, tmp_path):
    logger(range(2))
    config = tmp_path / "config.yaml"
    config.write_text(
        config.read_text().replace("    star_flux:", "    fit: {calibrate: [star]}\n    star_flux:")
    )
    latest = follow()
    assert (latest.star_x, latest.star_y) == pytest.approx((11, 9), abs=0.05)


def test_exposures_that_straddle_sensor_frames_are_refused(logger, tmp_path, capsys):
    logger(range(2))
    config = tmp_path / "config.yaml"
    config.write_text(config.read_text().replace("lag_frames: 3", "lag_frames: 2.6"))
    assert (
        main(["follow", "config.yaml", "--idle", "0"]) == 1
        and "whole sensor frames" in capsys.readouterr().err
    )

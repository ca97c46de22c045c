"""Matching by the stamps of real loggers: milk's, a faster camera's, and those that jitter or repeat."""

import shutil

import numpy as np
import pytest
from astropy.io import fits
from observatory_files import EPOCH, milk
from printed import as_printed
from reading import (
    COEFFICIENTS,
    SMALL,
    frames,
    heard,
    modal,
    phase_of,
    same,
    starlight,
    wavefronts,
)
from saved_arrays import save

from millispeckle.api.frames import pair
from millispeckle.config.loading import files_at, load_config
from millispeckle.errors import InputError
from millispeckle.frames import load_recording, write_observed
from millispeckle.instrument.parts import Instrument
from millispeckle.preflight import check
from millispeckle.wavefronts.ingest import open_wavefronts
from millispeckle.wavefronts.store import write_wavefronts

TRUTH, LIGHT = phase_of(COEFFICIENTS), starlight(24, 9, 9)
TIMES = EPOCH + np.arange(1, 25) / 1e3


def matched(read, phase):
    (recording, _), said = heard(pair, read, phase, Instrument(SMALL))
    return recording, said


@pytest.mark.parametrize(
    ("suffix", "columns", "late"),
    [(".fits", 7, 0), (".fits.fz", 7, 0), (".fits", 6, 1e-4), (".fits", 0, 1e-4)],
)
def test_milk_needs_only_its_path(tmp_path, suffix, columns, late):
    for part in (slice(0, 9), slice(9, 23), slice(23, 24)):
        milk(tmp_path / "camera", "apapane", LIGHT[part], TIMES[part] + 2e-3, suffix, columns)
        milk(tmp_path / "sensor", "modeval", COEFFICIENTS[part, None], TIMES[part], columns=columns)
    (read, said), phase = frames(tmp_path / "camera"), modal(tmp_path / "sensor" / "modeval*")[0]
    same(read, LIGHT)
    same(phase, TRUTH)
    same(phase.timestamp, TIMES + late, 1e-6)
    assert ("those of logging" in said) == bool(late)
    assert matched(read, phase)[0].index.tolist() == [[row + 2] for row in range(22)]
    assert len(files_at(str(tmp_path / "camera"))) == 6
    text, again = as_printed(tmp_path / "camera")
    assert "from milk" in text and "1,000 frames a second" in text
    same(again.timestamp, read.timestamp)
    same(as_printed(tmp_path / "sensor", units="rad")[1], TRUTH)


def test_milks_times_can_be_declined_or_named(tmp_path):
    cube = milk(tmp_path, "apapane", LIGHT, TIMES)
    assert "timestamp" not in frames(cube, own_times=False)[0].coords
    assert "matched by `observed.lag_frames`" in matched(frames(cube)[0], TRUTH)[1]
    elsewhere = frames(save(tmp_path, "a.npy", LIGHT), timestamps=cube.with_suffix(".txt"))[0]
    same(elsewhere.timestamp, TIMES, 1e-6)


def test_milks_stamps_mark_the_end_whatever_the_cameras_mark(tmp_path):
    phase = wavefronts(milk(tmp_path / "sensor", "dm", TRUTH, TIMES))[0]
    stamps = {"path": save(tmp_path, "t.npy", TIMES - 1e-3), "units": "s", "marks": "start"}
    recording, said = matched(frames(save(tmp_path, "a.npy", LIGHT), timestamps=stamps)[0], phase)
    assert recording.index.tolist() == [[row] for row in range(24)] and said == ""


def test_milk_without_all_its_times_is_refused(tmp_path):
    milk(tmp_path, "apapane", LIGHT[:12], TIMES[:12])
    last = milk(tmp_path, "apapane", LIGHT[12:], TIMES[12:23])
    with pytest.raises(InputError, match=rf"{last.stem}\.txt holds 11 times for 12 frames"):
        frames(tmp_path)
    last.with_suffix(".txt").unlink()
    with pytest.raises(InputError, match=rf"{last.stem}\.fits lacks the times"):
        frames(tmp_path)


def test_scexaos_own_stamps(tmp_path, shared_data):
    """A camera at 2.5 kHz beside a sensor at 2 kHz, through the files that the workflow writes."""
    ends = {}
    for text in sorted((shared_data / "scexao").glob("*.txt")):
        stream, times = text.name.partition("_")[0], np.loadtxt(text, usecols=4)
        (tmp_path / stream).mkdir(exist_ok=True)
        shutil.copy(text, tmp_path / stream)
        cube = (
            starlight(len(times), 5, 5)
            if stream == "apapane"
            else np.resize(COEFFICIENTS, (len(times), 1, 5))
        )
        fits.writeto(tmp_path / stream / f"{text.stem}.fits", cube)
        ends[stream] = np.append(ends.get(stream, []), times - EPOCH)
    (tmp_path / "c.yaml").write_text(
        "wavefronts: {s: {path: ocam2d, units: rad, basis: {zernike: {first: 2}}}}\n"
        "experiments: {a: {pupil: {pixels: 16}, first_frame: 18000, observed: {path: apapane, gain: 1}}}"
    )
    config = load_config(tmp_path / "c.yaml")
    check(config)
    experiment = config.experiments["a"]
    write_wavefronts(open_wavefronts(config.source("a"), experiment, 0), tmp_path / "w.nc")
    said = heard(write_observed, experiment, tmp_path / "w.nc", tmp_path / "o.nc")[1]
    recording = load_recording(tmp_path / "o.nc", tmp_path / "w.nc")
    assert len(recording) == 10_000 and "the first at frame 7851" in said and "dropped" not in said
    # Straight lines through the stamps give each exposure's middle, in sensor frames.
    camera, sensor = (np.polyfit(np.arange(len(ends[name])), ends[name], 1) for name in ("apapane", "ocam2d"))
    assert recording.clock.length == pytest.approx(camera[0] / sensor[0], abs=1e-3)
    starts = (np.polyval(camera, np.arange(10_000) - 1) - sensor[1]) / sensor[0] + 1 - 18_000
    same(recording.clock.starts, starts, 0.01)
    same(recording.weight.sum(axis=1), np.ones(10_000))


def test_a_faster_camera_shares_out_the_sensors_frames(tmp_path):
    phase = wavefronts(save(tmp_path, "p.npy", TRUTH), frame_rate_hz=1000)[0]
    stamps = {"path": save(tmp_path, "t.npy", 0.4 * np.arange(24)), "units": "ms", "marks": "start"}
    recording, said = matched(frames(save(tmp_path, "a.npy", LIGHT), timestamps=stamps)[0], phase)
    assert recording.index[:5].tolist() == [[0, 0], [0, 0], [0, 1], [1, 1], [1, 1]] and said == ""
    same(recording.weight[:3], [[1, 0], [1, 0], [0.5, 0.5]])


@pytest.mark.parametrize("jittering", [(5e-5, 0), (0, 5e-5), (5e-5, 5e-5)])
def test_jitter_is_not_overlap(tmp_path, jittering):
    noise = np.random.default_rng(0).normal(size=(2, 400)) * np.array(jittering)[:, None]
    camera, sensor = (
        {"path": save(tmp_path, f"t{at}.npy", EPOCH + np.arange(400) / 1e3 + noise[at]), "units": "s"}
        for at in (0, 1)
    )
    phase = modal(save(tmp_path, "p.npy", np.resize(COEFFICIENTS, (400, 5))), timestamps=sensor)[0]
    read = frames(save(tmp_path, "a.npy", starlight(400, 5, 5)), timestamps=camera | {"marks": "start"})[0]
    recording, said = matched(read, phase)
    assert recording.index.tolist() == [[row] for row in range(400)] and "jitter" in said


@pytest.mark.parametrize("device", ["camera", "sensor"])
def test_a_frame_written_twice_costs_only_itself(tmp_path, device):
    rows = {
        name: np.insert(np.arange(24), 9, 8) if name == device else np.arange(24)
        for name in ("camera", "sensor")
    }
    phase, said = wavefronts(milk(tmp_path / "s", "dm", TRUTH[rows["sensor"]], TIMES[rows["sensor"]]))
    read, more = frames(milk(tmp_path / "c", "cam", LIGHT[rows["camera"]], TIMES[rows["camera"]]))
    chunk = matched(read, phase)[0].read(np.arange(24))
    same(chunk.phase, TRUTH)
    same(chunk.frames.reshape(LIGHT.shape), LIGHT)
    assert "1 frame(s) are left out" in said + more


def test_spare_sensor_frames_are_reported(tmp_path):
    path = save(tmp_path, "a.npy", LIGHT[:20])
    assert "20 camera frames span only 20 of 24" in matched(frames(path)[0], TRUTH)[1]
    assert matched(frames(path, lag_frames=4)[0], TRUTH)[1] == ""

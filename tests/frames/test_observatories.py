"""Observatories' files, from the path to the matched frames, and the lines that `inspect` prints for them."""

import re
import shutil

import hcipy
import numpy as np
import pytest
import tifffile
import yaml
from astropy.io import fits
from observatory_files import EPOCH, idl, milk, sparta, specula, xrif
from PIL import Image
from reading import (
    COEFFICIENTS,
    NM,
    SMALL,
    ZERNIKES,
    frames,
    heard,
    modal,
    phase_of,
    same,
    starlight,
    wavefronts,
)
from saved_arrays import positions, save

import millispeckle as ms
from millispeckle.api.frames import pair
from millispeckle.config.loading import files_at, load_config
from millispeckle.errors import InputError
from millispeckle.frames import load_recording, write_observed
from millispeckle.inspection import describe
from millispeckle.instrument.parts import Instrument
from millispeckle.preflight import check
from millispeckle.wavefronts.ingest import open_wavefronts, write_wavefronts

TRUTH, LIGHT = phase_of(COEFFICIENTS), starlight(24, 9, 9)
TIMES = EPOCH + np.arange(1, 25) / 1e3
DISC = np.hypot(*positions(16)) <= 0.5


def matched(read, phase):
    (recording, _), said = heard(pair, read, phase, Instrument(SMALL))
    return recording, said


def printed(path):
    """What `inspect` says, and the entry in its first block of config lines."""
    text = describe(path)
    block = re.search(r"^(?:wavefronts|experiments):\n(?:  .*\n?)+", text, re.MULTILINE)[0]
    return text, next(iter(yaml.safe_load(block).values()))["mine"]


def as_printed(path, **changes):
    text, entry = printed(path)
    if "observed" in entry:
        return text, frames(**entry["observed"] | changes)[0]
    return text, wavefronts(**{"units": None} | entry | changes)[0]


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


def test_xrif(tmp_path):
    for name, part in (("cam_2.xrif", slice(0, 9)), ("cam_1.xrif", slice(9, 24))):
        xrif(tmp_path / name, LIGHT[part], TIMES[part])
    text, read = as_printed(tmp_path)
    same(read, LIGHT)
    same(read.timestamp, TIMES, 1e-6)
    assert "xrif from MagAO-X" in text and "names disagree" in text


def test_sparta(tmp_path):
    interaction, offsets = np.random.default_rng(0).normal(size=(12, 5)), np.linspace(0, 1, 12)
    path = sparta(tmp_path / "LOOP_0001.fits", COEFFICIENTS @ interaction.T + offsets, TIMES)
    fits.writeto(tmp_path / "Recn.REC1.CM_0001.fits", np.linalg.pinv(interaction))
    fits.writeto(tmp_path / "Acq.DET1.REFSLP_0001.fits", offsets[None])
    text, phase = as_printed(path, units="rad")
    same(phase, TRUTH)
    same(phase.timestamp, TIMES, 1e-6)
    assert "from SPARTA" in text and "1,000 frames a second" in text
    keys = {key: printed(path)[1][key] for key in ("reconstructor", "reference")}
    same(modal(path, **keys)[0], TRUTH)


def test_keck(tmp_path):
    y, x = np.indices((21, 21)) - 10
    actuators = np.hypot(x, y) < 10.5
    volts = np.multiply.outer(COEFFICIENTS[:, 3], (24**0.5 * 4 * x * y / 21**2)[actuators]) * NM / 409.5
    residual = np.c_[volts, COEFFICIENTS[:, :2] * NM / 12680, np.full(24, 99)].astype(np.float32)
    loop = {
        "timestamp": 10**4 * np.arange(24, dtype=np.uint64),
        "residualwavefront": residual,
        "dmcommand": volts,
    }
    path = idl(tmp_path / "n0001_fullNGS_trs.sav", a=loop, rx=np.ones((5, 7)))
    text, phase = as_printed(path)
    assert "IDL save file from Keck" in text and "basis: {grid: 21}" in text
    assert np.std(phase.values - phase_of(COEFFICIENTS * [1, 1, 0, 1, 0])) < 0.01
    same(phase.timestamp, np.arange(24) / 1e3)
    tilts = modal(
        path, variable="A.RESIDUALWAVEFRONT", columns={"first": 349, "last": 350}, units="nm", scale=12680
    )[0]
    same(tilts, phase_of(COEFFICIENTS[:, :2]))


def test_specula(tmp_path):
    path = specula(tmp_path / "res_ef.fits", DISC, np.where(DISC, TRUTH * NM, 400 * positions(16)[0]))
    for phase in (
        wavefronts(path, units=None)[0],
        as_printed(path)[1],
        wavefronts(path, units="nm", plane=1)[0],
    ):
        same(phase, TRUTH)
        same(phase.timestamp, np.arange(24) / 1e3)
    bare = save(tmp_path, "bare.fits", np.stack([TRUTH * 0 + DISC, TRUTH * NM], axis=1))
    same(as_printed(bare)[1], TRUTH)
    with pytest.raises(InputError, match=r"`wavefronts\.plane`"):
        wavefronts(bare)


def test_raw_binary(tmp_path):
    LIGHT.tofile(tmp_path / "camera.dat")
    (TRUTH * NM).astype(np.float32).tofile(tmp_path / "sensor.dat")
    text, read = as_printed(tmp_path / "camera.dat")
    same(read, LIGHT)
    assert re.search(r"raw: .*CHECK", text)
    same(
        wavefronts(tmp_path / "sensor.dat", units="nm", raw={"shape": [16, 16], "dtype": "float32"})[0], TRUTH
    )
    (tmp_path / "modes.bin").write_bytes(b"\x1f\x8b\x08 " + COEFFICIENTS.astype(">f8").tobytes())
    TIMES.tofile(tmp_path / "times.bin")
    stamps = {"path": tmp_path / "times.bin", "units": "s", "raw": {"shape": [], "dtype": "f8"}}
    phase = modal(tmp_path / "modes.bin", raw={"shape": [5], "dtype": ">f8", "offset": 4}, timestamps=stamps)[
        0
    ]
    same(phase, TRUTH)
    same(phase.timestamp, TIMES)
    with pytest.raises(InputError, match=r"27\.7714 frames of 7 × 10"):
        frames(tmp_path / "camera.dat", raw={"shape": [7, 10], "dtype": "uint16"})
    with pytest.raises(InputError, match="if it is raw binary"):
        frames(tmp_path / "camera.dat")


def _lzw(path):
    first, *others = map(Image.fromarray, LIGHT)
    first.save(path, save_all=True, append_images=others, compression="tiff_lzw")


def _appended(path):
    for frame in LIGHT:
        tifffile.imwrite(path, frame, append=True)


def _one_each(path):
    path.mkdir()
    for number, frame in enumerate(LIGHT):
        tifffile.imwrite(path / f"{number}.tif", frame)


TIFFS = {
    "lzw": _lzw,
    "appended": _appended,
    "one in each file": _one_each,
    "imagej": lambda path: tifffile.imwrite(path, LIGHT, imagej=True, truncate=True, byteorder=">"),
    "ome": lambda path: tifffile.imwrite(path, LIGHT, ome=True, bigtiff=True),
}


@pytest.mark.parametrize("kind", TIFFS)
def test_tiff(tmp_path, kind):
    TIFFS[kind](tmp_path / "a.tif")
    text, read = as_printed(tmp_path / "a.tif")
    same(read, LIGHT)
    assert "TIFF" in text


def test_hcipys_asdf(tmp_path):
    grid = hcipy.make_uniform_grid([20, 16], [1.25, 1])
    padded = np.pad(TRUTH, [(0, 0), (0, 0), (2, 2)])
    hcipy.write_field(hcipy.Field(padded.reshape(24, -1), grid), str(tmp_path / "a.asdf"))
    text, phase = as_printed(tmp_path / "a.asdf", units="rad")
    same(phase, TRUTH)
    assert "ASDF" in text
    modes = hcipy.make_zernike_basis(5, 1, hcipy.make_pupil_grid(16), starting_mode=2)
    hcipy.write_mode_basis(modes, str(tmp_path / "modes.asdf"))
    same(modal(save(tmp_path, "c.npy", COEFFICIENTS), basis={"file": tmp_path / "modes.asdf"})[0], TRUTH)


def test_inspect_says_which_angles_need_a_sign(tmp_path):
    text, entry = printed(save(tmp_path, "angles.fits", np.linspace(9, 0, 24)))
    assert re.search(r"VIP's derotation angles.*`sign: -1`", " ".join(text.split()))
    assert ms.Experiment.from_dict(entry).rotation.sign == 1


def test_inspect_reads_a_table_past_its_index(tmp_path):
    rows = np.c_[np.arange(24), TIMES, COEFFICIENTS * NM]
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="frame,time (s),Z2,Z3,Z4,Z5,Z6", comments="")
    assert printed(tmp_path / "a.csv")[1]["basis"] == ZERNIKES
    same(as_printed(tmp_path / "a.csv")[1], TRUTH)

"""Observatories' files, and the lines that `inspect` prints for them."""

import re

import hcipy
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from observatory_files import EPOCH, idl, milk, sparta, specula, xrif
from PIL import Image
from printed import as_printed, printed
from reading import (
    COEFFICIENTS,
    NM,
    ZERNIKES,
    frames,
    modal,
    phase_of,
    same,
    starlight,
    wavefronts,
)
from saved_arrays import positions, save

import millispeckle as ms
from millispeckle.errors import InputError
from millispeckle.files.formats import fits as fits_format

TRUTH, LIGHT = phase_of(COEFFICIENTS), starlight(24, 9, 9)
TIMES = EPOCH + np.arange(1, 25) / 1e3
DISC = np.hypot(*positions(16)) <= 0.5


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
    assert printed(tmp_path)[1] == printed(path)[1]
    keys = {key: printed(path)[1][key] for key in ("reconstructor", "reference")}
    same(modal(path, **keys)[0], TRUTH)


def test_each_of_spartas_sensors_gets_its_own_matrix_and_reference(tmp_path):
    path = sparta(tmp_path / "LGS_LOOP.fits", np.tile(COEFFICIENTS, 2), TIMES, "WFS2_Gradients")
    for sensor in (1, 2, 3):
        fits.writeto(tmp_path / f"LGSAcq.DET{sensor}.REFSLP.fits", np.full((1, 10), sensor - 2.0))
        fits.writeto(tmp_path / f"LGSRecn.REC{sensor}.HOCM.fits", np.eye(5, 10) * sensor / 2)
        fits.writeto(tmp_path / f"JitRecnOptimiser.JitCM{sensor}.fits", np.eye(2, 10))
    same(as_printed(path, units="rad")[1], TRUTH)


def test_keck_with_a_laser_takes_the_natural_stars_tilt(tmp_path):
    residual = np.c_[np.random.default_rng(0).normal(0, 1e-4, (24, 349)), np.ones((24, 3))].astype(np.float32)
    tilts = {"dttcentroids": (COEFFICIENTS[:, :2] * NM / 12680).astype(np.float32)}
    path = idl(tmp_path / "n0001_LGS_trs.sav", a={"residualwavefront": residual}, b=tilts)
    same(as_printed(path)[1], phase_of(COEFFICIENTS[:, :2]), 0.01)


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


def test_gpi(tmp_path):
    path = save(tmp_path, "run_phase.fits", phase_of(COEFFICIENTS * [0, 0, 1, 1, 1]) * NM / 1e3)
    fits.setval(path, "BUNIT", value="um")
    save(tmp_path, "run_ttdata.fits", COEFFICIENTS[:, :2].T * NM)
    same(as_printed(path)[1], TRUTH)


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


def test_speculas_camera_is_matched_by_its_times(tmp_path):
    keys = {
        "camera": {"pixels": 9, "sampling": 2, "exposure_frames": 4},
        "sources": [{"x": 1, "y": 1.5, "flux": 300}],
    }
    experiment = ms.Experiment.from_dict({"pupil": {"pixels": 16}, **keys})
    sensor = specula(tmp_path / "res_ef.fits", DISC, TRUTH * NM)
    light = fits.PrimaryHDU(ms.simulate(TRUTH[2:22], experiment).values, fits.Header({"OBJ_TYPE": "Pixels"}))
    ends = fits.ImageHDU(np.arange(5, 22, 4, dtype=np.uint64) * 10**6)
    fits.HDUList([light, ends]).writeto(tmp_path / "ccd.fits")
    read = frames(tmp_path / "ccd.fits", experiment)[0], wavefronts(sensor, experiment, units=None)[0]
    assert ms.estimate(*read, experiment).flux.item() == pytest.approx(300, rel=1e-3)


def test_milks_folder_as_it_lies(tmp_path, monkeypatch):
    """A tile for each pixel's series, copies of the headers, and a logger on TAI."""
    name = f"cam_{np.datetime64(int(TIMES[0] * 1e6), 'us').item():%H:%M:%S.%f}000"
    milk(tmp_path, "cam", LIGHT, TIMES + 37, columns=6, name=name)
    fits.CompImageHDU(LIGHT, tile_shape=(24, 1, 1)).writeto(tmp_path / f"{name}.fits.fz")
    (tmp_path / f"{name}.fits").rename(tmp_path / f"{name}.fits.header")
    spans, tiles = [], fits_format._tiles
    monkeypatch.setattr(fits_format, "_tiles", lambda *given: spans.append(given[-3:]) or tiles(*given))
    read = frames(tmp_path / "cam_*")[0]
    same(read, LIGHT)
    same(read.timestamp, TIMES, 2e-4)
    assert [span for span in spans if not span[0]] == [(0, 0, 24)]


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


@pytest.mark.parametrize("dtype", ["i4", "f8"])
def test_inspect_guesses_raw_layouts(tmp_path, dtype):
    wide = starlight(24, 12, 20)
    wide.tofile(tmp_path / "wide.dat")
    same(as_printed(tmp_path / "wide.dat")[1], wide)
    for number, frame in enumerate(LIGHT):
        frame.astype(dtype).tofile(tmp_path / f"{number}.raw")
    same(as_printed(tmp_path / "*.raw")[1], LIGHT)
    (TRUTH * NM).astype(dtype.replace("i", "f")).tofile(tmp_path / "screens.bin")
    same(as_printed(tmp_path / "screens.bin")[1], TRUTH)


@pytest.mark.parametrize("axis", [0, 3])
def test_inspect_finds_the_plane_of_phase_along_any_axis(tmp_path, axis):
    same(as_printed(save(tmp_path, "a.npy", np.stack([TRUTH * 0 + DISC, TRUTH * NM], axis)))[1], TRUTH)

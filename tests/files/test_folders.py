"""Folders: the order of their files, compressed copies, and one choice of axes."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from reading import COEFFICIENTS, frames, modal, phase_of, same, starlight, wavefronts
from saved_arrays import save

from millispeckle.config.files import PhaseFile
from millispeckle.errors import InputError
from millispeckle.files import expand, ordering, read_series
from millispeckle.wavefronts.maps import read_phase_maps

TRUTH, LIGHT = phase_of(COEFFICIENTS), starlight(24, 9, 9)
NAMES = ["s_235958", "s_235959", "s_000000"]  # the night passes midnight


def in_header(path, cube, times):
    cards = {"DATE-OBS": "2024-01-01", "MJD-OBS": 60310 + times[0] / 86400, "PARANG": times[0]}
    fits.writeto(path.with_suffix(".fits"), cube, fits.Header(cards))


def in_array(path, cube, times):
    with h5py.File(path.with_suffix(".h5"), "w") as root:
        root["data"], root["time"] = cube, times
        root["time"].attrs["units"] = "s"


def night(folder, write, cube, restart=False):
    for part, name in enumerate(NAMES):
        write(folder / name, cube[8 * part :][:8], np.arange(8.0) + (-0.01 * part if restart else 8 * part))
    return folder


@pytest.mark.parametrize("write", [in_header, in_array])
@pytest.mark.parametrize(("read", "cube"), [(wavefronts, TRUTH), (frames, LIGHT)])
def test_files_follow_their_times(tmp_path, write, read, cube):
    found, said = read(night(tmp_path, write, cube) / "s_*")
    same(found, cube)
    assert "names disagree with their times" in said and "s_235958" in said


def test_tables_times_and_angles_follow_too(tmp_path):
    def table(path, rows, times):
        pd.DataFrame(rows, pd.Index(times, name="time (s)")).add_prefix("c").to_csv(path.with_suffix(".csv"))

    phase = modal(night(tmp_path, table, COEFFICIENTS))[0]
    same(phase, TRUTH)
    same(phase.timestamp, np.arange(24))
    assert read_series(night(tmp_path, in_header, LIGHT), "PARANG", "k")[0].tolist() == [0, 8, 16]


def test_a_sample_of_very_many_files_shows_their_disorder(tmp_path, monkeypatch):
    monkeypatch.setattr(ordering, "_MOST_CHECKED", 20)
    for number, frame in enumerate(LIGHT):
        in_header(tmp_path / f"s{(number + 7) % 24}", frame, [number])
    same(frames(tmp_path)[0], LIGHT)


def test_times_that_start_anew_leave_the_order_to_the_names(tmp_path):
    same(frames(night(tmp_path, in_array, LIGHT, restart=True))[0], np.roll(LIGHT, 8, axis=0))


def test_times_are_not_sorted_apart_from_their_frames(tmp_path):
    def apart(path, cube, times):
        np.save(path.with_suffix(".npy"), cube)
        np.savetxt(path.with_suffix(".txt"), times, header="time")

    with pytest.raises(InputError, match="no later than"):
        frames(
            night(tmp_path, apart, LIGHT),
            timestamps={"path": tmp_path / "*.txt", "units": "s", "marks": "end"},
        )


def test_modes_keep_the_order_of_their_names(tmp_path):
    for number in range(3):
        in_header(tmp_path / f"mode{number}", TRUTH[number], [-number])
    same(read_phase_maps(PhaseFile(path=tmp_path, units="rad"), (TRUTH[0] != 0) * 1.0, 1100, "k"), TRUTH[:3])


@pytest.mark.parametrize("pattern", ["", "*", "*.f*"])
def test_a_compressed_copy_is_not_read_again(tmp_path, pattern):
    first = save(tmp_path, "a1.fits", LIGHT[:8])
    (tmp_path / "a1.fits.gz").write_bytes(gzip.compress(first.read_bytes()))
    save(tmp_path, "a2.fits.gz", LIGHT[8:16])
    for name, part in (("a1.fz", 0), ("a2.fits.fz", 1), ("a3.fits.fz", 2)):
        fits.CompImageHDU(LIGHT[8 * part :][:8]).writeto(tmp_path / name)
    assert len(expand(tmp_path / pattern)) == 3
    same(frames(tmp_path / pattern)[0], LIGHT)


def test_names_that_differ_only_after_a_dot_are_no_copies(tmp_path):
    for name in ("a.1.fits", "a.2.fits", "b.001", "b.002", "c.a.fits", "c.b.fits"):
        (tmp_path / name).touch()
    assert len(expand(tmp_path / "*")) == 6


@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize("cuts", [[16], [9, 10], [1, 17], [7, 23]])
def test_the_axes_are_decided_once(tmp_path, last, cuts):
    """Some of these files are as long as they are wide, or hold one frame."""
    for folder, cube, read in ((tmp_path / "a", TRUTH, wavefronts), (tmp_path / "b", LIGHT, frames)):
        folder.mkdir()
        for number, part in enumerate(np.split(cube, cuts)):
            np.save(folder / f"{number}.npy", np.moveaxis(part, 0, -1) if last else part)
        same(read(folder)[0], cube)


def test_a_short_last_table_is_read_like_the_rest(tmp_path):
    np.save(tmp_path / "matrix.npy", np.eye(3, 5))
    for number, part in enumerate(np.split(COEFFICIENTS, [17, 22])):
        np.save(tmp_path / f"c{number}.npy", part)
    same(modal(tmp_path / "c*")[0], TRUTH)
    same(modal(tmp_path / "c*", reconstructor=tmp_path / "matrix.npy")[0], phase_of(COEFFICIENTS[:, :3]))

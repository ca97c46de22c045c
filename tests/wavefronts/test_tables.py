"""Modes in tables: an index or a time is never one, and nothing shifts."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from astropy.io import fits
from astropy.table import Table
from reading import COEFFICIENTS, NM, ZERNIKES, modal, phase_of, same, wavefronts
from saved_arrays import positions, without_piston

from millispeckle.errors import InputError
from millispeckle.files import open_array, read_series, read_times
from millispeckle.instrument.filters import Filter, read_curve

NAMES = ["Z2", "Z3", "Z4", "Z5", "Z6"]
TRUTH, COUNT = phase_of(COEFFICIENTS), np.arange(24)
TABLE = pd.DataFrame(COEFFICIENTS, columns=NAMES)
DATES = pd.date_range("2024-03-01", periods=24, freq="ms")


def lines(path, rows, titles=NAMES, mark=","):
    path.write_text("".join(mark.join(map(str, row)) + "\n" for row in [*filter(None, [titles]), *rows]))
    return path


def timed():
    return Table({"FRAME": COUNT, "TIME": COUNT / 1e3, **TABLE.to_dict("list")})


def compound(path):
    with h5py.File(path, "w") as root:
        root["run/modes"] = timed().as_array()


TITLED = {
    "pandas index.csv": TABLE.to_csv,
    "sliced index.csv": TABLE.set_index(COUNT + 500).to_csv,
    "saved twice.csv": TABLE.reset_index(names="Unnamed: 0").to_csv,
    "dates as index.csv": TABLE.set_index(DATES).to_csv,
    "numbered columns.csv": pd.DataFrame(COEFFICIENTS).to_csv,
    "numbered, no index.csv": lambda path: pd.DataFrame(COEFFICIENTS).to_csv(path, index=False),
    "to_string.txt": lambda path: path.write_text(TABLE.to_string()),
    "german.csv": lambda path: TABLE.to_csv(path, sep=";", decimal=","),
    "counter last.tsv": lambda path: TABLE.assign(FrameCounter=COUNT).to_csv(path, sep="\t", index=False),
    "time of day.csv": lambda path: TABLE.set_index(DATES.strftime("%H:%M:%S.%f").rename("UT")).to_csv(path),
    "labels.csv": lambda path: TABLE.assign(file="a.fits", closed=True, comment="").to_csv(path),
    "shuffled.csv": TABLE[["Z4", "Z2", "Z6", "Z3", "Z5"]].to_csv,
    "packed.csv.gz": lambda path: path.write_bytes(gzip.compress(TABLE.to_csv().encode())),
    "savetxt.txt": lambda path: np.savetxt(
        path, np.c_[COUNT / 1e3, COEFFICIENTS], header=",".join(["t", *NAMES])
    ),
    "astropy.ecsv": lambda path: timed().write(path),
    "binary.fits": lambda path: timed().write(path),
    "ascii.fits": lambda path: fits.TableHDU.from_columns(timed().as_array()).writeto(path),
    "records.npy": lambda path: np.save(path, timed().as_array()),
    "compound.h5": compound,
}


@pytest.mark.parametrize("name", TITLED)
def test_a_titled_index_or_time_is_no_mode(tmp_path, name):
    TITLED[name](tmp_path / name)
    phase, said = modal(tmp_path / name)
    same(phase, TRUTH)
    assert said == ""


@pytest.mark.parametrize("ticks", [COUNT, COUNT + 1, COUNT / 1e3, 1.7e9 + COUNT / 1e3 + 2e-5 * (-1) ** COUNT])
@pytest.mark.parametrize("form", ["csv", "npy", "npy last", "fits"])
def test_an_untitled_one_is_left_out_with_a_note(tmp_path, ticks, form):
    table, path = np.c_[ticks, COEFFICIENTS], tmp_path / f"a.{form.split()[0]}"
    {"csv": np.savetxt, "fits": fits.writeto}.get(form, np.save)(path, table.T if "last" in form else table)
    phase, said = modal(path)
    same(phase, TRUTH)
    assert "column 0 rises steadily" in said


def test_pandas_numbers_above_whole_numbers_are_no_frame(tmp_path):
    whole = np.rint(COEFFICIENTS * NM).astype(int)
    pd.DataFrame(whole).to_csv(tmp_path / "a.csv", index=False)
    same(modal(tmp_path / "a.csv", units="nm")[0], phase_of(whole / NM))
    pd.DataFrame(whole > 0).to_csv(tmp_path / "mask.csv")
    same(open_array(tmp_path / "mask.csv", key="k", ndim=2).read(), whole > 0)


def test_a_mode_that_only_drifts_is_kept(saved):
    slow = COEFFICIENTS.copy()
    slow[:, 0] = np.sin(COUNT / 40)
    same(modal(saved(slow))[0], phase_of(slow))
    ramp = np.outer(COUNT + 1, [0.01, -0.02, 0])
    same(modal(saved(ramp))[0], phase_of(ramp))


def test_slopes_and_flattened_screens_lose_their_index_too(tmp_path, saved):
    TABLE.to_csv(tmp_path / "a.csv")
    same(modal(tmp_path / "a.csv", reconstructor=saved(np.eye(3, 5)))[0], phase_of(COEFFICIENTS[:, :3]))
    disc = np.hypot(*positions(16)) <= 0.5
    pd.DataFrame(TRUTH[:, disc]).to_csv(tmp_path / "b.csv")
    same(wavefronts(tmp_path / "b.csv", mask=saved(disc))[0], without_piston(TRUTH))


def test_a_filter_and_angles_lose_theirs(tmp_path):
    (tmp_path / "a.txt").write_text("lambda T\n1000 0.1\n1100 0.5\n1200 0.9\n")
    same(read_curve(Filter(path=tmp_path / "a.txt"), 1100)[1], [0.1, 0.5, 0.9])
    pd.DataFrame({"nm": [1000, 1001, 1002], "T": [0.2, 1, 0.3]}).to_csv(tmp_path / "a.csv")
    same(read_curve(Filter(path=tmp_path / "a.csv"), 1001)[1], [0.2, 1, 0.3])
    pd.DataFrame({"frame": [1, 2], "time": [0.1, 0.2], "parang_deg": [5, 6]}).to_csv(tmp_path / "b.csv")
    values, unit = read_series(tmp_path / "b.csv", None, "rotation")
    assert (values.tolist(), unit) == ([5, 6], "deg")
    (tmp_path / "c.csv").write_text("frame,parang\n1,\n2,\n")
    with pytest.raises(InputError, match="no series but an index"):
        read_series(tmp_path / "c.csv", None, "rotation")


@pytest.mark.parametrize("place", [0, 9])
@pytest.mark.parametrize("mark", ",;\t")
@pytest.mark.parametrize("row", [[""] * 5, ["", 1, 2, 3, 4], ["#N/A", 1, 2, 3, 4], [1, 2, "nan", 3, ""]])
def test_a_row_with_empty_cells_is_a_dead_frame(tmp_path, row, mark, place):
    rows = [*COEFFICIENTS[:place], row, *COEFFICIENTS[place + 1 :]]
    phase, said = modal(lines(tmp_path / "a.csv", rows, mark=mark))
    same(phase, TRUTH * (place != COUNT)[:, None, None])
    assert f"({place}) are dead" in said


@pytest.mark.parametrize("place", [0, 9])
@pytest.mark.parametrize(
    "cell", ["#DIV/0!", "#NUM!", "#WERT!", "#NAME?", "#####", "Err:502", "oops", "1.2.3"]
)
def test_a_spoilt_cell_is_refused_by_its_line(tmp_path, cell, place):
    rows = [*COEFFICIENTS[:place], [cell, 1, 2, 3, 4], *COEFFICIENTS[place + 1 :]]
    with pytest.raises(InputError, match=f"line {place + 2} has '{cell[:4]}"):
        modal(lines(tmp_path / "a.csv", rows))


@pytest.mark.parametrize(
    ("titles", "column"), [(NAMES, 0), (NAMES, 2), (None, 2), (["a", "b", "c", "d", "e"], 1)]
)
@pytest.mark.parametrize("cell", ["", "nan", "#REF!", "bad"])
def test_a_spoilt_column_is_refused(tmp_path, titles, column, cell):
    rows = [[*row[:column], cell, *row[column + 1 :]] for row in COEFFICIENTS]
    with pytest.raises(InputError, match=r"column .*(empty|no numbers)|line \d has '#REF!'"):
        modal(lines(tmp_path / "a.csv", rows, titles))


def test_titles_show_a_missing_mode_and_a_stranger(tmp_path):
    TABLE.drop(columns="Z4").to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match="skip or repeat a number"):
        modal(tmp_path / "a.csv")
    TABLE.assign(strehl=0.8).to_csv(tmp_path / "a.csv")
    phase, said = modal(tmp_path / "a.csv")
    same(phase, TRUTH)
    assert "'strehl'" in said
    TABLE.rename(columns={"Z2": "tip", "Z3": "tilt"}).to_csv(tmp_path / "a.csv")
    same(modal(tmp_path / "a.csv")[0], TRUTH)


def test_a_blank_line_and_a_skipping_counter_are_reported(tmp_path):
    assert (
        "line 5 is blank" in modal(lines(tmp_path / "a.csv", [*COEFFICIENTS[:3], [], *COEFFICIENTS[3:]]))[1]
    )
    TABLE.drop(index=7).to_csv(tmp_path / "a.csv")
    assert "skips or repeats 1 time(s), first after row 6" in modal(tmp_path / "a.csv")[1]


def test_each_column_keeps_its_unit(tmp_path):
    titles = ["Z2 (um)", "Z3 [um]", "Z4 (nm)", "Z5 (nm)", "Z6 (m)"]
    path = lines(tmp_path / "a.csv", COEFFICIENTS * NM * [1e-3, 1e-3, 1, 1, 1e-9], titles)
    same(modal(path, units=None)[0], TRUTH)
    with pytest.raises(InputError, match=r"'Z4' is in 'V'.*`plus`"):
        modal(lines(path, COEFFICIENTS[:, :3], ["Z2 (nm)", "Z3 (nm)", "Z4 (V)"]))


def test_a_range_of_columns(tmp_path, saved):
    TABLE.to_csv(tmp_path / "a.csv")
    for path, columns in (
        (tmp_path / "a.csv", {"first": "Z2", "last": "z4"}),
        (tmp_path / "a.csv", {"first": 1, "last": 3}),
        (saved(COEFFICIENTS), {"last": 2}),
        (saved(np.c_[COUNT * 0, COEFFICIENTS[:, :3]]), {"first": 1}),
    ):
        same(modal(path, columns=columns)[0], phase_of(COEFFICIENTS[:, :3]))
    with pytest.raises(InputError, match=r"no column 5; .* from 0 to 4"):
        modal(saved(COEFFICIENTS), columns={"last": 5})


def test_a_short_run_of_many_modes_is_never_turned_in_silence(tmp_path, saved):
    short = np.random.default_rng(0).normal(0, 0.05, (8, 40))
    pd.DataFrame(short).add_prefix("mode").to_csv(tmp_path / "a.csv")
    assert len(modal(tmp_path / "a.csv")[0]) == 8
    fits.writeto(tmp_path / "a.fits", short)
    scipy.io.savemat(tmp_path / "a.mat", {"modes": short})
    for path in (tmp_path / "a.fits", saved(short[:, :12]), saved(short), tmp_path / "a.mat"):
        with pytest.raises(InputError, match="time_axis"):
            modal(path)
    # A residual changes slowly, and that shows which way time runs.
    alike = np.outer(short[0], np.ones(8))
    phase, said = modal(saved(alike))
    assert len(phase) == 40 and "time_axis" in said
    slow = np.cumsum(np.random.default_rng(0).normal(0, 0.01, (30, 50)), axis=0)
    assert len(modal(saved(slow))[0]) == len(modal(saved(slow.T))[0]) == 30


@pytest.mark.parametrize("titles", [["frame", "stamp"], ["index", "when"], None])
def test_a_counter_is_never_a_time(tmp_path, titles):
    path = lines(tmp_path / "a.csv", zip(COUNT, 5.5 + COUNT / 8, strict=True), titles)
    same(read_times(path, None, "k", "s"), 5.5 + COUNT / 8)


def test_a_counter_alone_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds a counter"):
        read_times(
            lines(tmp_path / "a.csv", zip(COUNT, ["ok"] * 24, strict=True), ["frame", "state"]),
            None,
            "k",
            "s",
        )
    np.savez(tmp_path / "a.npz", modes=COEFFICIENTS, frame=COUNT, units="s")
    assert "timestamp" not in wavefronts(tmp_path / "a.npz", basis=ZERNIKES)[0].coords

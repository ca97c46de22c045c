"""What a column's title and its values say of it, in every format that has columns."""

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from reading import COEFFICIENTS, NM, frames, modal, phase_of, same, starlight, wavefronts
from saved_arrays import positions

from millispeckle.errors import InputError

NAMES = ["tip", "tilt", "focus", "astig45", "astig0"]
TRUTH, COUNT = phase_of(COEFFICIENTS), np.arange(24)
COLUMNS = dict(zip(NAMES, COEFFICIENTS.T, strict=True))


def text(folder, rows, titles=(), name="a.csv"):
    (folder / name).write_text("".join(",".join(map(str, row)) + "\n" for row in [titles, *rows] if len(row)))
    return folder / name


def binary(path, columns, **meta):
    table = Table(columns, meta=meta)
    if path.suffix == ".npy":
        np.save(path, table.as_array())
    elif path.suffix == ".h5":
        table.convert_unicode_to_bytestring()
        with h5py.File(path, "w") as root:
            root.create_dataset("modes", data=table.as_array()).attrs.update(meta)
    else:
        table.write(path)
    return path


@pytest.mark.parametrize(
    "titles",
    [
        NAMES,
        ["tip", "tilt", "focus", "astig1", "astig2"],
        ["t_x", "t_y", "focus", "astigA", "astigB"],
        [f"z({number})" for number in range(1, 6)],
        [f"z[{number}]" for number in range(5)],
        ['"Z(1,1)"', '"Z(1,-1)"', '"Z(2,0)"', '"Z(2,-2)"', '"Z(2,2)"'],
        ["Z2 (tip)", "Z3 (tilt)", "Z4 (defocus)", "Z5 (oblique)", "Z6 (upright)"],
        [f"PAR{number}" for number in range(1, 6)],
        ["MATLAB export\nZ2", "Z3", "Z4", "Z5", "Z6"],
        ["SIMPLE test\nZ2", "Z3", "Z4", "Z5", "Z6"],
    ],
    ids=lambda titles: titles[0],
)
def test_titles_that_only_name_the_modes_change_nothing(tmp_path, titles):
    phase, said = modal(text(tmp_path, COEFFICIENTS, titles))
    same(phase, TRUTH)
    assert said == ""


TICKS = {
    "wrapping": (np.arange(40) + 240) % 256,
    "skipping": np.cumsum(np.random.default_rng(0).integers(1, 4, 40)),
    "counting down": np.arange(40)[::-1],
    "two swapped": np.r_[:9, 10, 9, 11:40] / 1e3,
    "one lost": np.r_[:3, -5000, 4:40] / 1e3 + 5,
    "coarse": np.arange(40) // 3 / 1e3,
    "seconds and microseconds": np.c_[np.full(40, 1.7e9), 1000 * np.arange(40)],
    "few": np.arange(6) / 1e3,
}


@pytest.mark.parametrize("kind", TICKS)
def test_an_imperfect_counter_or_clock_is_no_mode(saved, kind):
    values = np.tile(COEFFICIENTS, (2, 1))[: len(TICKS[kind])]
    phase, said = modal(saved(np.c_[TICKS[kind], values * NM]), units="nm", time_axis="first")
    same(phase, phase_of(values))
    assert "column 0 rises steadily" in said


@pytest.mark.parametrize("title", ["Zeit", "elapsedMs", "TimeSec", "#"])
def test_nor_is_one_among_titled_columns(tmp_path, title):
    rows = np.insert(COEFFICIENTS, 2, COUNT / 500, axis=1)
    same(modal(text(tmp_path, rows, [*NAMES[:2], title, *NAMES[2:]]))[0], TRUTH)


def test_nor_is_a_second_index(tmp_path):
    pd.DataFrame(COLUMNS).set_index([COUNT // 10, COUNT % 10]).to_csv(tmp_path / "a.csv")
    same(modal(tmp_path / "a.csv")[0], TRUTH)


def test_a_folder_is_judged_as_a_whole(tmp_path):
    rows = np.c_[COUNT, COEFFICIENTS]
    for name, parts in {
        "each": rows,
        "short": np.split(rows, [2, 20]),
        "last": np.split(rows.T, [2, 20], 1),
    }.items():
        (tmp_path / name).mkdir()
        for number, part in enumerate(parts):
            np.save(tmp_path / name / f"{number}.npy", part)
        same(modal(tmp_path / name)[0], TRUTH)
        same(modal(tmp_path / name, columns={"first": 1, "last": 2})[0], phase_of(COEFFICIENTS[:, :2]))


@pytest.mark.parametrize(
    ("cell", "titles"), [("nan", ()), ("#N/A", ()), ("******", ()), ("******", NAMES), ("ERR", NAMES)]
)
def test_a_spoilt_first_column_is_refused(tmp_path, cell, titles):
    with pytest.raises(InputError, match=r"column (0|'tip')|line \d has '\*"):
        modal(text(tmp_path, [[cell, *row[1:]] for row in COEFFICIENTS], titles))


@pytest.mark.parametrize("cell", ["#ERROR", "#GETTING_DATA", "#ЗНАЧ!"])
def test_a_failed_formula_starts_no_comment(tmp_path, cell):
    with pytest.raises(InputError, match="line 3 has '#"):
        modal(text(tmp_path, [COEFFICIENTS[0], [cell, 1, 2, 3, 4], *COEFFICIENTS[2:]], NAMES))


@pytest.mark.parametrize(("cell", "titles"), [("NULL", ()), ("None", NAMES)])
def test_a_first_row_of_missing_values_is_a_frame(tmp_path, cell, titles):
    same(
        modal(text(tmp_path, [[cell] * 5, *COEFFICIENTS[1:]], titles))[0], TRUTH * (COUNT > 0)[:, None, None]
    )


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ([NAMES, ["ERR"] * 5, *COEFFICIENTS], "line 2 is taken for titles"),
        ([["x", 0.1, 0.2, "x", "x"], *COEFFICIENTS], "line 1 is taken for titles"),
        ([COEFFICIENTS[0], ["#0.1", 1, 2, 3, 4], *COEFFICIENTS[1:]], "line 2 is a comment"),
        ([["", *row] for row in COEFFICIENTS], "before the values are empty"),
    ],
)
def test_what_may_have_been_data_is_not_passed_over_in_silence(tmp_path, rows, note):
    phase, said = modal(text(tmp_path, rows))
    same(phase, TRUTH)
    assert note in said


def test_a_map_keeps_its_empty_columns(tmp_path, saved):
    disc, light = np.pad(np.hypot(*positions(16)) <= 0.5, 2), starlight(3, 9, 9)
    screens = np.where(disc, np.pad(TRUTH, [(0, 0), (2, 2), (2, 2)]), np.nan)
    same(wavefronts(saved(screens), mask=text(tmp_path, np.where(disc, 1, np.nan)))[0], TRUTH)
    pd.DataFrame(screens[0]).to_csv(tmp_path / "screen.csv")
    same(wavefronts(tmp_path / "s*.csv")[0], TRUTH[:1])
    dark = np.zeros((9, 9))
    dark[:, [0, 4]] = np.nan
    same(frames(saved(light), dark=text(tmp_path, dark, name="dark.csv"))[0], light - dark)


@pytest.mark.parametrize("name", ["a.fits", "a.ecsv", "a.npy", "a.h5"])
def test_a_flag_is_no_mode_and_numbers_in_text_are(tmp_path, name):
    tilt = COLUMNS["tilt"].astype(str)
    same(modal(binary(tmp_path / name, {"closed": COUNT >= 0, **COLUMNS, "tilt": tilt}))[0], TRUTH)
    with pytest.raises(InputError, match=r"tilt' has text among its numbers.*oops"):
        modal(binary(tmp_path / f"b{name}", {**COLUMNS, "tilt": np.where(COUNT == 3, "oops", tilt)}))


def test_a_mask_in_a_column_of_its_own(tmp_path):
    table = Table({**COLUMNS, "tilt": MaskedColumn(COLUMNS["tilt"], mask=COUNT == 4)})
    table.write(tmp_path / "a.fits", serialize_method="data_mask")
    same(modal(tmp_path / "a.fits")[0], TRUTH * (COUNT != 4)[:, None, None])


@pytest.mark.parametrize("name", ["a.fits", "a.ecsv", "a.h5"])
def test_a_tables_own_header_holds_for_its_columns(tmp_path, name):
    columns = {title: 2 * values for title, values in COLUMNS.items()}
    path = binary(tmp_path / name, columns, BUNIT="rad", WAVELEN=550)
    same(modal(path, units=None)[0], TRUTH)


@pytest.mark.parametrize(
    "cards", [{"BUNIT": "rad at 550 nm"}, {"WAVELEN": "550nm"}, {"WFS_WL": "5500 Angstrom"}]
)
def test_a_wavelength_however_it_is_written(tmp_path, cards):
    fits.writeto(tmp_path / "a.fits", 2 * TRUTH, fits.Header(cards))
    same(wavefronts(tmp_path / "a.fits")[0], TRUTH)


def test_a_wavelength_keeps_its_unit_and_may_not_change(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root["phase"] = TRUTH / 4
        root.create_dataset("wavelength", data=4.4).attrs["units"] = "um"
    same(wavefronts(tmp_path / "a.h5")[0], TRUTH)
    for length in (550, 1100):
        fits.writeto(tmp_path / f"{length}.fits", TRUTH, fits.Header({"WAVELEN": length, "BUNIT": "rad"}))
    with pytest.raises(InputError, match="different values of wavelen"):
        wavefronts(tmp_path / "*.fits")
    fits.setval(tmp_path / "550.fits", "BUNIT", value="Angstrom")
    assert "'Angstrom', but is read as nm" in wavefronts(tmp_path / "550.fits", units="nm")[1]

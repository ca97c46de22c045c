"""For any data: every way of saving it reads the same, and damage gives an `InputError` and nothing else."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from saved_arrays import WRITERS, save

from millispeckle.config.loading import load_config
from millispeckle.errors import InputError
from millispeckle.files import list_arrays, open_array, read_times
from millispeckle.files.steady import steady

COUNT = itertools.count()
CUBE = np.random.default_rng(0).integers(0, 999, (5, 6, 7)).astype(np.int16)


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def fresh(tmp_path):
    (folder := tmp_path / str(next(COUNT))).mkdir()
    return folder


@st.composite
def cubes(draw):
    dtype = np.dtype(draw(st.sampled_from(["f8", "f4", "i2", "i4"])))
    # NetCDF's default fill values lie just beyond these.
    numbers = (
        st.floats(-(2.0**100), 2.0**100, width=8 * dtype.itemsize)
        if dtype.kind == "f"
        else st.integers(-32000, 32000)
    )
    return draw(arrays(dtype, array_shapes(min_dims=3, max_dims=3, min_side=2, max_side=7), elements=numbers))


@seeded(6)
@given(cubes(), st.integers(0, 2), st.integers(0, 7), st.integers(0, 7))
def test_a_cube_reads_the_same_from_every_format(tmp_path, cube, axis, start, stop):
    folder = fresh(tmp_path)
    for name in WRITERS:
        stored = open_array(save(folder, name, cube), key="k", ndim=3)
        np.testing.assert_array_equal(
            stored.along(axis)[start:stop], np.moveaxis(cube, axis, 0)[start:stop], name
        )
        np.testing.assert_array_equal(stored.read(), cube, name)


@seeded(60)
@given(
    arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, min_side=2),
        elements=st.floats(-1e9, 1e9) | st.just(np.nan),
    ),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), ("|", "."), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([None, "frame", "time (s)"]),
    st.sampled_from(["", "# night 2\n", "Residuals\n\n"]),
)
def test_a_table_reads_the_same_in_every_dialect(tmp_path, table, marks, encoding, ending, index, title):
    table[-1] = 0.5  # no column is all empty, nor the last row
    frame = pd.DataFrame(table).add_prefix("Z").rename_axis(index)
    text = frame.to_csv(sep=marks[0], decimal=marks[1], index=bool(index), na_rep="nan" * (marks[0] == " "))
    (path := fresh(tmp_path) / "a.csv").write_bytes((title + text).replace("\n", ending).encode(encoding))
    np.testing.assert_array_equal(open_array(path, key="k", ndim=2).read(), table)


@st.composite
def damaged(draw, data):
    data = bytearray(data)
    for _ in range(draw(st.integers(1, 3))):
        # Half the damage goes to the start, where the headers are.
        start = draw(st.integers(0, min(len(data), 400)) | st.integers(0, len(data)))
        stop = draw(st.sampled_from([start + 1, start + 8, start + 8, len(data)]))
        data[start:stop] = draw(
            st.binary(min_size=min(stop - start, 8), max_size=min(stop - start, 8)) | st.just(b"")
        )
    return bytes(data)


def only_input_errors(read):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            read()
        except InputError as error:
            assert "\0" not in str(error) and len(str(error)) < 3000


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_gives_an_input_error_or_its_data(tmp_path, name):
    sound = save(tmp_path, name, CUBE).read_bytes()

    @seeded(12)
    @given(damaged(sound))
    def check(data):
        (path := fresh(tmp_path) / name).write_bytes(data)
        only_input_errors(lambda: open_array(path, key="k", ndim=3).read())

    check()


PIECES = [
    *"0123456789.,;|\t \n\r\"'#-+eE:/()[]\0\x85é",
    "nan",
    "#N/A",
    "time",
    "frame",
    "2024-01-01",
    "00:00:01",
    "Z2",
    "ms",
    "True",
    "\n\n",
    "1.5,2\n",
]


@seeded(150)
@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=40).map("".join))
def test_any_text_gives_an_input_error_or_numbers(tmp_path, text):
    (path := fresh(tmp_path) / "a.csv").write_text(text)
    only_input_errors(lambda: [array.read() for array in list_arrays(path)])
    only_input_errors(lambda: read_times(path, None, "k", "s"))


@seeded(100)
@given(st.data())
def test_a_damaged_config_gives_an_input_error_or_a_config(tmp_path, repository, data):
    sound = (repository / "examples" / "closed_loop" / "config.yaml").read_bytes()
    (path := fresh(tmp_path) / "config.yaml").write_bytes(data.draw(damaged(sound)))
    only_input_errors(lambda: load_config(path))


@seeded(100)
@given(arrays(float, st.integers(1, 40), elements=st.sampled_from([0, 1, 1, 1, 1, 1.03, 2, -1, 7.3, np.nan])))
def test_the_steady_clock_always_rises(steps):
    ticks = steady(np.where(np.isnan(steps), np.nan, np.nancumsum(steps)))
    assert len(ticks) == len(steps) and (np.diff(ticks[np.isfinite(ticks)]) > 0).all()

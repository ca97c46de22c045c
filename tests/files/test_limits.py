"""Configs and text tables cost in proportion to their size, and past a limit are refused unparsed."""

import tracemalloc

import numpy as np
import pytest
from astropy.table import Table

from millispeckle.config.loading import load_config
from millispeckle.errors import InputError
from millispeckle.files import open_array
from millispeckle.files.formats import text

LONG = 300_000
BASE = "wavefronts: {s: {synthetic: {}}}\n"

CONFIGS = {
    "long key": "? " + "k" * 20_000 + "\n: [" + "0," * 400 + "0]\n",
    "long value": "seed: " + "1" * 5000 + "x",
    "many values": "a: [" + "0," * LONG + "]",
    "deep": "a: " + "[" * 400 + "]" * 400,
    "defaults under each": BASE
    + "defaults: {sources: ["
    + "{x: 1, y: 1}," * 300
    + "]}\nexperiments:\n"
    + "".join(f"  e{number}:\n" for number in range(300)),
}


@pytest.mark.parametrize("kind", CONFIGS)
def test_a_config_past_a_limit_is_refused(tmp_path, kind):
    (tmp_path / "c.yaml").write_text(CONFIGS[kind])
    tracemalloc.start()
    with pytest.raises(InputError, match=r"c\.yaml.*(limit of|more than)") as caught:
        load_config(tmp_path / "c.yaml")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6 and len(str(caught.value)) < 500


@pytest.mark.parametrize("value", [r'"\U99999999"', r'"\ud800"', r'"a\0"'])
def test_an_escape_for_no_letter_is_refused(tmp_path, value):
    (tmp_path / "c.yaml").write_text(f"results: {value}")
    with pytest.raises(InputError, match="single quotes"):
        load_config(tmp_path / "c.yaml")


# Each of these would take minutes if any step were quadratic.
@pytest.mark.parametrize(
    "start",
    [
        "1" + " " * LONG,
        "#" * LONG + "\n1 ",
        "a" + " (" * (LONG // 3) + "\n1 ",
        "a" + "\u0301\u0323" * LONG + "\n1 ",
        "\r" * LONG + "1 ",
    ],
    ids=["spaces", "hashes", "brackets", "accents", "returns"],
)
def test_a_long_run_of_one_sign_is_read(tmp_path, start):
    (tmp_path / "a.txt").write_text(start + "2\n3 4\n")
    assert open_array(tmp_path / "a.txt", key="k", ndim=2).read().tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("limit", ["bytes", "lines", "columns"])
def test_a_table_past_a_limit_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setitem(text.LIMITS, limit, 3)
    (tmp_path / "a.txt").write_text("1 2 3 4\n" * 4)
    Table(np.ones((4, 4))).write(tmp_path / "a.ecsv")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="over the limit"):
            open_array(path, key="k")

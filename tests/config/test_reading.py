"""A config reads the same however it was saved, and YAML's traps do not misread it."""

import json
import random

import pytest
import yaml

from millispeckle.config.loading import load_config
from millispeckle.errors import InputError

CLEAN = """\
# λ/D, µm
seed: 7
wavefronts:
  café: {synthetic: {frames: 100}}
experiments:
  first:
    star_flux: 100000
    noise: gaussian
    sources:
      - {x: 0, y: -3.125, flux: 1}
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "mine.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path)

    return read


def test_a_clean_config_gives_its_values(read):
    config = read(CLEAN)
    first = config.experiments["first"]
    assert (config.seed, first.wavefronts, first.star_flux, first.sources[0].y) == (7, "café", 1e5, -3.125)
    assert config.source("first").synthetic.frames == 100


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "big-endian bom": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "notepad": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "trailing tabs": CLEAN.replace("\n", "\t\n"),
    "tab after a colon": CLEAN.replace("seed: 7", "seed:\t7\t# lucky"),
    "no-break spaces": CLEAN.replace(" ", "\xa0"),
    "minus sign": CLEAN.replace("-3.125", "−3.125"),
    "letter case": CLEAN.replace("gaussian", "Gaussian"),
    "legacy comment": "# 1.1 µm\n".encode("cp1252") + CLEAN.encode(),
    "json with tabs": json.dumps(yaml.safe_load(CLEAN), indent="\t"),
    "document marks": f"---\n{CLEAN}...\n",
    "empty headings": CLEAN + "defaults:\nexecution:\n",
    **{text: CLEAN.replace("100000", text) for text in ("1e5", "1.0e5", "1E+5", "100_000", "'1e5'")},
    "whole exponent": CLEAN.replace("frames: 100", "frames: 1e2"),
}


@pytest.mark.parametrize("form", SAVED)
def test_it_reads_the_same_however_it_was_saved(read, form):
    assert read(SAVED[form]) == read(CLEAN)


def test_a_leading_zero_is_not_octal(read):
    assert read(CLEAN.replace("seed: 7", "seed: 010")).seed == 10


@pytest.mark.parametrize("name", ["2024", "010", "1.10", "no", "on", "true", "1e3", "2024-01-05", "0x10"])
def test_names_and_paths_stay_text(read, tmp_path, name):
    config = read(
        f"results: {name}\nwavefronts:\n  {name}: {{path: {name}}}\n  other: {{synthetic: {{}}}}\n"
        f"experiments:\n  {name}: {{wavefronts: {name}, pupil: {{mask: {name}}}}}\n"
    )
    assert config.experiments[name].wavefronts == name
    assert config.wavefronts[name].path == config.experiments[name].pupil.mask.path == str(tmp_path / name)
    assert config.results == str(tmp_path / name)


@pytest.mark.parametrize(("text", "value"), [("1", 1), ("'1'", "1"), ("010", "010"), ("no", "no")])
def test_a_variable_is_an_index_or_a_name(read, text, value):
    config = read(f"{CLEAN}    pupil: {{mask: {{path: a.fits, variable: {text}}}}}\n")
    assert config.experiments["first"].pupil.mask.variable == value


@pytest.mark.parametrize(("text", "value"), [("no", False), ("yes", True), ("True", True), ("off", False)])
def test_switches(read, text, value):
    assert read(f"{CLEAN}    fit: {{positive: {text}}}\n").experiments["first"].fit.positive is value


@pytest.mark.parametrize("text", ["1:30", "yes", "true", "1,5", ".nan", "1e999", "0x10", "5 photons"])
def test_what_is_not_a_number_is_refused(read, text):
    with pytest.raises(InputError, match=r"mine.yaml:7: experiments.first.star_flux: "):
        read(CLEAN.replace("100000", text))


def test_anchors_and_merge_keys(read):
    config = read(CLEAN.replace("first:", "first: &base") + "  second: {<<: *base, star_flux: 5}\n")
    assert config.experiments["second"] == config.experiments["first"].replace(star_flux=5)


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}]\n" for i in range(1, 40))
BROKEN = {
    "duplicate": (CLEAN + "    noise: poisson\n", r":11: experiments.first.noise: duplicate key.* line 8"),
    "duplicate name": (CLEAN + "  'first': {}\n", r":11: experiments.first: duplicate key"),
    "tab": (CLEAN.replace("    noise", "\tnoise"), r":8: not valid YAML.*spaces, not tabs"),
    "bracket": (CLEAN.replace("100}}", "100}"), r":4: not valid YAML.*close every"),
    "quote": (CLEAN.replace("gaussian", "'gaussian"), r":8: not valid YAML.*quotation mark"),
    "indent": (CLEAN.replace("    noise", "     noise"), r":8: not valid YAML.*line the key up"),
    "colon": (CLEAN.replace("noise: ", "noise "), r":8: not valid YAML.*colon"),
    "backslash": (CLEAN + 'results: "C:\\data"\n', r":11: not valid YAML.*single quotes"),
    "glob": (CLEAN + "    observed: *.fits\n", r":11: not valid YAML.*in quotes"),
    "two documents": (CLEAN + "---\nseed: 2\n", r":11: not valid YAML.*one document"),
    "tag": (
        CLEAN.replace("7", "!!python/name:math.pi ''"),
        r":2: .*tag .*python/name.*remove the tag",
    ),
    "template": (CLEAN.replace("7", "{{ seed }}"), r":2: seed: a key is a list or a mapping"),
    "merge": (CLEAN + "    <<: base\n", r":11: not valid YAML.*write `<<: \*name`"),
    "code page": (CLEAN.replace("λ", "").encode("cp1252"), r":4: .*save the file as UTF-8"),
    "control": (CLEAN.replace("noise", "\x07noise"), r":8: holds the control character"),
    "fence": (f"```yaml\n{CLEAN}```\n", r":1: not valid YAML.*remove the backticks"),
    "no kind": (CLEAN + "    coronagraph:\n", r":11: experiments.first.coronagraph: .*one of: perfect"),
    "empty": ("# nothing\n", "is empty"),
    "list": ("- a\n", "no `key: value` lines"),
    "data file": (b"\x93NUMPY\x01\x00v\x00", "not a text file"),
    "huge": (CLEAN + "#" * 2**22, "4 MiB at most"),
    "cycle": ("a: &a [*a]\n", "refers to itself"),
    "aliases": (LAUGHS, "once aliases are expanded"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_file_gets_its_line_and_a_remedy(read, fault):
    content, message = BROKEN[fault]
    with pytest.raises(InputError, match=rf"mine\.yaml.*{message}"):
        read(content)


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "absent.yaml", tmp_path):
        with pytest.raises(InputError, match="cannot read the config"):
            load_config(path)


def test_a_mistyped_config_loads_or_raises_an_input_error_that_names_it(read):
    generator = random.Random(1)
    refused = 0
    for _ in range(400):
        text = list(CLEAN)
        for _ in range(generator.randint(1, 3)):
            start = generator.randrange(len(text))
            text[start : start + generator.randint(0, 6)] = generator.choice(":-[]{},#&*!|>'\"~? \n\t0.e")
        try:
            read("".join(text))
        except InputError as error:
            assert "mine.yaml" in str(error)
            refused += 1
    assert 0 < refused < 400

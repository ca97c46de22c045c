"""Defaults, layers, paths, names, and what a mistake says."""

import pytest
import yaml

from millispeckle.config.loading import files_at, input_paths, load_config
from millispeckle.errors import InputError

SYNTHETIC = {"simulated": {"synthetic": {"frames": 100}}}


def input_files(section):
    return [file for _, path in input_paths(section) for file in files_at(path)]


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(overrides=None, **keys):
        text = yaml.safe_dump({"wavefronts": SYNTHETIC, "experiments": {"a": None}, **keys}, sort_keys=False)
        (tmp_path / "mine.yaml").write_text(text)
        return load_config("mine.yaml", overrides)

    return load


LYOT = {"lyot": {"mask_radius": 3}}
TRUTH_MAP = {"truth": {"path": "/map.fits", "units": "nm"}}
LAYERS = {
    "mappings merge": ("pupil", {"pixels": 32}, {"obstruction": 0.1}, {"pixels": 32, "obstruction": 0.1}),
    "lists replace": ("estimators", ["linear", "reduced"], ["exact"], ["exact"]),
    "null clears": ("sensor", {"unseen_rms": 0.1}, None, None),
    "another kind by name": ("coronagraph", LYOT, "perfect", "perfect"),
    "another kind": ("coronagraph", LYOT, {"matrix": "/m.npy"}, {"matrix": "/m.npy"}),
    "a kind over a name": ("coronagraph", "none", LYOT, LYOT),
    "the same kind": (
        "coronagraph",
        LYOT,
        {"lyot": {"stop": {"outer": 0.8}}},
        {"lyot": {"mask_radius": 3, "stop": {"outer": 0.8}}},
    ),
    "a list over a map": ("aberration", TRUTH_MAP, {"truth": [0.1]}, {"truth": [0.1]}),
    "a map over a list": ("aberration", {"truth": [0.1]}, TRUTH_MAP, TRUTH_MAP),
    "a bare path": ("observed", {"gain": 2, "dark": 9}, "/f.fits", {"path": "/f.fits", "gain": 2, "dark": 9}),
    "rival keys": ("rotation", {"span_deg": 30}, "/angles.txt", {"path": "/angles.txt"}),
}


@pytest.mark.parametrize("case", LAYERS)
def test_an_experiment_is_laid_over_the_defaults(load, case):
    key, default, own, expected = LAYERS[case]
    layered = load(defaults={key: default}, experiments={"a": {key: own}})
    assert layered.experiments == load(experiments={"a": {key: expected}}).experiments


def test_defaults_reach_every_experiment_and_experiments_do_not_leak(load):
    config = load(defaults={"pupil": {"pixels": 32}}, experiments={"a": {"pupil": {"pixels": 48}}, "b": None})
    assert [item.pupil.pixels for item in config.experiments.values()] == [48, 32]


def test_a_plate_scale_replaces_the_default_sampling(load):
    config = load(
        defaults={"camera": {"sampling": 2}, "pupil": {"diameter_m": 8}, "wavelength_nm": 1600},
        experiments={"a": {"camera": {"plate_scale_mas": 10}}},
    )
    assert config.experiments["a"].sampling == pytest.approx(1.6e-6 / 8 * 206_264_806 / 10)


def test_each_path_starts_at_the_folder_of_its_own_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, text in {
        "one": "results: out\nwavefronts: {w: {path: w.fits}}\ndefaults: {pupil: {mask: p.fits}}",
        "two": "experiments: {a: {observed: {path: f.fits, dark: d.fits}}}",
    }.items():
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "config.yaml").write_text(text)
    files = ["one/w.fits", "one/p.fits", "two/f.fits", "two/d.fits", "q.txt"]
    for file in files:
        (tmp_path / file).touch()
    config = load_config(["one/config.yaml", "two/config.yaml"], {"defaults": {"rotation": "q.txt"}})
    assert config.results == "one/out"
    assert sorted(input_files(config)) == sorted(str(tmp_path / file) for file in files)


def test_results_are_in_the_current_folder_unless_the_config_says(load, tmp_path):
    load()
    assert load_config(tmp_path / "mine.yaml").results == "results"


def test_input_files_expands_a_glob_in_natural_order(load, tmp_path):
    for number in (10, 2):
        (tmp_path / f"s{number}.fits").touch()
    config = load(wavefronts={"w": {"path": "s*.fits"}})
    assert input_files(config.source("a")) == [str(tmp_path / "s2.fits"), str(tmp_path / "s10.fits")]


def test_overrides_arrive_as_text_and_win(load):
    config = load(
        {"seed": 3, "defaults": {"star_flux": "1e4", "sensor": "null", "fit": {"positive": "true"}}},
        seed=2,
        defaults={"sensor": {"unseen_rms": 0.1}},
    )
    first = config.experiments["a"]
    assert (config.seed, first.star_flux, first.sensor, first.fit.positive) == (3, 1e4, None, True)


MISTAKES = [
    ({"sed": 1}, "mine.yaml:7: sed: unknown key 'sed'; did you mean 'seed'?"),
    (
        {"defaults": {"pupil": {"pixls": 3}}, "experiments": {"a": None, "b": None}},
        "mine.yaml:10: defaults.pupil.pixls: unknown key 'pixls'; did you mean 'pixels'?",
    ),
    (
        {"experiments": {"v1.0": {"sources": [{"x": 0, "y": 1}, {"x": 1}]}}},
        "mine.yaml:10: experiments.v1.0.sources[1].y: this key is required; add it",
    ),
    (
        {"experiments": {"a": {"wavefronts": "simulatd"}}},
        "mine.yaml:7: experiments.a.wavefronts: `wavefronts` has no entry 'simulatd'; "
        "did you mean 'simulated'?",
    ),
    (
        {"overrides": {"defaults": {"nois": "poisson"}}},
        "--config: defaults.nois: unknown key 'nois'; did you mean 'noise'?",
    ),
]


@pytest.mark.parametrize(("keys", "message"), MISTAKES)
def test_a_mistake_names_the_file_the_line_and_the_full_key(load, keys, message):
    with pytest.raises(InputError) as caught:
        load(**keys)
    assert str(caught.value) == message


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"experiments": {}}, "experiments: there is none"),
        ({"wavefronts": {}}, "wavefronts: there is none"),
        ({"wavefronts": {**SYNTHETIC, "more": {"synthetic": {}}}}, "name one of: simulated, more"),
        ({"experiments": [{"star_flux": 1}]}, "experiments: got"),
        ({"experiments": {"a": 3}}, "experiments.a: got 3"),
        ({"defaults": [1]}, "defaults: got"),
        ({"results": " "}, "results: the path is empty"),
        ({"seed": -1}, "seed: got -1"),
        ({"defaults": {"pupil": {"pixels": 10**6}}}, "defaults.pupil.pixels: .* 1024"),
        (
            {"defaults": {"weights": "truth"}, "experiments": {"a": {"observed": "f"}}},
            "defaults.weights: obs",
        ),
    ],
)
def test_a_config_of_the_wrong_shape(load, keys, message):
    with pytest.raises(InputError, match=rf"^mine\.yaml:\d+: .*{message}"):
        load(**keys)


@pytest.mark.parametrize("name", ["β Pic b", "HR 8799", "BD+20_1.5-x", "e\u0301te\u0301", "星"])
def test_names_of_stars_are_allowed(load, name):
    assert list(load(experiments={name: None}).experiments) == [name]


@pytest.mark.parametrize(
    "name",
    [
        *("..", "../up", "/top", "a/b", "a\\b", ".hidden", "", " ", "a ", "a.", "a\nb", "_work", "x" * 101),
        *("figures", "Figures", "logs", "summary.csv", "REPORT.HTML"),
        *("<b>", "=1+1", "-x", "$HOME", "it's", "a,b", "{a}"),
    ],
)
def test_names_that_could_stray_are_refused(load, name):
    with pytest.raises(InputError, match="experiments: the name"):
        load(experiments={name: None})


@pytest.mark.parametrize("twins", [("Star", "star"), ("\u00e9", "e\u0301")])
def test_names_that_would_share_a_folder_are_refused(load, twins):
    with pytest.raises(InputError, match="would share a folder"):
        load(experiments=dict.fromkeys(twins))


def test_a_heading_with_nothing_under_it_takes_the_defaults(load):
    empty = dict.fromkeys(("fit", "camera", "pupil", "aberration"))
    found = load(experiments={"a": empty, "b": {}}, execution=None).experiments
    assert found["a"].model_dump() == found["b"].model_dump()

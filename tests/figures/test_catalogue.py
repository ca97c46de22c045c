import json
import re
import subprocess
import sys
from collections import Counter
from dataclasses import asdict

import pytest

import millispeckle as ms
from millispeckle.config.loading import load_config
from millispeckle.figures import catalogue
from millispeckle.figures.across import ACROSS
from millispeckle.figures.kinds import KINDS

BASE = {"aberration": {"modes": [{"zernike": {"first": 4, "last": 5}}], "truth": [0.1, 0]}}
BASE["sources"] = [{"x": 0, "y": -3}]


def kinds(**keys):
    return {spec.kind for spec in catalogue.plan({"one": ms.Experiment.from_dict(BASE | keys)})}


def test_the_default_config_gets_each_figure_of_the_paper_from_its_first_experiment(repository):
    specs = catalogue.plan(load_config(repository / "config.yaml").experiments)
    stems = {spec.stem for spec in specs}
    paper = "coronagraph modulation histograms strehl aberration aberration_spectrum mean_star"
    assert {
        f"exp1-{kind}"
        for kind in [*paper.split(), "coefficients", "products", "monte_carlo", "sigma_by_frames"]
    } <= stems
    assert {"exp2-monte_carlo", "full_physics-estimators", "leakage"} <= stems
    assert Counter(spec.kind for spec in specs)["modulation"] == 1
    assert len(catalogue.batches(specs)) == 5


@pytest.mark.parametrize(
    ("keys", "lost", "gained"),
    [
        ({"sources": []}, "modulation histograms planet", ""),
        ({"aberration": {}}, "aberration aberration_spectrum coefficients fitted_aberration", ""),
        ({"realizations": 1}, "monte_carlo estimators", ""),
        ({"sensor": {"unseen_rms": 0.1}}, "sigma_by_frames estimators", ""),
        ({"estimators": ["reduced"]}, "estimators planet", "products"),
        ({"scan": {}, "channels": [1000]}, "", "scan contrast spectra"),
        ({"aberration": BASE["aberration"] | {"drift": {}}}, "coefficients", "drift"),
    ],
)
def test_an_experiment_gets_the_figures_that_it_has_data_for(keys, lost, gained):
    assert kinds() - kinds(**keys) == set(lost.split())
    assert kinds(**keys) - kinds() == set(gained.split())


def test_observed_frames_ask_for_no_file_of_a_simulation():
    specs = catalogue.plan({"sky": ms.Experiment.from_dict(BASE | {"observed": "frames.fits"})})
    assert {path for spec in specs for path in spec.inputs} == {"sky/summary.nc", "sky/alignment.nc"}


def test_a_sweep_does_not_repeat_figures_but_every_observation_has_its_own():
    sweep = {f"s{n}": BASE | {"wavelength_nm": 1000 + n, "sensor": {"gain": 0.9}} for n in range(30)}
    nights = {f"n{n}": BASE | {"observed": f"{n}.fits"} for n in range(9)}
    specs = catalogue.plan({name: ms.Experiment.from_dict(keys) for name, keys in (sweep | nights).items()})
    counts = Counter(spec.kind for spec in specs)
    assert (counts["coronagraph"], counts["strehl"], counts["residual"]) == (1, 4, 4 + 9)
    assert specs[-1].stem == "sensor_bias"
    assert specs[-1].experiments == tuple(sweep)


def test_stems_are_safe_and_distinct_whatever_the_names():
    names = ["a b", "a_b", "a.b", "é", "e", "è", "星", "月", "$x$", "<b>", "-rf", "../up", "x" * 90, "x" * 91]
    specs = catalogue.plan(dict.fromkeys(names, ms.Experiment.from_dict({"observed": "frames.fits"})))
    assert len({spec.stem.lower() for spec in specs}) == len(specs) > 2 * len(names)
    assert all(re.fullmatch(r"\w[\w-]{,99}", spec.stem, re.ASCII) for spec in specs)
    assert len(catalogue.batches(specs)) == len(names)
    assert catalogue.FigureSpec(**json.loads(json.dumps(asdict(specs[1])))).stem == specs[1].stem


def test_planning_imports_no_heavy_library():
    code = "import sys, millispeckle.figures.catalogue; print({'matplotlib', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_manual_lists_every_kind(repository):
    manual = (repository / "docs/reference/figures.md").read_text(encoding="utf-8")
    assert [kind for kind in [*KINDS, *ACROSS] if f"`{kind}`" not in manual] == []

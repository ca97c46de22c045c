"""The how-to configs and the library's manual run as written, at a small size."""

import re

import numpy as np
import pytest
import xarray as xr
import yaml
from astropy.io import fits
from support import screens
from workflow.conftest import Project

import millispeckle as ms
from millispeckle.config.loading import load_config

HOW_TOS = ("extended", "rotation", "spectrum", "drift", "search", "sensor")
SENSOR_CASES = ("unseen_0.1", "unseen_0.2", "noise_0.1_fitted")


@pytest.fixture(scope="module")
def results(repository, tmp_path_factory):
    """All of them at once, through the workflow's own jobs."""
    experiments = {}
    for example in HOW_TOS:
        for name, experiment in load_config(repository / "examples" / f"{example}.yaml").experiments.items():
            if example != "sensor" or name in SENSOR_CASES:
                keys = experiment.model_dump(mode="json", exclude_unset=True)
                experiments[name] = keys | {
                    "wavefronts": "screens",
                    "pupil": {"pixels": 36},
                    "realizations": 1,
                }
    project = Project(tmp_path_factory.mktemp("examples"))
    project.write(experiments, {"synthetic": {"frames": 256}}, defaults={}).compute("report")
    return project.results


def test_the_how_tos_recover_their_truth_and_reach_the_report(results):
    page = (results / "report.html").read_text()
    for name in ("ring", "turning", "spectrum", "drift_fitted", *SENSOR_CASES):
        summary = xr.load_dataset(results / name / "summary.nc").sel(estimator="exact")
        assert summary.good_fit.all(), name
        assert np.abs((summary.estimate - summary.truth) / summary.sigma).max() < 4.5, name
        assert name in page
    assert not xr.load_dataset(results / "drift_ignored" / "summary.nc").good_fit.any()
    (found,) = results.glob("*/scan.nc")
    assert xr.load_dataset(found).sizes["candidate"] >= 1


def test_the_manuals_python_runs(repository, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits.writeto("residuals.fits", screens(200) * 1100 / (2 * np.pi))
    names = {}
    page = (repository / "docs/reference/python.md").read_text()
    for block in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(block, names)
    assert abs(names["fit"].flux - 10) < 4 * names["fit"].flux_sigma
    assert names["running"].frames_seen == 200


def test_the_config_for_ones_own_data_is_valid(repository):
    page = (repository / "docs/how-to/own-data.md").read_text()
    keys = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.S)[1])["experiments"]["on_sky"]
    assert ms.Experiment.from_dict(keys).sensor.calibrate


def test_links_in_the_readme_lead_somewhere(repository):
    """MkDocs checks those of the manual."""
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]+)#?([^)]*)\)", (repository / "README.md").read_text()
    ):
        assert (repository / target).exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)$", (repository / target).read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_the_config_for_a_night_is_valid(repository, tmp_path):
    def config(page):
        text = (repository / "docs/how-to" / page).read_text()
        return yaml.safe_load(re.search(r"```yaml\n(.*?)```", text, re.S)[1])

    night = config("night.md")
    night["defaults"] |= config("own-data.md")["experiments"]["on_sky"]
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(night))
    loaded = load_config(tmp_path / "config.yaml")
    assert loaded.combine == {"night": ("part0", "part1")} and loaded.experiments["part0"].injection

"""Real frames from Keck, through the workflow's jobs with the example's own config."""

import numpy as np
import pytest
import yaml
from workflow.conftest import Project


@pytest.fixture(scope="module")
def project(repository, shared_data, tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("osiris"))
    (project.folder / "data").symlink_to(shared_data / "osiris")
    keys = yaml.safe_load((repository / "examples/osiris/config.yaml").read_text(encoding="utf-8"))
    keys["experiments"] = {name: keys["experiments"][name] for name in ("run1", "run1_companion")}
    project.config.write_text(yaml.safe_dump(keys), encoding="utf-8")
    project.compute("report")
    return project


def test_the_sampling_and_the_commands_scale_agree_with_an_independent_fit(project):
    """That found 4.58 and 0.62 on this run, and 4.57 and 0.52 on another. The nominal sampling is 4.11."""
    fit = project.result("run1").isel(estimator=0, realization=0)
    assert fit.converged
    assert fit.sampling.item() == pytest.approx(4.58, rel=0.02)
    assert 1 / fit.sensor_gain.item() == pytest.approx(0.62, abs=0.12)
    assert fit.held_out_chi2 < 1.5
    assert "left out of the fit" in (project.results / "report.html").read_text(encoding="utf-8")


def test_the_search_finds_the_injected_companion(project):
    scan, fit = project.result("run1_companion", "scan.nc"), project.result("run1").isel(estimator=0)
    pixels = np.array([scan.candidate_x.item(), scan.candidate_y.item()]) * fit.sampling.item()
    assert pixels == pytest.approx([12, -9], abs=1)
    assert scan.candidate_contrast.item() == pytest.approx(0.02, abs=3 * scan.candidate_contrast_sigma.item())
    assert scan.candidate_snr > 10

"""Frames with no sensor's record, through the workflow's jobs."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from astropy.io import fits
from workflow.conftest import Project

from benchmarks.adi.naco import SEPARATIONS, Naco, candidates
from millispeckle import preflight
from millispeckle.config.loading import load_config


def test_a_config_without_wavefronts_reaches_the_report(observe, tmp_path):
    project, night = Project(tmp_path), observe(planets=((3.1, -2.3, 5e-4),))
    fits.writeto(tmp_path / "cube.fits", night.frames, fits.Header({"BUNIT": "ADU"}))
    np.save(tmp_path / "psf.npy", night.psf)
    keys = {
        "observed": "cube.fits",
        "psf": "psf.npy",
        "rotation": {"span_deg": 60},
        "camera": {"sampling": 3},
    }
    project.config.write_text(
        yaml.safe_dump({"results": "results", "experiments": {"a": keys | {"scan": {}}}})
    )
    preflight.check(load_config(project.config))
    project.compute("report")
    table = pd.read_csv(project.results / "a" / "candidates.csv")
    assert table[["x", "y"]].values == pytest.approx(np.array([[3.1, -2.3]]), abs=0.15)
    assert table.good_fit.all() and project.result("a").good_fit.all()
    page = (project.results / "report.html").read_text(encoding="utf-8")
    assert "finds 1 candidate" in page and "counts/frame" in page and "photons" not in page


@pytest.mark.slow
def test_beta_pictoris_b_is_the_only_candidate(repository, shared_data, tmp_path):
    project = Project(tmp_path)
    (tmp_path / "data").symlink_to(shared_data / "naco")
    shutil.copy(repository / "examples/naco/config.yaml", project.config)
    project.compute("report")
    scan = project.result("beta_pic", "scan.nc")
    assert scan.candidate_snr.item() > 15
    assert scan.candidate_separation_mas.item() == pytest.approx(452, abs=10), "as Absil et al. (2013) found"


@pytest.mark.slow
def test_companions_injected_beside_it_come_back(shared_data):
    naco = Naco(shared_data / "naco")
    places, contrasts = SEPARATIONS[2:] * np.exp(1j * np.array([3.5, 5.5, 2])), np.array([300, 150, 90])
    found = naco.scan(naco.frames + naco.light(places, contrasts))
    assert found.sizes["candidate"] == 4
    own = found.isel(candidate=np.abs(candidates(found)[:, None] - places).argmin(axis=0))
    assert (abs(own.candidate_contrast - contrasts) < 3.5 * own.candidate_contrast_sigma).all()

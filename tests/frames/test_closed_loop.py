"""Files that HCIPy alone made, fitted as a user would."""

import runpy
import shutil

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from scipy import stats

from millispeckle.config.loading import load_config

pytest.importorskip("hcipy")


@pytest.fixture(scope="module")
def folder(repository, shell, tmp_path_factory):
    folder = tmp_path_factory.mktemp("closed loop")
    for name in ("make_data.py", "config.yaml"):
        shutil.copy(repository / "examples/closed_loop" / name, folder)
    assert "import millispeckle" not in (folder / "make_data.py").read_text(encoding="utf-8")
    shell("python make_data.py data", folder)
    shell("millispeckle run config.yaml --cores 1 results/closed_loop/aberration.fits", folder)
    return folder


def test_the_planet_and_the_aberration_come_back_within_their_error_bars(folder):
    fit = xr.load_dataset(folder / "results/closed_loop/summary.nc").isel(estimator=0, realization=0)
    truth, header = fits.getdata(folder / "data/truth.fits", header=True)
    assert fit.converged and fit.good_fit
    assert abs(fit.flux.item() - header["FLUX"]) < 4 * fit.flux_sigma.item() < header["FLUX"] / 4

    radians = [header[f"Z{noll}"] * 2 * np.pi / 1250 for noll in range(4, 16)]
    error = fit.estimate.values - [header["FLUX"], *radians]
    chi2 = error @ np.linalg.solve(fit.covariance.values, error)
    assert stats.chi2.ppf(1e-4, len(error)) < chi2 < stats.chi2.isf(1e-4, len(error))

    # The modes have unit rms, so the map's error is about the root sum of the squared error bars.
    lit = fits.getdata(folder / "data/pupil.fits") > 0.5
    left = fits.getdata(folder / "results/closed_loop/aberration.fits") - truth
    assert (
        left[lit].std()
        < 2 * np.linalg.norm(fit.coefficient_sigma) * 1250 / (2 * np.pi)
        < truth[lit].std() / 10
    )


def test_the_study_of_the_pyramid_shares_the_instrument(repository):
    plain = load_config(repository / "examples/closed_loop/config.yaml").experiments["closed_loop"]
    study = load_config(repository / "examples/closed_loop/real_sensor.yaml").experiments
    own = {"wavefronts", "fit_sources", "sensor", "aberration"}
    for experiment in study.values():
        assert experiment.model_dump(exclude=own) == plain.model_dump(exclude=own)
        assert experiment.fit_sources[0] == plain.fit_sources[0]


@pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")
def test_with_the_pyramids_report_the_naive_fit_warns_and_the_learnt_sensor_is_right(
    repository, folder, monkeypatch
):
    monkeypatch.syspath_prepend(repository / "examples/closed_loop")
    study = runpy.run_path(str(repository / "examples/closed_loop/real_sensor.py"))
    naive, learnt = (study["fit_piece"](folder / "data", name, 0, 300) for name in ("naive", "learnt"))
    assert not naive["good"] and learnt["good"]
    assert abs(learnt["planet"] - 30) < 4 * learnt["sigma"]
    # Twenty places fix an rms to about a fifth.
    assert learnt["empty"] < 1.8 * learnt["sigma"] < naive["empty"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")
def test_behind_a_pyramid_false_light_keeps_falling(repository, tmp_path, monkeypatch):
    """Eight times the frames should leave 0.35 of it. A floor, such as a lopsided halo makes, leaves more."""
    monkeypatch.syspath_prepend(repository / "examples/closed_loop")
    study = runpy.run_path(str(repository / "examples/closed_loop/real_sensor.py"))
    study["record"](tmp_path, seed=401, frames=8000)
    pieces = [study["fit_piece"](tmp_path, "search", first, 1000)["empty"] for first in range(0, 8000, 2000)]
    whole = study["fit_piece"](tmp_path, "search", 0, 8000)
    print(pieces, whole)
    # The halo ties opposite places, so a map has about ten independent ones.
    assert 8 * whole["empty"] ** 2 / np.mean(np.square(pieces)) < stats.f.isf(0.01, 10, 40)
    assert whole["snr_square"] < stats.chi2.isf(0.01, 10) / 10

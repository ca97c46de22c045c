"""Files of each released format open whole, and can be carried on from."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import millispeckle as ms
from millispeckle.files.netcdf import FORMAT_VERSION, open_result

HERE = Path(__file__).parent
VERSIONS = [HERE / f"format_{version}" for version in range(1, FORMAT_VERSION + 1)]


@pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")
@pytest.mark.parametrize("kind", ["", "_blind"])
@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_saved_sequential_fit_resumes_to_the_fit_stored_with_it(folder, kind, tmp_path):
    ms.Sequential.load(folder / f"sequential{kind}.nc").save(tmp_path / "again.nc")
    running = ms.Sequential.load(tmp_path / "again.nc")
    fit, stored = running.estimate(), xr.load_dataset(folder / f"fit{kind}.nc")
    assert running.frames_seen == 1030
    assert set(stored.variables) <= set(fit.variables)
    assert np.abs((fit.estimate - stored.estimate) / stored.sigma).max() < 0.02
    np.testing.assert_allclose(fit.sigma.sel(parameter=stored.parameter), stored.sigma, rtol=0.01)


@pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")
def test_one_that_learnt_a_coarser_halo_goes_on_with_the_present_one(tmp_path):
    """Its latest frames get today's weights, so the result may move within its error bar."""
    ms.Sequential.load(VERSIONS[0] / "sequential_learnt.nc").save(tmp_path / "again.nc")
    fit = ms.Sequential.load(tmp_path / "again.nc").estimate()
    stored = xr.load_dataset(VERSIONS[0] / "fit_learnt.nc")
    assert fit.converged and set(stored.parameter.values) < set(fit.parameter.values)
    assert set(stored.variables) <= set(fit.variables)
    assert abs(fit.flux - stored.flux) < stored.flux_sigma
    # What these weights give with the coarser halo itself.
    assert abs(fit.flux - 2010.08) < 0.1 * fit.flux_sigma
    scale = 0.3 * (1 - fit.explained_share.item()) * fit.flux.item()  # the error of all fluxes' scale
    assert fit.flux_sigma.item() == pytest.approx((13.21**2 + scale**2) ** 0.5, rel=0.05)


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_stored_results_open_whole_with_their_experiment(folder):
    for path in folder.glob("*.nc"):
        with open_result(path) as opened:
            assert set(xr.load_dataset(path).variables) <= set(opened.load().variables)
            assert ms.Experiment.from_dict(json.loads(opened.attrs["experiment"])).pupil.pixels == 6

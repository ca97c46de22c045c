"""Extended emission, rotation, spectra and drift: a known truth, within the error bars."""

import numpy as np
import pytest
from astropy.io import fits
from support import FLUX, TRUTH, deviations, observe, screens, small

import millispeckle as ms

pytestmark = pytest.mark.filterwarnings("error::millispeckle.FitWarning")


@pytest.mark.parametrize("smoothness", [None, 20])
def test_a_ring(smoothness):
    extended = {"step": 1, "outer": 3.3, "smoothness": smoothness, "ring": {"radius": 2.2, "flux": 600}}
    experiment, phase = small(sources=[], extended=extended), screens(400)
    fit = ms.estimate(observe(experiment, phase), phase, experiment)
    truth = np.exp(-0.5 * ((np.hypot(fit.sky_y, fit.sky_x) - 2.2) / 0.4) ** 2).where(fit.sky.notnull())
    truth *= 600 / truth.sum()
    cells = [name for name in fit.parameter.values if name.startswith("sky")]
    assert fit.sky.min() >= 0
    assert np.abs((fit.sky - truth) / fit.sky_sigma).max() < 4
    assert fit.sky_sigma.median() < 0.1 * truth.max()
    assert abs(fit.sky.sum() - 600) < 4 * np.sqrt(
        fit.covariance.sel(parameter=cells, parameter_2=cells).sum()
    )


def test_an_image_from_a_file_keeps_its_orientation(tmp_path):
    image = np.zeros((7, 7))
    image[5, 2] = 300
    fits.writeto(tmp_path / "sky.fits", image)
    extended = {"step": 1, "outer": 3, "image": tmp_path / "sky.fits"}
    experiment, phase = small(sources=[], extended=extended), screens(100)
    frames = ms.simulate(phase, experiment)
    point = ms.simulate(phase, small(sources=[{"x": -1, "y": 2, "flux": 300}]))
    np.testing.assert_allclose(frames, point, rtol=1e-5)
    fit = ms.estimate(frames, phase, experiment)
    assert abs(fit.sky.sel(sky_x=-1, sky_y=2) - 300) < 2 * fit.sky_sigma.sel(sky_x=-1, sky_y=2)


@pytest.mark.parametrize(("estimator", "physics"), [("exact", "exact"), ("reduced", "paper")])
def test_rotation(estimator, physics, tmp_path):
    np.savetxt(tmp_path / "angles.txt", np.linspace(-0.2, 1.3, 300))
    experiment, phase = (
        small(physics=physics, rotation={"path": tmp_path / "angles.txt", "units": "rad"}),
        screens(300),
    )
    fit = ms.estimate(observe(experiment, phase), phase, experiment, estimator)
    assert np.abs(deviations(fit, [FLUX, *TRUTH])).max() < 4
    assert fit.flux_sigma < FLUX / 8


def test_a_position_under_rotation():
    settings = {"rotation": {"span_deg": 60}, "sources": [{"x": 1.5, "y": -2, "flux": 200}]}
    guess = small(fit_sources=[{"x": 1.3, "y": -2.2}], fit={"positions": True}, **settings)
    fit = ms.estimate(observe(small(**settings), screens(200)), screens(200), guess)
    assert abs(fit.source_x - 1.5) < 4 * fit.source_x_sigma < 0.05
    assert abs(fit.source_y + 2) < 4 * fit.source_y_sigma < 0.05


def test_a_spectrum_with_one_aberration():
    channels = [950, {"wavelength_nm": 1100, "star_flux": 5e4}, 1300]
    experiment, phase = (
        small(channels=channels, sources=[{"x": 1.5, "y": -2, "flux": [30, 0, 12]}]),
        screens(200),
    )
    fit = ms.estimate(observe(experiment, phase), phase, experiment)
    assert fit.flux.dims == ("source", "channel")
    assert np.abs(deviations(fit, [30, 0, 12, *TRUTH])).max() < 4
    np.testing.assert_allclose(fit.contrast[0], fit.flux[0] / [1e5, 5e4, 1e5])


def test_drift():
    change = 0.02 * np.random.default_rng(0).standard_normal((5, 4))
    drift, phase = {"knots": 5, "truth": change.tolist()}, screens(400)
    frames = observe(small(aberration={"drift": drift}), phase)
    fit = ms.estimate(frames, phase, small(aberration={"drift": drift}))
    assert np.abs(deviations(fit, [FLUX, *(TRUTH + change).T.ravel()])).max() < 4
    assert fit.coefficient_sigma.max() < 0.002
    with pytest.warns(ms.FitWarning, match="does not describe"):
        ms.estimate(
            frames, phase, small(aberration={"drift": drift | {"fit": False}}, fit={"unexplained": False})
        )


def test_drift_starts_and_ends_on_its_first_and_last_knot():
    phase = screens(9)
    frames = ms.simulate(phase, small(aberration={"drift": {"knots": 2, "truth": [[0] * 4, TRUTH]}}))
    for frame, factor in ((0, 1), (4, 1.5), (8, 2)):
        still = ms.simulate(phase, small(aberration={"truth": [factor * a for a in TRUTH]}))
        np.testing.assert_allclose(frames[frame], still[frame], rtol=1e-4, atol=1e-4)

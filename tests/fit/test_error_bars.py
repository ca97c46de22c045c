import numpy as np
import pytest
from support import FLUX, TRUTH, assert_standard_normal, deviations, observe, paper, screens, slow, small

import millispeckle as ms
from millispeckle.fit.bound import analytic
from millispeckle.recording import Recording
from millispeckle.solver.covariance import long_run_variance


@pytest.mark.parametrize(
    ("estimator", "changes"),
    [
        ("exact", {}),
        ("exact", {"star_flux": 1e3}),
        (
            "exact",
            {"star_flux": 1e4, "camera": {"read_noise": 2, "background": 0.5}, "fit": {"background": True}},
        ),
        ("quadratic", {"physics": "paper"}),
        ("reduced", {"physics": "paper"}),
        ("linear", {"physics": "paper", "noise": "gaussian", "weights": "truth"}),
    ],
)
def test_monte_carlo_has_no_bias_and_the_scatter_of_the_error_bars(estimator, changes):
    experiment, phase = small(**changes), screens(128)
    expected = ms.simulate(phase, experiment)
    fits = [
        ms.estimate(ms.add_noise(expected, experiment, seed), phase, experiment, estimator)
        for seed in range(60)
    ]
    assert all(fit.converged and fit.good_fit for fit in fits)
    assert_standard_normal([deviations(fit, [FLUX, *TRUTH]) for fit in fits])


def test_the_covariance_is_the_inverse_fisher_information_of_finite_differences():
    phase, theta = screens(60).astype(float), np.array([FLUX, *TRUTH])

    def frames(values):
        sources = [{"x": 1.5, "y": -2, "flux": values[0]}]
        experiment = small(
            sources=sources, aberration={"truth": list(values[1:])}, fit={"precision": "double"}
        )
        return ms.simulate(phase, experiment).values.ravel()

    jacobian = np.array([(frames(theta + step) - frames(theta - step)) / 2e-5 for step in 1e-5 * np.eye(5)])
    lit = frames(theta) > 1e-20
    bound = np.linalg.inv(jacobian[:, lit] / frames(theta)[lit] @ jacobian[:, lit].T)
    scale = np.outer(*[np.sqrt(np.diag(bound))] * 2)
    fit = ms.estimate(ms.simulate(phase, small()), phase, small())
    np.testing.assert_allclose(fit.covariance / scale, bound / scale, atol=3e-3)
    np.testing.assert_allclose(
        analytic(small(), "exact", Recording(phase)).covariance / scale, bound / scale, atol=3e-3
    )


@pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")
@pytest.mark.parametrize(
    ("estimator", "changes"),
    [
        slow("linear", {"physics": "paper", "weights": "truth", "noise": "gaussian"}),
        slow("linear", {"physics": "paper"}),
        ("quadratic", {"physics": "paper"}),
        ("exact", {}),
        slow("exact", {"coronagraph": {"lyot": {}}}),
        ("exact", {"star_flux": 3e9}),  # as many photons as single precision is trusted with
    ],
)
def test_single_precision_moves_no_estimate_by_a_fiftieth_of_its_error_bar(estimator, changes):
    phase = screens(300, 80)
    single, double = (paper(fit={"precision": precision}, **changes) for precision in ("single", "double"))
    expected = ms.simulate(phase, double)
    noise = ms.add_noise(expected, double, 0) - expected
    reference = ms.estimate(expected + noise, phase, double, estimator)
    # Rounding in the fit, then in the simulator.
    for frames, experiment in ((expected + noise, single), (ms.simulate(phase, single) + noise, double)):
        fit = ms.estimate(frames, phase, experiment, estimator)
        assert np.abs((fit.estimate - reference.estimate) / reference.sigma).max() < 0.02
        np.testing.assert_allclose(fit.sigma, reference.sigma, rtol=5e-3)


@pytest.mark.parametrize("memory", [0, 0.8])
def test_long_run_variance_of_an_autoregression(memory):
    from scipy.signal import lfilter

    series = lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal((1000, 400)), axis=0)
    # Stopping at the first negative pair keeps some positive noise, so the estimate errs a little high.
    assert 0.97 < long_run_variance(series).mean() / (1000 / (1 - memory) ** 2) < 1.15


def test_a_narrow_prior_combines_with_the_data_as_gaussians_do():
    phase = screens(60)
    frames = ms.simulate(phase, small(star_flux=1e3))
    free = ms.estimate(frames, phase, small(star_flux=1e3))
    held = ms.estimate(frames, phase, small(star_flux=1e3, aberration={"prior_rms": [0.01, 1, 1, 0.02]}))
    information = np.linalg.inv(free.covariance.values)
    posterior = np.linalg.inv(information + np.diag([0, 1e4, 1, 1, 2500]))
    np.testing.assert_allclose(held.sigma, np.sqrt(np.diag(posterior)), rtol=0.01)
    assert np.abs((held.estimate - posterior @ information @ free.estimate.values) / held.sigma).max() < 0.1
    assert held.coefficients[0] < 0.9 * TRUTH[0]


@pytest.mark.parametrize(("estimator", "physics"), [("reduced", "paper"), ("exact", "exact")])
def test_positivity_holds_a_negative_flux_at_zero_and_leaves_a_positive_one(estimator, physics):
    phase, signs = screens(128), set()
    settings = {"physics": physics, "sources": [{"x": 1.5, "y": -2, "flux": 0}], "camera": {"background": 5}}
    for seed in range(8):
        frames = observe(small(**settings), phase, seed)
        free, held = (
            ms.estimate(frames, phase, small(fit={"positive": p}, **settings), estimator)
            for p in (False, True)
        )
        assert held.flux.item() >= 0
        assert held.flux.item() == pytest.approx(max(free.flux.item(), 0), abs=0.03 * free.flux_sigma.item())
        assert held.flux_sigma.item() == pytest.approx(free.flux_sigma.item(), rel=0.05)
        signs.add(free.flux.item() > 0)
    assert signs == {True, False}

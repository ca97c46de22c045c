import numpy as np
import pytest
from support import FLUX, TRUTH, assert_standard_normal, deviations, screens, slow, small

import millispeckle as ms
from millispeckle.fit.fitter import Fitter
from millispeckle.fit.truth import true_theta
from millispeckle.recording import Recording

pytestmark = pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")
FREQUENCY = np.hypot.outer(*[np.fft.fftfreq(128, 1 / 32)] * 2)


def flat_screens(rng, count, rms, cycles=10):
    """Made here, so that the correction meets screens that it did not draw itself."""
    band = FREQUENCY[:, :65] <= cycles
    wide = np.fft.irfft2(np.fft.rfft2(rng.standard_normal((count // 4, 128, 128))) * band)
    cuts = np.concatenate([wide[:, y : y + 32, x : x + 32] for y in (0, 64) for x in (0, 64)])
    return (rms * cuts / np.sqrt(np.mean(cycles >= FREQUENCY))).astype(np.float32)


def draw(seed, unseen, noise, frames=200):
    rng, phase = np.random.default_rng(seed), screens(frames)
    expected = ms.simulate(phase + flat_screens(rng, frames, unseen), small())
    return ms.add_noise(expected, small(), seed), phase + flat_screens(rng, frames, noise)


@pytest.mark.parametrize(("unseen", "noise"), [slow(0.15, 0), slow(0, 0.15), (0.1, 0.1)])
def test_the_corrected_fit_is_unbiased_where_the_naive_one_is_not(unseen, noise):
    sensor = {"unseen_rms": unseen, "noise_rms": noise, "max_cycles": 10}
    data = [draw(seed, unseen, noise) for seed in range(30)]
    fits = [ms.estimate(*pair, small(sensor=sensor)) for pair in data]
    assert all(fit.converged and fit.good_fit for fit in fits)
    assert_standard_normal([deviations(fit, [FLUX, *TRUTH]) for fit in fits])
    naive = ms.estimate(*data[0], small(sensor=sensor | {"correct": False}))
    assert naive.flux - FLUX > 6 * naive.flux_sigma
    assert not naive.good_fit
    assert naive.flux == ms.estimate(*data[0], small(sensor=sensor), "naive").flux


@pytest.mark.parametrize("kind", ["unseen", "noise"])
def test_the_size_of_the_error_is_fitted_from_a_poor_guess(kind):
    experiment = small(sensor={f"{kind}_rms": 0.06, "max_cycles": 10, "fit_rms": True})
    sizes = (0.12, 0) if kind == "unseen" else (0, 0.12)
    fit = ms.estimate(*draw(0, *sizes, frames=1000), experiment)
    size = fit.sel(parameter=f"{kind}_variance")
    assert abs(size.estimate - 0.12**2) < 4 * size.sigma < 0.003
    assert np.abs(deviations(fit, [FLUX, *TRUTH])).max() < 4


def test_a_sample_of_screens_describes_the_error(tmp_path):
    np.save(tmp_path / "sample.npy", flat_screens(np.random.default_rng(99), 2000, 0.15))
    sample = {"screens": {"path": tmp_path / "sample.npy", "units": "rad"}}
    data = draw(1, 0.15, 0, frames=1000)
    fit = ms.estimate(*data, small(sensor=sample))
    given = ms.estimate(*data, small(sensor={"unseen_rms": 0.15, "max_cycles": 10}))
    assert np.abs(deviations(fit, [FLUX, *TRUTH])).max() < 4
    assert abs(fit.flux - given.flux) < 2 * given.flux_sigma


@pytest.mark.parametrize("changes", [{}, {"coronagraph": {"lyot": {}}}, {"channels": [800]}])
def test_the_corrected_mean_is_the_average_over_the_unseen_phase(changes):
    experiment = small(sensor={"unseen_rms": 0.4, "spectrum": {"exponent": -3}}, **changes)
    phase = np.repeat(screens(1), 4096, axis=0)
    drawn = ms.simulate(phase, experiment).values.reshape(4096, -1)
    problem = Fitter(experiment, "exact", Recording(phase)).problem
    terms = problem.model.at(true_theta(problem.design, problem.model.unknowns))
    modelled = np.concatenate([next(terms(chunk)).view.mean for chunk in problem.chunks()])
    error = np.sqrt((drawn.var(axis=0) + modelled.var(axis=0)) / 4096)
    assert np.all(np.abs(drawn.mean(axis=0) - modelled.mean(axis=0)) <= 4.5 * error + 1e-6)


@pytest.mark.slow
def test_error_bars_allow_for_an_error_that_is_correlated_in_time():
    phase, found = screens(512), {}
    for coherence in (0, 10):
        experiment = small(sensor={"unseen_rms": 0.15, "max_cycles": 10, "coherence_frames": coherence})
        data = (ms.sense(phase, experiment, seed=seed) for seed in range(30 if coherence else 1))
        found[coherence] = [
            ms.estimate(ms.add_noise(mean, experiment, n), seen, experiment)
            for n, (mean, seen) in enumerate(data)
        ]
    assert_standard_normal([deviations(fit, [FLUX, *TRUTH]) for fit in found[10]])
    assert found[10][0].coefficient_sigma.mean() > 1.5 * found[0][0].coefficient_sigma.mean()


def test_gain_and_delay_are_undone():
    experiment = small(sensor={"gain": 0.6, "delay_frames": 2})
    fit = ms.estimate(*ms.sense(screens(100), experiment), experiment)
    assert np.abs(deviations(fit, [FLUX, *TRUTH])).max() < 0.02


def test_the_variance_beyond_the_sensors_limit_is_fitted():
    experiment = small(sensor={"sensed_cycles": 10})
    expected, reported = ms.sense(screens(1000), experiment)
    frames = ms.add_noise(expected, experiment, 0)
    corrected, naive = (ms.estimate(frames, reported, experiment, name) for name in ("exact", "naive"))
    assert abs(corrected.flux - FLUX) < min(4 * corrected.flux_sigma, abs(naive.flux - FLUX))


@pytest.mark.parametrize(
    "sensor", [{"unseen_rms": 0.15}, {"noise_rms": 0.15}, {"gain": 0.5, "delay_frames": 1}]
)
def test_simulate_takes_the_phase_as_the_sensors_report(sensor):
    experiment = small(sensor=sensor | {"max_cycles": 10})
    reported = ms.sense(screens(1000), experiment, seed=5)[1]
    fit = ms.estimate(ms.add_noise(ms.simulate(reported, experiment), experiment, 0), reported, experiment)
    assert np.abs(deviations(fit, [FLUX, *TRUTH])).max() < 4


@pytest.mark.slow
def test_sensor_noise_leaves_no_flux_at_empty_places():
    """The darkest pixels weigh most here, and they feel any noise in the split that is not Gaussian."""
    places = [{"x": x, "y": y} for x, y in ((1.5, -2), (-2, 1), (0, 2.5), (-1, -2.5), (2.5, 1))]
    experiment, scores = small(sensor={"noise_rms": 0.1}, sources=[], fit_sources=places), []
    for seed in range(100, 140):
        expected, reported = ms.sense(screens(500), experiment, seed=seed)
        fit = ms.estimate(ms.add_noise(expected, experiment, seed), reported, experiment)
        scores.append(fit.flux / fit.flux_sigma)
    assert abs(np.mean(scores)) < 3.5 / np.sqrt(np.size(scores))
    assert_standard_normal(scores)


def test_a_limit_near_the_camera_draws_a_warning_whose_remedy_holds():
    """These screens fall off far more slowly than Kolmogorov's."""
    experiment = small(sensor={"sensed_cycles": 6})
    expected, reported = ms.sense(screens(512), experiment)
    frames = ms.add_noise(expected, experiment)
    with pytest.warns(ms.FitWarning) as caught:
        ms.estimate(frames, reported, experiment)
    assert any("`sensor.sensed_cycles`" in str(one.message) for one in caught)
    fit = ms.estimate(frames, reported, experiment.replace(sensor={"calibrate": True}))
    assert fit.good_fit and abs(fit.flux - FLUX) < 4 * fit.flux_sigma


def test_what_a_blind_sensor_misses_is_found_to_follow_the_seeing():
    """Both parts of these screens swing alike, so the blind variance's slope by the gauge is itself."""
    experiment, rng = small(sensor={"sensed_cycles": 8}), np.random.default_rng(0)
    phase = flat_screens(rng, 512, 0.4, cycles=10) * rng.uniform(0.5, 1.3, (512, 1, 1))
    expected, report = ms.sense(phase, experiment)
    fit = ms.estimate(ms.add_noise(expected, experiment), report, experiment)
    swing, variance = fit.estimate.sel(parameter=["blind_swing", "blind_variance"]).values
    assert swing == pytest.approx(variance, rel=0.3)  # the slope is that of a first-order model

"""The Fisher matrix from probes against the full one, on HCIPy's frames."""

from functools import cache

import numpy as np
import pytest
from nights import PLANET, air, counts, fitted, light, site, told
from threadpoolctl import threadpool_limits

import millispeckle as ms
from benchmarks.instrument.observatory import Turbulence
from benchmarks.instrument.probes import both_ways
from benchmarks.large import setups
from millispeckle.config.fit import GEOMETRY
from millispeckle.fit import probed_scores, sample
from millispeckle.fit.bound import analytic
from millispeckle.fit.design import Design
from millispeckle.fit.fitter import Fitter, Request, Sums
from millispeckle.fit.keys import changed
from millispeckle.fit.problem import Problem
from millispeckle.recording import Recording
from millispeckle.solver import steps
from millispeckle.solver.curvature import Curvature
from millispeckle.solver.matrices import inverse, marginal
from millispeckle.solver.priors import best_strengths
from millispeckle.solver.probes import matched
from millispeckle.wavefronts.synthetic import aeos_screens

FRAMES = 320
MANY = {"aberration": {"modes": [{"zernike": {"first": 4, "last": 55}}]}}
# The mode puts a static speckle on the planet, so that the flux's error bar rests on the modes' part too.
SPECKLE = [{"sinusoid": {"x": PLANET[0], "y": PLANET[1], "shape": shape}} for shape in ("cos", "sin")]


@cache
def night(share=1.0):
    phase = air(FRAMES).seen()
    return counts(share * light(phase)), phase


def both(share=1.0, **keys):
    fit = keys.pop("fit", {})
    return [fitted(*night(share), **keys, fit=fit | {"fisher": kind}) for kind in ("full", "sampled")]


def assert_alike(sampled, full, others=0.1):
    assert sampled.converged and sampled.good_fit == full.good_fit
    assert np.abs((sampled.estimate - full.estimate) / full.sigma).max() < 0.05
    np.testing.assert_allclose(sampled.flux_sigma, full.flux_sigma, rtol=0.02)
    np.testing.assert_allclose(sampled.sigma, full.sigma, rtol=others)
    assert sampled.chi2_reduced.item() == pytest.approx(full.chi2_reduced.item(), rel=1e-3)
    assert not np.allclose(sampled.sigma, full.sigma, rtol=1e-3)


@pytest.mark.parametrize(
    ("share", "keys"),
    [
        (1, MANY),
        (1, {"aberration": {"modes": "auto"}, "fit_sources": [{"x": -2.2, "y": 1.6}, {"x": 2, "y": 2}]}),
        (
            0.003,
            {"star_flux": 600, "aberration": {"modes": [{"zernike": {"first": 4, "last": 21}}, *SPECKLE]}},
        ),
        (1, {"fit": {"calibrate": GEOMETRY, "per_frame": True}, "aberration": {"drift": {"knots": 2}}}),
    ],
)
def test_estimates_and_error_bars_are_those_of_the_full_matrix(share, keys):
    full, sampled = both(share, **keys)
    assert_alike(sampled, full)


@pytest.mark.parametrize("sensor", [{"unseen_rms": 0.02, "noise_rms": 0.02}, {"calibrate": True}])
def test_so_are_they_where_the_sensor_errs(sensor):
    """The probes mix a little of the other scores into each, so on few frames one σ can move by more."""
    full, sampled = both(sensor=sensor)
    # The two choose a learnt halo's priors on different samples of frames.
    shift = 0.15 if "calibrate" in sensor else 0.05
    assert sampled.converged and np.abs((sampled.flux - full.flux) / full.flux_sigma).max() < shift
    np.testing.assert_allclose(sampled.flux_sigma, full.flux_sigma, rtol=0.02)
    assert np.sqrt(np.mean((sampled.coefficient_sigma / full.coefficient_sigma - 1) ** 2)) < 0.1


@pytest.mark.slow
def test_on_a_minute_of_frames_each_error_bar_holds_with_a_learnt_sensor_too():
    """Carried over √7 σ by 8000 frames, estimates move by √(7 × 4 / 8000) = 0.06 σ rms.

    A σ is measured along the sequence, to about 9%, and the two fits share most of that error.
    """
    full, sampled = both_ways(64_000, np.random.default_rng(0))
    for name, sigma, share in (("flux", "flux_sigma", 0.05), ("coefficients", "coefficient_sigma", 0.1)):
        assert abs((sampled[name] - full[name]) / full[sigma]).max() < 3.5 * 0.06
        np.testing.assert_allclose(sampled[sigma], full[sigma], rtol=share)


@cache
def long_night():
    """With phase that the sensor misses."""
    seen, unseen = air(4096), Turbulence(site(), 4096, np.random.default_rng(5), 0.1, 0)
    return counts(light(seen.seen() + unseen.seen())), seen.seen()


def passes_of(fitter):
    asked, answer = [], fitter.sums
    fitter.sums = lambda request: asked.append(request) or answer(request)
    return fitter.fit(), asked


def test_a_learnt_sensors_later_passes_are_carried_by_a_sample(monkeypatch):
    """The limit on the error is 0.15 σ, and the rms of fifty coefficients is good to a tenth of itself."""
    frames, phase = long_night()
    experiment = told(**MANY, fit={"fisher": "sampled"}).replace(sensor={"calibrate": True})
    carried, few = passes_of(Fitter(experiment, "exact", Recording(phase, frames)))
    monkeypatch.setattr(sample, "_CARRIED", 0)
    whole, many = passes_of(Fitter(experiment, "exact", Recording(phase, frames)))
    assert carried.converged and carried.good_fit and len(few) < len(many)
    moved = (carried.coefficients - whole.coefficients) / whole.coefficient_sigma
    assert np.sqrt(np.mean(moved**2)) < 0.15 * 1.3
    assert abs((carried.flux - whole.flux) / whole.flux_sigma) < 3 * 0.15
    assert carried.chi2_reduced.item() == pytest.approx(whole.chi2_reduced.item(), rel=0.01)


@pytest.mark.parametrize(("sigmas", "passes"), [(0.5, 1), (30, 2)])
def test_carried_sums_are_those_of_a_pass_and_a_long_step_gets_a_pass(sigmas, passes):
    frames, phase = long_night()
    experiment = told(**MANY, fit={"fisher": "sampled"}).replace(sensor={"calibrate": True})
    problem = (fitter := Fitter(experiment, "exact", Recording(phase, frames))).problem
    start, asked, stand_in = fitter.start(), [], sample.Sample(problem)
    covariance = inverse(start.fisher + problem.model.unknowns.precision())
    step = np.zeros(len(start.theta))
    places = problem.model.unknowns["coefficient"][0]
    step[places] = sigmas * np.sqrt(np.diag(covariance))[places]
    before, after = (
        steps.run(
            stand_in.answer(Request(theta, True, fisher=False)),
            lambda request: asked.append(request) or problem.whole(request),
        )
        for theta in (start.theta, start.theta + step)
    )
    true = problem.whole(Request(start.theta + step, True, fisher=False))
    assert len(asked) == passes
    for name in ("score", "weighted_residual"):
        ours, theirs, old = (getattr(sums, name) for sums in (after, true, before))
        assert np.linalg.norm(ours - theirs) < 0.5 * np.linalg.norm(old - theirs), name


def test_a_search_maps_with_the_probes_of_its_fit(monkeypatch):
    made, probed = [], sample.probed
    for module in (sample, probed_scores):
        monkeypatch.setattr(module, "probed", lambda *given: made.append(given) or probed(*given))
    experiment = told(**MANY, fit={"fisher": "sampled"}).replace(fit_sources=[], scan={"max_candidates": 0})
    phase = night()[1]
    ms.scan(counts(ms.simulate(phase, experiment.replace(sources=[]))), phase, experiment)
    assert len(made) == 1


@pytest.mark.parametrize(
    "keys",
    [
        {"fit": {"weight_floor": 30}},
        {"fit": {"per_frame": True}},
        {"sensor": {"unseen_rms": 0.02, "noise_rms": 0.02}, "fit": {"weight_floor": 30}},
        {"sensor": {"calibrate": True}},
        {"sensor": {"calibrate": True}, "fit": {"per_frame": True}},
    ],
)
def test_along_its_directions_a_pass_is_exact_however_few_its_probes(keys, monkeypatch):
    monkeypatch.setattr(sample, "probe_count", lambda model, final: 64)
    frames, phase = night()
    full, sampled = (
        Fitter(changed(told(**keys), {"fit": {"fisher": kind}}), "exact", Recording(phase, frames))
        for kind in ("full", "sampled")
    )
    theta, precision = full.start().theta, full.problem.model.unknowns.precision()
    monkeypatch.setattr("millispeckle.solver.frames._SETTLED", 1e-7)  # the two cut their chunks differently
    exact = full.sums(Request(theta, True))
    columns = inverse(exact.fisher + precision)[:2]
    columns /= np.sqrt(np.diag(columns))[:, None]
    probed = sample.Sample(sampled.problem).sums(Request(theta, True, columns))
    found = matched(probed, precision, columns)
    assert probed.probes == FRAMES and np.diag(columns @ exact.excess_information @ columns.T).min() > 1e-3
    for name in ("fisher", "excess_information"):
        ours, theirs = (columns @ getattr(sums, name) @ columns.T for sums in (found, exact))
        np.testing.assert_allclose(ours, theirs, atol=1e-3, err_msg=name)


@pytest.mark.parametrize("seed", range(5))
def test_one_product_takes_most_of_the_probes_noise_out_of_a_column(seed):
    """With n unknowns and 12 n probes, a column is off by about 1/√12, and then by the square of that."""
    count = 100
    scores = np.random.default_rng(seed).normal(size=(12 * count, count))
    first, probed, prior = np.arange(count) == 0, scores.T @ scores / len(scores), np.zeros((count, count))
    rough, sharp, broken = (
        Curvature(probed, prior, times).columns(np.zeros(count), first)[0]
        for times in (None, lambda theta, rows: rows, lambda theta, rows: rows * np.nan)
    )
    assert np.linalg.norm(rough - first) > 0.2 and np.linalg.norm(sharp - first) < 0.15
    np.testing.assert_array_equal(broken, rough)


@pytest.mark.filterwarnings(
    "ignore:.*the data cannot determine"
)  # whole cycles on a disc are not independent
@pytest.mark.slow
def test_a_fit_of_hundreds_of_modes_ends_near_its_solution(monkeypatch):
    """On this night the steps' rms shrinks twentyfold, but the slowest unknown's only tenfold."""
    phase = aeos_screens(1000, 80, 1)
    frames = setups.counts(setups.Hcipy()(phase), 1)
    fit = ms.estimate(frames, phase, setups.WIDE)
    monkeypatch.setattr(steps, "TOLERANCE", 0.004)
    monkeypatch.setattr(steps, "_REMAINING", 0)
    solution = ms.estimate(frames, phase, setups.WIDE)
    assert solution.converged and 0 < np.abs((fit.estimate - solution.estimate) / fit.sigma).max() < 0.05


def test_the_bound_is_that_of_the_full_matrix():
    recording = Recording(night()[1])
    full, sampled = (
        analytic(told(**MANY, fit={"fisher": kind}), "exact", recording) for kind in ("full", "sampled")
    )
    ratio = sampled.sigma_by_frames / full.sigma_by_frames
    assert ratio.sizes["frames_used"] > 2 and abs(ratio - 1).max() < 0.1
    assert abs(ratio.sel(parameter="flux_0") - 1).max() < 0.02


@pytest.mark.parametrize(
    ("frames", "modes", "fisher", "sampled"),
    [
        (4000, 200, "auto", True),
        (256, 200, "auto", False),
        (4000, 10, "auto", False),
        (4000, 200, "full", False),
    ],
)
def test_the_full_matrix_is_kept_for_short_sequences_for_few_modes_and_on_request(
    frames, modes, fisher, sampled
):
    experiment = told(
        aberration={"modes": [{"zernike": {"first": 4, "last": modes}}]}, fit={"fisher": fisher}
    )
    recording = Recording(np.broadcast_to(np.float32(0), (frames, 24, 24)))
    assert Problem(Design(experiment, "exact"), recording).sampled is sampled


def test_blocks_and_threads_give_the_same_fit():
    frames, phase = night()
    fitter = Fitter(told(**MANY, fit={"fisher": "sampled"}), "exact", Recording(phase, frames))
    with threadpool_limits(1):
        whole, start, history = fitter.fit(), fitter.start(), []
        while isinstance(asked := fitter.advance(start, history), Request):
            asked = Request.from_dataset(asked.to_dataset())
            parts = (fitter.sums(asked, rows).to_dataset() for rows in (range(101), range(101, FRAMES)))
            history.append(sum(map(Sums.from_dataset, parts)))
        split = fitter.fit(start, history)
    with threadpool_limits(3):
        threaded = fitter.fit()
    for other in (split, threaded):
        assert np.abs((other.estimate - whole.estimate) / whole.sigma).max() < 1e-3
        np.testing.assert_allclose(other.sigma, whole.sigma, rtol=1e-3)


def test_threads_share_a_full_fit_with_each_frames_own_unknowns():
    frames, phase = (values[:200] for values in night())
    found = []
    for threads in (1, 3):
        with threadpool_limits(threads):
            found.append(fitted(frames, phase, fit={"per_frame": ["flux"], "calibrate": ["star"]}))
    assert np.abs((found[0].estimate - found[1].estimate) / found[0].sigma).max() < 1e-3
    np.testing.assert_allclose(found[0].sigma, found[1].sigma, rtol=1e-3)


def test_a_priors_strength_is_the_one_with_the_most_evidence():
    frames, phase = night()
    fitter = Fitter(told(aberration={"modes": "auto"}), "exact", Recording(phase[:32], frames[:32]))
    unknowns = fitter.problem.model.unknowns
    del unknowns.tunable["coefficient_low"]
    sums, (name, prior) = fitter.sums(Request(unknowns.start, True)), *unknowns.tunable.items()

    def evidence(strength):
        covariance = inverse(sums.fisher + unknowns.precision({name: strength}))
        return (
            np.linalg.slogdet(covariance)[1]
            + prior.rank * np.log(strength)
            + sums.score @ covariance @ sums.score
        )

    best = best_strengths(unknowns, unknowns.start, sums.score, sums.fisher)[name]
    assert evidence(best) > max(evidence(best * 1.02), evidence(best / 1.02))


@pytest.mark.parametrize("seed", range(10))
def test_a_marginal_is_that_part_of_the_inverse(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 30)
    rows, scale = rng.normal(size=(2 * count + 3, count)), 10 ** rng.uniform(-6, 6, count)
    places, vector = rng.permutation(count)[: rng.integers(1, count + 1)], rng.normal(size=count)
    whole = np.linalg.inv(rows.T @ rows)
    block, solved = marginal(rows.T @ rows * np.outer(scale, scale), vector * scale, places)
    np.testing.assert_allclose(block * np.outer(scale[places], scale[places]), whole[np.ix_(places, places)])
    np.testing.assert_allclose(solved * scale[places], (whole @ vector)[places])

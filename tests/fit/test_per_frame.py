"""Each frame's own flux, background and pointing."""

import tracemalloc

import numpy as np
import pytest
from nights import STAR, air, assert_right, counts, fitted, light, plain, tilts, told
from support import assert_standard_normal

import millispeckle as ms
from millispeckle.fit.fitter import Fitter, Request
from millispeckle.fit.truth import true_theta
from millispeckle.recording import Recording

EACH = {"fit": {"per_frame": True}}


@pytest.fixture(scope="module")
def restless():
    """Photons under cloud, a changing sky and jitter; and the rms of each."""
    rng = np.random.default_rng(5)
    cloud, sky, jitter = rng.lognormal(0, 0.15, 128), rng.uniform(1, 5, 128), rng.normal(0, 0.05, (128, 2))
    cloud, jitter = cloud / cloud.mean(), jitter - jitter.mean(axis=0)
    photons = light(air().seen() + tilts(jitter)) * cloud[:, None, None] + sky[:, None, None]
    return photons, {"flux": cloud.std(), "background": sky.std(), "pointing": jitter.std()}


def test_they_are_marginalised_and_their_size_is_reported(restless):
    photons, sizes = restless
    fit = fitted(counts(photons), **EACH)
    assert_right(fit, star_flux=STAR)
    assert len(fit.parameter) == 10
    for name, size in sizes.items():
        assert fit[f"frame_{name}_rms"] == pytest.approx(size, rel=0.1)


def test_the_error_bars_allow_for_them(restless):
    experiment = told(**EACH)
    fitter = Fitter(experiment, "exact", Recording(air().seen(), restless[0]))
    centre = fitter.fit()
    assert centre.flux.item() == pytest.approx(60, abs=0.1 * centre.flux_sigma.item())
    fits = [fitter.with_frames(counts(restless[0], seed)).fit() for seed in range(12)]
    assert_standard_normal([((fit.estimate - centre.estimate) / fit.sigma)[:8] for fit in fits])


def test_a_sequential_fit_and_a_fit_in_parts_agree_with_the_whole(restless):
    frames, phase, experiment = counts(restless[0]), air().seen(), told(**EACH)
    whole = ms.estimate(frames, phase, experiment)
    running = ms.Sequential(experiment)
    for first in range(0, 128, 32):
        running.update(frames[first : first + 32], phase[first : first + 32])
    assert running.estimate().flux.item() == pytest.approx(
        whole.flux.item(), abs=0.1 * whole.flux_sigma.item()
    )

    start, history = Fitter(experiment, "exact", Recording(phase, frames)).start(), []
    while True:
        fresh = [Fitter(experiment, "exact", Recording(phase, frames)) for _ in range(3)]
        if not isinstance(request := fresh[0].advance(start, history), Request):
            break
        history.append(fresh[1].sums(request, range(50)) + fresh[2].sums(request, range(50, 128)))
    split = fresh[0].fit(start, history)
    assert split.converged
    assert split.flux.item() == pytest.approx(whole.flux.item(), abs=0.05 * whole.flux_sigma.item())


def test_memory_grows_by_a_few_numbers_a_frame():
    def peak(repeats):
        frames, phase = (
            np.tile(cube.astype(np.float32), (repeats, 1, 1)) for cube in (plain(), air().seen())
        )
        fitter = Fitter(told(**EACH), "exact", Recording(phase, frames))
        request = Request(true_theta(fitter.problem.design, fitter.problem.model.unknowns), True)
        tracemalloc.start()
        fitter.sums(request)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(10) - peak(2) < 8 * 128 * 400

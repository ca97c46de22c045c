"""Several sequences from HCIPy in one fit."""

import numpy as np
import pytest
from nights import PLANET, STAR, air, counts, fitted, light, plain, site, told
from scipy import stats
from scipy.ndimage import gaussian_filter

import millispeckle as ms

pytestmark = pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")


def test_with_nothing_of_their_own_the_parts_give_the_whole():
    """With no aberration to fit, and a position that a quarter of the frames alone knows poorly."""
    phase, keys = (
        air().seen() + site().upstream.reshape(24, 24),
        {"aberration": {"modes": []}, "fit": {"positions": True}},
    )
    frames = counts(light(planet=(PLANET[0] + 0.2, PLANET[1], 25)))
    whole = fitted(frames, phase, **keys)
    joint = ms.estimate_jointly(zip(np.split(frames, 4), np.split(phase, 4), [told(**keys)] * 4, strict=True))
    assert joint.converged and joint.good_fit and joint.sizes["sequence"] == 4
    for name in ("contrast", "source_x", "source_y"):
        sigma = whole[f"{name}_sigma"].item()
        assert joint[name].item() == pytest.approx(whole[name].item(), abs=0.05 * sigma)
        assert joint[f"{name}_sigma"].item() == pytest.approx(sigma, rel=0.1)


def test_each_keeps_its_own_aberration_and_star():
    flaws = [site().zernikes(np.random.default_rng(seed).normal(0, 0.04, 7), 4) for seed in range(3)]
    nights = [(share * light(upstream=flaw), share) for flaw, share in zip(flaws, (1, 0.5, 2), strict=True)]
    scores = []
    for seed in range(8):
        joint = ms.estimate_jointly(
            (counts(photons, [seed, number]), air().seen(), told(star_flux=share * STAR))
            for number, (photons, share) in enumerate(nights)
        )
        scores.append((joint.contrast.item() - PLANET[2] / STAR) / joint.contrast_sigma.item())
    assert stats.chi2.ppf(1e-3, 8) < np.sum(np.square(scores)) < stats.chi2.isf(1e-3, 8)
    assert joint.contrast_sigma.item() ** -2 == pytest.approx(
        float((joint.sequence_contrast_sigma**-2).sum()), rel=0.03
    )


def test_light_that_the_model_lacks_in_all_does_not_average_down():
    ghosts = gaussian_filter(np.random.default_rng(7).normal(size=(21, 21)), 1.1, mode="wrap")
    photons = np.maximum(plain() + 0.6 * ghosts / ghosts.std() + 2, 0)
    experiment = told(camera={"background": 2})
    joint = ms.estimate_jointly((counts(photons, seed), air().seen(), experiment) for seed in range(3))
    assert joint.contrast_sigma > 0.85 * joint.sequence_contrast_sigma.min()
    assert abs(joint.contrast - PLANET[2] / STAR) < 4 * joint.contrast_sigma


def test_sequences_with_other_sources_are_refused():
    other = told(fit_sources=[{"x": 2, "y": 2}])
    with pytest.raises(ms.InputError, match=r"sequences\[1\]: its fit_sources differs"):
        ms.estimate_jointly([(plain(), air().seen(), told()), (plain(), air().seen(), other)])

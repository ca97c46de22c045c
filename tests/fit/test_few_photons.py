"""Where counts are few, or the flat is dim, or frames are blank."""

import numpy as np
import pytest
from astropy.io import fits
from nights import PLANET, SAMPLING, STAR, air, counts, fitted, plain, told
from scipy import stats

import millispeckle as ms

pytestmark = pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")


def test_the_error_bar_covers_the_truth_under_a_handful_of_photons():
    share, phase = 2e-4, air().seen()
    fits = [fitted(counts(share * plain(), seed), phase, star_flux=share * STAR) for seed in range(20)]
    assert max(abs(fit.flux - share * PLANET[2]) / fit.flux_sigma for fit in fits) < 4


def test_a_dim_patch_of_the_flat_has_its_own_noise(tmp_path):
    row, column = np.indices((21, 21)) - 10
    flat = np.where(np.hypot(column - SAMPLING * PLANET[0], row - SAMPLING * PLANET[1]) < 2, 0.2, 1.0)
    fits.writeto(tmp_path / "flat.fits", flat)
    scores = []
    for seed in range(12):
        fits.writeto(tmp_path / "frames.fits", counts(plain() * flat, seed), overwrite=True)
        frames = ms.read_frames(tmp_path / "frames.fits", told(), gain=1, flat=tmp_path / "flat.fits")
        fit = fitted(frames)
        scores.append((fit.flux.item() - PLANET[2]) / fit.flux_sigma.item())
        assert fit.good_fit
    assert stats.chi2.ppf(1e-3, 12) < np.sum(np.square(scores)) < stats.chi2.isf(1e-3, 12)
    assert fit.flux_sigma > 1.4 * fitted(counts(plain())).flux_sigma


@pytest.mark.parametrize("blocks", [(9, 29), (0, 1)])
def test_a_sequential_fit_passes_over_blank_frames_wherever_they_lie(blocks, tmp_path):
    good = dict(zip(blocks, (counts(plain()), counts(plain(), 1)), strict=True))
    phase, running = air().seen(), ms.Sequential(told())
    for block in range(30):
        running.update(good[block] if block in good else plain() * np.nan, phase)
        if block == 3:
            running.save(tmp_path / "state.nc")
            running = ms.Sequential.load(tmp_path / "state.nc")
    fit, once = running.estimate(), fitted(np.vstack(list(good.values())), np.vstack([phase, phase]))
    assert running.frames_seen == 30 * 128 and abs(fit.flux - once.flux) < 0.1 * once.flux_sigma
    assert fit.flux_sigma.item() == pytest.approx(once.flux_sigma.item(), rel=0.05)


@pytest.mark.parametrize(
    "keys",
    [
        {"sources": [{"x": 1, "y": 1, "flux": 1e30}]},
        {"camera": {"background": 1e30}},
        {"camera": {"read_noise": 1e200}},
        {"channels": [{"wavelength_nm": 1100, "star_flux": 1e25}]},
        {"aberration": {"prior_rms": 1e-200}},
    ],
)
def test_a_number_that_no_arithmetic_can_hold_is_refused(keys):
    with pytest.raises(ms.InputError, match=f"^{next(iter(keys))}"):
        ms.Experiment.from_dict(keys)

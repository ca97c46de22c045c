"""What a detector does wrong never becomes a planet, and nothing else is left out."""

import numpy as np
import pytest
from nights import PLANET, air, assert_right, counts, fitted, light, plain, told

import millispeckle as ms
from millispeckle.fit.fitter import Fitter
from millispeckle.recording import Recording

AT_PLANET = (14, 4)  # row and column


def cosmic_rays(frames):
    frames[7][AT_PLANET] += 3e4
    frames[90, 3, 15] += 2e3


def warm_pixel(frames):
    frames[:, *AT_PLANET] += 15


def dead_pixel(frames):
    frames[:, *AT_PLANET] = 0


def counter(frames):
    frames[:, 0, 0], frames[:, 0, 1] = np.arange(len(frames)) + 5000, 65535


def ruined_frames(frames):
    frames[20], frames[21], frames[77] = 0, 4000, frames[77].T


FAULTS = [
    (cosmic_rays, (2, 0, 0), ["frame 7 at (x=4, y=14)", "frame 90 at (x=15, y=3)"]),
    (warm_pixel, (0, 0, 1), ["(x=4, y=14)"]),
    (dead_pixel, (0, 0, 1), ["(x=4, y=14)"]),
    (counter, (0, 0, 2), ["(x=0, y=0), (x=1, y=0)"]),
    (ruined_frames, (0, 3, 0), ["frame 20, frame 21, frame 77"]),
]


def left_out(fit):
    return tuple(fit[f"outlier_{kind}"].item() for kind in ("values", "frames", "pixels"))


@pytest.mark.parametrize(("spoil", "found", "names"), FAULTS)
def test_each_is_left_out_counted_and_named(spoil, found, names):
    frames = counts(plain())
    spoil(frames)
    fit = fitted(frames)
    assert_right(fit)
    assert left_out(fit) == found and fit.bad_pixels.sum() == found[2]
    assert all(name in fit.warnings.item() for name in names)
    unscreened = Fitter(told(fit={"outliers": False}), "exact", Recording(air().seen(), frames)).solve()
    assert abs(unscreened.theta[0] - fit.flux) > fit.flux_sigma


def test_all_of_them_leave_a_search_of_an_empty_sky_empty():
    frames = counts(light(planet=(0, 0, 0)))
    for spoil in (cosmic_rays, warm_pixel, counter, ruined_frames):
        spoil(frames)
    with pytest.warns(ms.FitWarning, match="left out as outliers"):
        maps = ms.scan(frames, air().seen(), told(fit_sources=[], scan={"outer": 3}))
    assert maps.sizes["candidate"] == 0


@pytest.mark.parametrize(
    ("scale", "emccd"), [(1, False), (1, True), (1e-3, False), (1e-3, True), (100, False)]
)
def test_clean_frames_lose_nothing(scale, emccd):
    keys = {"star_flux": scale * 2e5, "camera": {"excess_noise": 2**0.5 if emccd else 1}}
    frames = counts(scale * plain(), emccd=emccd)
    fit, unscreened = fitted(frames, **keys), fitted(frames, **keys, fit={"outliers": False})
    assert left_out(fit) == (0, 0, 0)
    assert abs(fit.flux - unscreened.flux) < 0.02 * fit.flux_sigma


@pytest.mark.parametrize("flux", [200, 2e4])
def test_a_bright_planet_that_the_model_lacks_is_no_outlier(flux):
    fit = fitted(counts(light(planet=(*PLANET[:2], flux))), fit_sources=[])
    assert left_out(fit) == (0, 0, 0) and fit.likeliest_cause == "fit_sources"

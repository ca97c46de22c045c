"""One thing wrong at a time, in frames that HCIPy made: the warning names it, and its line mends it."""

import re

import numpy as np
import pytest
import yaml
from nights import (
    PLANET,
    STAR,
    air,
    assert_right,
    blurred,
    counts,
    fitted,
    light,
    plain,
    scintillating,
    site,
    tilts,
    told,
)

import millispeckle as ms
from benchmarks.instrument.observatory import flat_band
from millispeckle.fit.fitter import Fitter, Request
from millispeckle.fit.keys import merged
from millispeckle.recording import Recording

RNG = np.random.default_rng(8)
JITTER, CLOUD = RNG.normal(0, 0.03, (128, 2)), RNG.lognormal(0, 0.1, (128, 1, 1))
BEHIND = site().zernikes(RNG.normal(0, 0.04, 8), 4)
UNEVEN = site().zernikes(RNG.normal(0, 0.02, 7), 4).reshape(24, 24)


def case(frames=lambda: counts(plain()), phase=lambda: air().seen(), **keys):
    return frames, phase, keys


CASES = {
    "camera.star": case(camera={"star": {"x": 10.1, "y": 10}}),
    "camera.star, far": case(camera={"star": {"x": 12, "y": 10}}),
    "camera.sampling": case(camera={"sampling": 2.8 / 1.05}),
    "sensor.rotation_deg": case(phase=lambda: air().seen(2)),
    "sensor.rotation_deg, far": case(phase=lambda: air().seen(7)),
    "sensor.shift": case(phase=lambda: air().seen(0, (0.015, 0))),
    "sensor.scale": case(phase=lambda: air().seen(0, (0, 0), 1.03)),
    "sensor.gain": case(phase=lambda: 0.9 * air().seen()),
    "wavelength_nm": case(
        phase=lambda: air().seen() * 1.03, wavelength_nm=1100 / 1.03, camera={"sampling": 2.8 / 1.03}
    ),
    "camera.pixel_fill": case(lambda: counts(light(pixel_fill=1))),
    "bandwidth": case(lambda: counts(light(band=flat_band(0.2)))),
    "camera.blur": case(lambda: counts(blurred(0.5))),
    "coronagraph.lyot.mask_shift": case(lambda: counts(light(mask_shift=(0.1, -0.05)))),
    "coronagraph.lyot.mask_radius": case(lambda: counts(light(mask_radius=1.65))),
    "coronagraph.lyot.stop.shift": case(lambda: counts(light(stop_shift=(0, 1 / 24)))),
    "aberration.complex": case(lambda: counts(light(air().seen() + 1j * UNEVEN))),
    "scintillation": case(lambda: counts(light(scintillating(air().seen(), 0.005)))),
    "dispersion": case(lambda: counts(light(band=flat_band(0.1), dispersion=(0, 3))), bandwidth=0.1),
    "aberration.downstream": case(lambda: counts(light(downstream=BEHIND))),
    "fit.per_frame, pointing": case(
        lambda: counts(light(air().seen() + tilts(JITTER - JITTER.mean(axis=0))))
    ),
    "fit.per_frame, flux": case(lambda: counts(plain() * CLOUD / CLOUD.mean())),
    "camera.excess_noise": case(lambda: counts(plain(), emccd=True)),
    "camera.read_noise": case(lambda: counts(plain(), read_noise=4)),
    "camera.background": case(lambda: counts(plain() + 6)),
    "star_flux": case(star_flux=1.2 * STAR),
    "fit_sources, left out": case(fit_sources=[]),
    "fit_sources, misplaced": case(
        lambda: counts(light(planet=PLANET)), fit_sources=[{"x": PLANET[0] + 0.45, "y": PLANET[1]}]
    ),
}


def remedy(fit):
    first = fit.warnings.item().splitlines()[0]
    return merged(*map(yaml.safe_load, re.findall(r"(?:write|and) `([^`]*: [^`]*)`", first)))


@pytest.mark.parametrize("name", CASES)
def test_the_warning_leads_with_the_cause_and_its_line_mends_it(name):
    frames, phase, keys = CASES[name]
    frames, phase, key = frames(), phase(), name.split(",")[0]
    poor = fitted(frames, phase, **merged(keys, {"fit": {"unexplained": False}}))
    assert not poor.good_fit and poor.likeliest_cause == key
    assert poor.warnings.item().startswith(f"exact: `{key}`")
    mended = merged(keys, remedy(poor))
    # The record is a length, so its radians follow the wavelength.
    phase = phase * told(**keys).wavelength_nm / told(**mended).wavelength_nm
    assert_right(fitted(frames, phase, **mended))


@pytest.mark.parametrize("gain", [0.4, 2.5])
def test_frames_that_are_not_in_photons_give_the_cameras_gain(gain):
    fit = fitted(counts(plain()) / gain, fit={"star_flux": True})
    assert fit.likeliest_cause == "observed.gain"
    assert remedy(fit) == {"observed": {"gain": pytest.approx(gain, rel=0.05)}}


@pytest.mark.parametrize(("level", "pattern"), [(100, 0), (0, 4)])
def test_a_missing_dark_is_named(level, pattern):
    offsets = np.random.default_rng(0).normal(level, pattern, (21, 21))
    fit = fitted(counts(plain()) + offsets, fit={"background": True})
    assert fit.likeliest_cause == "observed.dark"
    assert remedy(fit) == {"observed": {"dark": "FILE" if pattern else pytest.approx(level, rel=0.1)}}


def test_a_good_fit_has_no_cause():
    fit = fitted(counts(plain()))
    assert_right(fit)
    assert fit.likeliest_cause == "" and fit.warnings == ""


def test_a_source_off_the_camera_and_a_wavelength_in_microns_are_caught_before_the_fit():
    with pytest.warns(ms.FitWarning) as caught:
        ms.estimate(counts(plain()), air().seen(), told(fit_sources=[*told().fit_sources, {"x": 7, "y": 2}]))
    assert "fit_sources[1]: (7, 2) is off the camera" in str(caught[0].message)
    scaled = told(wavelength_nm=1.1, pupil={"diameter_m": 8}, camera={"plate_scale_mas": 10})
    with pytest.raises(ms.InputError, match=r"wavelength_nm: 1\.1 looks like microns.*write 1100"):
        ms.estimate(plain(), air().seen(), scaled)


@pytest.mark.parametrize("size", [1e3, -1e3, 1e30, np.inf])
def test_a_step_that_overflows_gets_no_score_and_raises_nothing(size):
    keys = {"fit": {"calibrate": True, "per_frame": True}, "aberration": {"complex": True}}
    experiment = told(**keys, sensor={"unseen_rms": 0.1, "fit_rms": True})
    fitter = Fitter(experiment, "exact", Recording(air().seen()[:16], counts(plain())[:16]))
    assert not fitter.sums(Request(fitter.problem.model.unknowns.start + size, True)).finite


@pytest.mark.parametrize(
    "keys", [{"sensor": {"unseen_rms": 0.1, "fit_rms": True}}, {"fit": {"calibrate": True}}]
)
def test_frames_that_belong_to_another_record_give_a_warning_and_no_traceback(keys):
    fit = fitted(
        counts(plain())[:24], 3 * air().seen()[:-25:-1], **merged(keys, {"fit": {"max_iterations": 8}})
    )
    assert not (fit.good_fit and fit.converged) and fit.warnings != ""

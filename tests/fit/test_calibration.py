"""The instrument, learnt from frames that HCIPy made."""

import numpy as np
import pytest
import yaml
from nights import MIDDLE, PLANET, SAMPLING, STAR, air, assert_right, counts, fitted, light, plain, site, told

import millispeckle as ms
from millispeckle.config.fit import GEOMETRY

CALIBRATE = {"fit": {"calibrate": True}}


@pytest.mark.parametrize("seed", range(4))
def test_it_converges_from_the_far_corner_of_every_range_at_once(seed):
    rng = np.random.default_rng(seed)
    up = [[1, 1, 1, 1], [-1, -1, -1, -1], [1, -1, -1, 1], [-1, 1, 1, -1]][seed]
    star = MIDDLE * (1 + 1j) + 2 * np.exp(2j * np.pi * rng.random())
    angle, gain = 10 * up[0], 2.0 ** up[1]
    camera = {"star": {"x": star.real, "y": star.imag}, "sampling": SAMPLING * (1 + 0.15 * up[2])}
    phase = gain * air().seen(angle)
    fit = fitted(counts(plain(), seed), phase, camera=camera, star_flux=STAR * 100.0 ** up[3], **CALIBRATE)
    geometry = {"star_x": MIDDLE, "star_y": MIDDLE, "sampling": SAMPLING}
    assert_right(fit, star_flux=STAR, sensor_gain=gain, **geometry)
    # A turned record is interpolated, and blank at the rim, which bounds the accuracy above the noise.
    assert fit.sensor_rotation_deg == pytest.approx(angle, abs=0.1)


def test_the_config_lines_fix_what_was_learnt():
    frames, phase = (
        counts(light(star_offset=(0.7, -0.4), sampling=2.9)),
        0.8 * air().seen(3, (0.01, -0.02), 1.02),
    )
    fit = fitted(frames, phase, fit={"calibrate": GEOMETRY})
    assert_right(fit, star_x=MIDDLE + 0.7, star_y=MIDDLE - 0.4, sampling=2.9)
    found = [fit[f"sensor_{name}"] for name in ("shift_x", "shift_y", "scale", "gain")]
    assert found == pytest.approx([0.01, -0.02, 1.02, 0.8], abs=0.002)
    again = fitted(frames, phase, **yaml.safe_load(fit.config_lines.item()))
    assert_right(again)
    assert again.flux.item() == pytest.approx(fit.flux.item(), abs=0.3 * fit.flux_sigma.item())
    assert again.flux_sigma < fit.flux_sigma


@pytest.mark.parametrize("lag", [-2, 0.4, 3])
def test_the_lag_is_found(lag):
    phase, first, share = air(140).seen(), 5 + int(np.floor(lag)), lag % 1
    images = light(phase[first : first + 129])
    fit = fitted(
        counts((1 - share) * images[:-1] + share * images[1:]), phase[5:133], fit={"calibrate": "lag"}
    )
    assert_right(fit, lag_frames=lag)
    assert "star_x" not in fit


def test_the_plate_scale_comes_with_the_diameter():
    mas = np.degrees(1100e-9 / 8) * 3.6e6 / SAMPLING
    camera = {"plate_scale_mas": 1.04 * mas}
    fit = fitted(counts(plain()), pupil={"diameter_m": 8}, camera=camera, fit={"calibrate": ["sampling"]})
    assert_right(fit, plate_scale_mas=mas)
    assert yaml.safe_load(fit.config_lines.item()) == {
        "camera": {"plate_scale_mas": pytest.approx(mas, 1e-3)}
    }


def test_auto_modes_span_a_flaw_that_no_listed_basis_does():
    flaw = site().polish(0.1, np.random.default_rng(3))
    frames = counts(light(upstream=flaw))
    assert fitted(frames).likeliest_cause == "aberration.modes"
    fit = fitted(frames, aberration={"modes": "auto"})
    assert_right(fit)
    assert fit.prior_rms.item() == pytest.approx(np.sqrt(np.mean(fit.coefficients.values**2)), rel=0.2)
    given = fitted(frames, aberration={"modes": "auto", "prior_rms": 0.005})
    assert "prior_rms" not in given and np.linalg.norm(given.coefficients) < np.linalg.norm(fit.coefficients)


def test_auto_modes_leave_little_false_light():
    flaw = site().polish(0.1, np.random.default_rng(4))
    places = [{"x": z.real, "y": z.imag} for z in 2.8 * np.exp(2j * np.pi * np.arange(7) / 7)]
    fit = fitted(light(planet=(0, 0, 0), upstream=flaw), aberration={"modes": "auto"}, fit_sources=places)
    assert np.sqrt(np.mean((fit.flux / fit.flux_sigma) ** 2)) < 0.3


def test_a_search_finds_the_planet_while_it_calibrates():
    frames = counts(light(star_offset=(0.8, 0.5), sampling=2.9, pixel_fill=1, charge=2))
    vortex = {"vortex": {"charge": 2, "stop": {"outer": 0.9, "inner": 0.25}}}
    keys = {"camera": {"pixel_fill": 1}, "fit_sources": [], "scan": {"inner": 2, "outer": 3}}
    experiment = told(**keys, coronagraph=vortex, fit={"calibrate": True, "per_frame": True})
    maps = ms.scan(frames, air().seen(2), experiment)
    assert maps.sizes["candidate"] == 1
    for name, value in zip(("x", "y", "flux"), PLANET, strict=True):
        assert abs(maps[f"candidate_{name}"] - value) < 4 * maps[f"candidate_{name}_sigma"], name


def test_frames_that_are_held_out_are_predicted_only_by_a_right_record():
    frames = counts(plain())
    fit = fitted(frames, fit={"hold_out": 4})
    assert fit.held_out_frames == 32
    # Dark pixels give χ² a long tail; its scatter is under three times that of Gaussian noise.
    assert fit.held_out_chi2 == pytest.approx(1, abs=4 * 3 * np.sqrt(2 / frames[:32].size))
    frames[2::4] = frames[2::4][::-1]
    spoilt = fitted(frames, fit={"hold_out": 4})
    assert spoilt.flux == fit.flux and spoilt.held_out_chi2 > 10


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fit": {"calibrate": ["stars"]}}, "fit.calibrate.*stars.*star"),
        ({"fit": {"per_frame": "jitter"}}, "fit.per_frame.*jitter.*pointing"),
        ({"camera": {"pixel_fill": 100}}, "camera.pixel_fill"),
        ({"camera": {"excess_noise": 0.5}}, "camera.excess_noise"),
        ({"bandwidth": 20}, "bandwidth"),
        ({"coronagraph": {"vortex": {"charge": 0}}}, "charge"),
    ],
)
def test_slips_in_the_keys_are_named(keys, message):
    with pytest.raises(ms.InputError, match=message):
        ms.Experiment.from_dict(keys)


@pytest.mark.parametrize(
    "keys", [CALIBRATE, {"fit": {"per_frame": True}}, {"bandwidth": 0.1}, {"camera": {"pixel_fill": 1}}]
)
def test_the_papers_estimators_refuse_what_they_cannot_model(keys):
    with pytest.raises(ms.InputError, match="exact"):
        ms.estimate(plain(), air().seen(), told(**keys), estimator="linear")

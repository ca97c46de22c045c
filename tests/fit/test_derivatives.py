"""Scores and Jacobians against finite differences, for every effect that has unknowns."""

import numpy as np
import pytest
from support import observe, screens, small

from millispeckle.fit.design import Design, Unasked
from millispeckle.fit.fitter import Fitter, Request
from millispeckle.fit.truth import true_theta
from millispeckle.model.effects import EFFECTS
from millispeckle.model.effects.band import Band
from millispeckle.model.effects.pixel_area import PixelArea
from millispeckle.model.effects.seeing import Seeing
from millispeckle.model.effects.unasked import Drift, Ripples, Walk
from millispeckle.model.halo import LearntHalo
from millispeckle.recording import Recording, exposure_index
from millispeckle.solver.gradients import Direction, Gradients

EVERYTHING = {"precision": "double", "star_flux": True, "background": True, "outliers": False}
BEHIND = {"downstream": {"modes": [{"zernike": {"first": 4, "last": 6}}], "truth": [0.1, -0.05, 0.08]}}
REAL = {"bandwidth": 0.2, "camera": {"pixel_fill": 1, "excess_noise": 1.4}, "aberration": BEHIND}
CALIBRATE, EACH = {"calibrate": True, "positions": True}, {"per_frame": True}
LEARNT = {"sensor": {"calibrate": True}}
CASES = [
    ("exact", {}),
    ("exact", {"coronagraph": {"lyot": {}}, "channels": [1000, 1300], "aberration": {"complex": True}}),
    ("exact", {"rotation": {"span_deg": 50}, "fit": {"positions": True}, "camera": {"exposure_frames": 2}}),
    ("exact", {"aberration": {"drift": {"knots": 3}}, "pupil": {"spiders": {"width": 0.03}}}),
    ("exact", {"extended": {"step": 2.5, "smoothness": 1}}),
    ("exact", REAL | {"coronagraph": {"lyot": {}}, "fit": CALIBRATE}),
    ("exact", REAL | {"coronagraph": {"vortex": {}}, "fit": CALIBRATE, "rotation": {"span_deg": 50}}),
    ("exact", {"aberration": BEHIND, "fit": CALIBRATE, "channels": [1000, 1300]}),
    ("exact", {"coronagraph": "none", "fit": CALIBRATE, "camera": {"exposure_frames": 2}}),
    ("exact", LEARNT | {"camera": {"exposure_frames": 2}, "channels": [1000, 1300]}),
    ("exact", LEARNT | {"bandwidth": 0.1, "fit": {"star_flux": False, "calibrate": [], "positions": True}}),
    ("exact", LEARNT | {"fit": {"calibrate": ["sensor_rotation", "sensor_shift", "sensor_scale"]}}),
    ("exact", {"scintillation": {"x": 0.003, "y": -0.002}, "fit": {"calibrate": ["scintillation"]}}),
    ("quadratic", {"aberration": {"complex": True}, "camera": {"exposure_frames": 2}}),
    ("linear", {"aberration": {"complex": True}}),
    ("reduced", {"coronagraph": "none"}),
]
EACH_FRAME = REAL | {"coronagraph": {"lyot": {}}, "fit": EACH}
UNSEEN = {"sensor": {"unseen_rms": 0.1, "fit_rms": True}}


def experiment_with(changes):
    camera = {"background": 1, "read_noise": 0.5} | changes.get("camera", {})
    return small(**changes | {"fit": EVERYTHING | changes.get("fit", {}), "camera": camera})


def set_up(estimator, changes, frames=8):
    """A fitter, and values near the truth that lie on no kink of an interpolation."""
    experiment, phase = experiment_with(changes), screens(frames).astype(float)
    index = exposure_index(frames, experiment.camera.exposure_frames)
    counts = observe(experiment.replace(sensor=None), phase).values
    fitter = Fitter(experiment, estimator, Recording(phase, counts, index))
    unknowns = fitter.problem.model.unknowns
    theta = true_theta(fitter.problem.design, unknowns)
    for part, offset in {
        "lag": 0.3,
        "sensor_rotation": 1.3,
        "sensor_shift": 0.004,
        "star_pixel": 0.1,
        "halo": 2e-4,
        "halo_slope": 1e-4,
        "dimming": 0.3,
        "response": 0.05,
        "beyond": 0.1,
        "blur": 0.1,
        "mask_shift": 0.05,
        "stop_shift": 0.007,
        "mask_radius": 0.013,
        "dispersion": 0.5,
    }.items():
        if part in unknowns:
            theta[unknowns[part]] += offset
    return fitter, theta


def test_the_cases_leave_no_effect_out():
    cases = [*CASES, ("exact", EACH_FRAME), ("exact", UNSEEN)]
    tried = {type(one) for name, changes in cases for one in Design(experiment_with(changes), name).fitted}
    assert tried | {Band, PixelArea, Seeing, Drift, Ripples} == set(EFFECTS)


@pytest.mark.parametrize(("estimator", "changes"), CASES)
def test_gradient_and_jacobian_match_finite_differences(estimator, changes, monkeypatch):
    monkeypatch.setattr(LearntHalo, "asymmetry", lambda *_: 0)  # the derivatives leave it out
    fitter, theta = set_up(estimator, changes)
    model = fitter.problem.model
    full, adjoint = fitter.sums(Request(theta, True)), fitter.sums(Request(theta, False))
    scale = 1 / np.sqrt(np.diag(full.fisher))
    np.testing.assert_allclose(adjoint.score * scale, full.score * scale, atol=1e-9)

    (chunk,) = fitter.problem.chunks()
    term = list(model.at(theta)(chunk))[-1]
    columns = dict(zip(*term.view.jacobian(), strict=True))
    if model.real_optics:
        direction = np.random.default_rng(0).normal(size=len(theta)) * scale
        change = sum(direction[place] * column for place, column in columns.items())
        np.testing.assert_allclose(
            term.view.tangent(Direction(direction)), change, atol=1e-9 * np.abs(change).max()
        )
    # One random direction within each part tries all of its unknowns at once.
    unknowns, rng = model.unknowns, np.random.default_rng(1)
    for part, places in unknowns.values(np.arange(len(theta))).items():
        # The map from nodes to pixels has rounding errors of 1e-9, which a small step magnifies.
        sigmas, limit = (0.03, 1e-3) if part in ("star_pixel", "sampling", "blur") else (1e-3, 1e-5)
        step, places = np.zeros(len(theta)), places.ravel()
        sizes = np.minimum(scale, unknowns.stride / 10)[places] * sigmas / np.sqrt(max(len(places), 1))
        step[places] = sizes * rng.choice([-1, 1], len(places)) * rng.uniform(0.5, 1, len(places))
        up, down = theta + step, theta - step
        if not model.correlated:  # where the sensor errs, the score is that of no objective
            fall = fitter.sums(Request(down, False)).objective - fitter.sums(Request(up, False)).objective
            assert fall / 2 == pytest.approx(adjoint.score @ step, abs=limit * sigmas), part
        change = (list(model.at(up)(chunk))[-1].view.mean - list(model.at(down)(chunk))[-1].view.mean) / 2
        expected = sum(step[place] * columns.get(place, 0) for place in places)
        np.testing.assert_allclose(change, expected, atol=limit * np.abs(change).max(), err_msg=part)


@pytest.mark.parametrize("part", ["coefficient", "halo", "response"])
def test_the_asymmetry_that_derivatives_leave_out_hardly_changes_the_curvature(part):
    fitter, theta = set_up("exact", LEARNT)
    model, (chunk,) = fitter.problem.model, fitter.problem.chunks()
    step, places = np.zeros(len(theta)), model.unknowns[part].ravel()
    step[places] = 1e-7 * np.random.default_rng(2).normal(size=len(places))
    (up,), (down,), (term,) = (model.at(theta + sign * step)(chunk) for sign in (1, -1, 0))
    expected = term.view.tangent(Direction(step))
    missed = (up.view.mean - down.view.mean) / 2 - expected
    # Steps and error bars feel only the part that lies along the derivative.
    assert missed.any() and abs(np.sum(missed * expected)) < 0.05 * np.sum(expected**2)


def test_a_drift_and_ripples_that_the_fit_adds_match_finite_differences():
    rng = np.random.default_rng(3)
    problem = set_up("exact", {"camera": {"exposure_frames": 2}})[0].problem
    problem = problem.widened(Unasked(Walk(3, rng.normal(size=(2, 4))), 20))
    model, (chunk,) = problem.model, problem.chunks()
    theta, step = rng.normal(0, 0.02, len(model.unknowns)), np.zeros(len(model.unknowns))
    step[model.unknowns["drift"]] = rng.normal(0, 1e-6, (3, 2))
    step[model.unknowns["ripple"]] = rng.normal(0, 1e-6, 20)
    (up,), (down,), (term,) = (model.at(theta + sign * step)(chunk) for sign in (1, -1, 0))
    change, (places, columns) = (up.view.mean - down.view.mean) / 2, term.view.jacobian()
    for found in (term.view.tangent(Direction(step)), np.tensordot(step[places], columns, 1)):
        np.testing.assert_allclose(found, change, atol=1e-6 * np.abs(change).max())
    term.view.adjoint(change, np.zeros(len(chunk), int), gradients := Gradients(1, len(theta)))
    assert gradients.total()[0] @ step == pytest.approx(np.sum(change**2), rel=1e-6)


def test_each_frames_own_unknowns_match_finite_differences():
    fitter, theta = set_up("exact", EACH_FRAME)
    model, (chunk,) = fitter.problem.model, fitter.problem.chunks()
    own = np.array([1, 0, 0, 0]) + np.random.default_rng(0).normal(0, 0.05, (1, 8, 4))

    def view(values):
        return next(iter(model.at(theta)(chunk, values))).view

    for place, step in enumerate(1e-5 * np.eye(4)):
        change = (view(own + step).mean - view(own - step).mean) / 2e-5
        np.testing.assert_allclose(
            change, view(own).frame_jacobian()[:, place], atol=1e-6 * np.abs(change).max()
        )


def test_the_derivative_by_the_sensors_error_is_that_of_the_mean_over_frames():
    """The halo in each frame is a random draw, and its derivative is taken for the draws' mean."""
    fitter, theta = set_up("exact", UNSEEN, 256)
    model = fitter.problem.model
    place = int(model.unknowns["unseen_variance"])
    step = 1e-5 * (np.arange(len(theta)) == place)

    def views(values):
        return [term.view for chunk in fitter.problem.chunks() for term in model.at(values)(chunk)]

    up, down = (np.concatenate([view.mean for view in views(theta + sign * step)]) for sign in (1, -1))
    column = np.concatenate([dict(zip(*view.jacobian(), strict=True))[place] for view in views(theta)])
    misses = ((up - down) / 2e-5 - column)[:, column.mean(axis=0) > 1]
    assert np.sqrt(np.mean((misses.mean(axis=0) / misses.std(axis=0)) ** 2)) < 4 / np.sqrt(len(misses))

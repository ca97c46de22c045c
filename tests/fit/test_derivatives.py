"""Scores and Jacobians against finite differences."""

import numpy as np
import pytest
from support import observe, screens, small

from millispeckle.fit.fitter import Fitter, Request
from millispeckle.fit.truth import true_theta
from millispeckle.recording import Recording, exposure_index

EVERYTHING = {"precision": "double", "star_flux": True, "background": True}
CASES = [
    ("exact", {}),
    ("exact", {"coronagraph": {"lyot": {}}, "channels": [1000, 1300], "aberration": {"complex": True}}),
    ("exact", {"rotation": {"span_deg": 50}, "fit": {"positions": True}, "camera": {"exposure_frames": 2}}),
    ("exact", {"aberration": {"drift": {"knots": 3}}, "pupil": {"spiders": {"width": 0.03}}}),
    ("quadratic", {"aberration": {"complex": True}, "camera": {"exposure_frames": 2}}),
    ("linear", {"aberration": {"complex": True}}),
    ("reduced", {"coronagraph": "none"}),
]


@pytest.mark.parametrize(("estimator", "changes"), CASES)
def test_gradient_and_jacobian_match_finite_differences(estimator, changes):
    camera = {"background": 1, "read_noise": 0.5} | changes.get("camera", {})
    experiment = small(**changes | {"fit": EVERYTHING | changes.get("fit", {}), "camera": camera})
    phase = screens(8).astype(float)
    index = exposure_index(8, experiment.camera.exposure_frames)
    fitter = Fitter(experiment, estimator, Recording(phase, observe(experiment, phase).values, index))
    model = fitter.problem.model
    theta = true_theta(fitter.problem.design, model.unknowns)
    full, adjoint = fitter.sums(Request(theta, True)), fitter.sums(Request(theta, False))
    scale = 1 / np.sqrt(np.diag(full.fisher))
    np.testing.assert_allclose(adjoint.score * scale, full.score * scale, atol=1e-9)

    (chunk,) = fitter.problem.chunks()
    term = list(model.at(theta)(chunk))[-1]
    columns = dict(zip(*term.view.jacobian(), strict=True))
    for place, step in enumerate(1e-3 * scale):
        up, down = (theta + sign * step * (np.arange(len(theta)) == place) for sign in (1, -1))
        fall = fitter.sums(Request(down, False)).objective - fitter.sums(Request(up, False)).objective
        assert fall / 2e-3 == pytest.approx(adjoint.score[place] * scale[place], abs=1e-5)
        change = (list(model.at(up)(chunk))[-1].view.mean - list(model.at(down)(chunk))[-1].view.mean) / (
            2 * step
        )
        np.testing.assert_allclose(change, columns.get(place, 0), atol=1e-5 * np.abs(change).max())

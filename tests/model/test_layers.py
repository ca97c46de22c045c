"""Every layer's derivative against finite differences, and its adjoint against the derivative."""

import pkgutil
from importlib import import_module

import numpy as np
import pytest
from support import screens, small

from millispeckle.fit.design import Design
from millispeckle.fit.problem import Problem
from millispeckle.fit.truth import true_theta
from millispeckle.model import layers
from millispeckle.model.chain import Layer, Plane
from millispeckle.recording import Recording, exposure_index

BEHIND = {"modes": [{"zernike": {"first": 4, "last": 6}}], "truth": [0.1, -0.05, 0.08]}
COMMON = {
    "pupil": {"pixels": 16},
    "scintillation": {"x": 0.003, "y": -0.002},
    "fit": {"precision": "double", "per_frame": ["flux"]},
}
# Each is the keys of an experiment, and a factor on its record.
SET_UPS = {
    "learnt": (
        {
            "sensor": {"calibrate": True, "rotation_deg": 5},
            "coronagraph": {"lyot": {}},
            "bandwidth": 0.2,
            "camera": {"pixel_fill": 1, "exposure_frames": 2, "background": 3, "ceiling": 40},
            "aberration": {"downstream": BEHIND},
            "rotation": {"span_deg": 50},
        },
        1 + 0.1j,
    ),
    "described": (
        {
            "sensor": {"unseen_rms": 0.1, "gain": 0.8, "scale": 1.05},
            "camera": {"ceiling": 1000},
            "fit": COMMON["fit"] | {"calibrate": ["sensor_gain"]},
        },
        1,
    ),
}


def kinds_of(base):
    """Its public descendants."""
    found = {one for kind in base.__subclasses__() for one in (kind, *kinds_of(kind))}
    return {kind for kind in found if not kind.__name__.startswith("_")}


for module in pkgutil.iter_modules(layers.__path__):
    import_module(f"{layers.__name__}.{module.name}")


def stacked(value):
    """Layers may pass on fields one wavelength at a time."""
    return np.array(list(value))


def steps(name):
    """Each layer of a set-up's chain, with its input."""
    keys, factor = SET_UPS[name]
    experiment, rng = small(**COMMON | keys), np.random.default_rng(0)
    index = exposure_index(8, experiment.camera.exposure_frames)
    problem = Problem(
        Design(experiment, "exact"), Recording(factor * screens(8, 16).astype(float), None, index)
    )
    theta = true_theta(problem.design, problem.model.unknowns)
    (chunk,) = problem.chunks()
    own = rng.uniform(0.5, 1.5, (1, len(chunk), 1))
    view = next(problem.model.at(theta + rng.uniform(0, 0.05, len(theta)))(chunk, own)).view
    value = view.light.record.response.reports
    for plane in Plane:
        for layer in view.chain.get(plane, ()):
            if plane is Plane.STOP:
                yield layer, np.zeros(view.light.phase.shape)
            else:
                yield layer, value
                value = stacked(layer.forward(value))


def noise_like(value, rng):
    real, imaginary = rng.normal(size=(2, *value.shape))
    return real + 1j * imaginary if np.iscomplexobj(value) else real


@pytest.mark.parametrize("name", SET_UPS)
@pytest.mark.parametrize("kind", sorted(kinds_of(Layer), key=str), ids=lambda kind: kind.__name__)
def test_a_layer_has_its_derivative_and_its_adjoint(kind, name):
    found = next(((layer, value) for layer, value in steps(name) if type(layer) is kind), None)
    assert found, "switch the layer on in SET_UPS"
    (layer, value), rng = found, np.random.default_rng(1)
    change = 1e-5 * (np.abs(value).max() or 1) * noise_like(value, rng)
    up, down, output = (stacked(layer.forward(value + sign * change)) for sign in (1, -1, 0))
    tangent = stacked(layer.tangent(change))
    np.testing.assert_allclose(tangent, (up - down) / 2, atol=1e-7 * np.abs(tangent).max())

    weights = noise_like(output, rng)
    gradient = stacked(layer.adjoint(weights))
    assert np.vdot(gradient, change).real == pytest.approx(np.vdot(weights, tangent).real, rel=1e-9, abs=0)

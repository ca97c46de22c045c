"""The asymmetry of a learnt halo, and the weights that damp its beat with the known light."""

from dataclasses import replace

import numpy as np
import pytest
from nights import air, counts, light, site, told

from millispeckle.fit.fitter import Fitter
from millispeckle.instrument.parts import Instrument
from millispeckle.model.scene import point_imager
from millispeckle.optics.halo import HaloTerms
from millispeckle.recording import Recording

CORONAGRAPHS = [
    ({}, {}),
    ({"coronagraph": "perfect"}, {"mask_radius": None}),
    ({"coronagraph": {"vortex": {"charge": 2, "stop": {"outer": 0.9, "inner": 0.25}}}}, {"charge": 2}),
]


@pytest.mark.parametrize(("keys", "optics"), CORONAGRAPHS)
@pytest.mark.parametrize("cell", [(2, 0), (2, -1), (1, 3), (4, 3)])
def test_the_asymmetry_is_the_odd_part_of_hcipys_image(keys, optics, cell):
    terms, observatory = HaloTerms((3.6, 3.6), 24), site(**optics)
    asymmetry = terms.imaged([point_imager(Instrument(told(**keys)))], [1]).asymmetry()
    observatory.upstream = 0 * observatory.upstream
    phase = np.reshape(observatory.zernikes(np.array([0.02, -0.03, 0, 0, 0, 0.04, 0.02, -0.03]), 2), (24, 24))
    sky, sources = np.zeros((len(terms.y), len(terms.x))), []
    for x, y in (np.array(cell), -np.array(cell)):
        row, column = len(terms.y) // 2 + y, len(terms.x) // 2 + x
        sky[row, column] = (terms.x[1] - terms.x[0]) ** -2
        sources.append((terms.x[column], terms.y[row], 1))
    up, down = observatory.frames(np.array([phase, -phase]), sources).reshape(2, -1)
    found = asymmetry.projectors @ phase.ravel() @ asymmetry.images(sky)
    # The farthest cell is convolved, and a vortex still changes its image there. A wrong sign would give 2.
    assert np.linalg.norm(found - (up - down) / 2) < 0.3 * np.linalg.norm(up - down) / 2


def test_what_the_mask_hides_stays_symmetric():
    terms = HaloTerms((3.6, 3.6), 24)
    asymmetry = terms.imaged([point_imager(Instrument(told()))], [1]).asymmetry()
    assert not asymmetry.images(1.0 * (np.hypot.outer(terms.y, terms.x) < 0.8)).any()


def weighted(keys):
    """The first chunk of a fit under a bright halo, against its frames."""
    phase = air().seen()[:16]
    frames = counts(light(phase))
    experiment = told(sensor={"calibrate": True}, **keys)
    problem = Fitter(experiment, "exact", Recording(phase, frames)).problem
    theta, unknowns = problem.model.unknowns.start.copy(), problem.model.unknowns
    theta[unknowns["halo"][:7]] = 3e-4
    return next(iter(problem.pairs(theta, problem.weighting)(next(problem.chunks()))))


SETTINGS = [{}, {"bandwidth": 0.2, "camera": {"pixel_fill": 1}}, {"fit": {"per_frame": ["flux"]}}]


@pytest.mark.parametrize("keys", SETTINGS)
def test_the_damping_has_its_transpose_and_never_amplifies(keys):
    data = replace(weighted(keys)[1], frame_block=None)
    one, other = np.random.default_rng(0).normal(size=(2, *data.weight.shape))
    assert np.sum(data.damped(one) * other) == pytest.approx(np.sum(one * data.drawn_back(other)), rel=1e-4)
    for _ in range(20):  # towards the direction that is damped least
        one /= np.sqrt(np.sum(data.weight * one**2))
        one = data.weighted(one) / data.weight
    assert 0.9 < np.sum(data.weight * one**2) < 1.001


@pytest.mark.parametrize("keys", SETTINGS)
def test_the_damping_takes_more_of_a_beat_than_of_a_planet(keys):
    term, data = weighted(keys)
    phase, optics = air().seen()[:16], {"pixel_fill": 1, "bandwidth": 0.2} if "camera" in keys else {}
    unseen = 0.01 * np.random.default_rng(1).normal(size=phase.shape)
    beat = (light(phase + unseen, **optics) - light(phase - unseen, **optics)).reshape(16, -1)
    of_beat, of_planet = (
        np.sum(data.weight * data.damped(image) ** 2) / np.sum(data.weight * image**2)
        for image in (beat, term.view.source_images()[0])
    )
    assert of_beat < of_planet / 2

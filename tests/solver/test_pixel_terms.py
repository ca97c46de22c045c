"""Eliminating each pixel's unknowns, against one dense fit of all."""

import numpy as np
import pytest

from millispeckle.recording import Chunk
from millispeckle.solver.gradients import Direction, Gradients
from millispeckle.solver.pixel_terms import TERMS, PixelTerms, Regression, Regressors, regressed
from millispeckle.solver.terms import Term
from millispeckle.solver.unknowns import Unknowns
from millispeckle.solver.weights import Weighted

FRAMES, SHAPE, PIXELS, COUNT = 12, (3, 4), 12, 3
CHUNK = Chunk(np.arange(FRAMES), np.arange(FRAMES), np.zeros(0))
REGRESSORS = Regressors(SHAPE, (0, FRAMES - 1))


class Linear:
    """A view whose light is all the star's."""

    source_images = frame_jacobian = None

    def __init__(self, base, columns, theta):
        self.columns, self.mean = columns, base + np.tensordot(theta, columns, 1)

    def starlight(self):
        return self.mean

    def jacobian(self):
        return np.arange(COUNT), self.columns

    def tangent(self, direction):
        return np.tensordot(direction.vector, self.columns, 1)

    def adjoint(self, values, rows, into):
        into.add(rows, np.arange(COUNT), np.einsum("ntp,tp->tn", self.columns, values))


def scene(seed):
    rng = np.random.default_rng(seed)
    base, weight, residual = rng.uniform(1, 3, (3, FRAMES, PIXELS))
    return rng, base, rng.normal(1, 1, (COUNT, FRAMES, PIXELS)), weight, residual


def projected(block, base, columns, theta):
    view = Linear(base, columns, theta)
    return next(block.added_to(lambda chunk, own: [Term(0, view, view)], theta)(CHUNK)).view


@pytest.mark.parametrize("seed", range(3))
def test_the_information_left_is_the_schur_complement(seed):
    rng, base, columns, weight, residual = scene(seed)
    theta, precision, nothing = (
        np.zeros(COUNT),
        rng.uniform(0.1, 5, (TERMS, PIXELS)),
        np.zeros((1, TERMS, PIXELS)),
    )
    view, sums = Linear(base, columns, theta), Regression(REGRESSORS, 1, 2, nothing, COUNT)
    sums.add([(Term(0, view, view), Weighted(residual, weight, 1 / weight, 0))], CHUNK)
    block = PixelTerms(
        REGRESSORS,
        precision[None],
        nothing,
        regressed(sums.information[0], precision, sums.columns[0])[None],
        theta,
    )
    left = np.array([projected(block, base, columns, theta).tangent(Direction(one)) for one in np.eye(COUNT)])

    own = np.einsum("ktp,pq->kqtp", REGRESSORS(view, CHUNK), np.eye(PIXELS)).reshape(-1, FRAMES, PIXELS)
    design = np.concatenate([columns, own])
    dense = np.einsum("atp,tp,btp->ab", design, weight, design) + np.diag(
        np.r_[np.zeros(COUNT), precision.ravel()]
    )
    information = np.einsum("atp,tp,btp->ab", left, weight, left) + block.prior
    assert np.linalg.inv(information) == pytest.approx(np.linalg.inv(dense)[:COUNT, :COUNT])


@pytest.mark.parametrize("seed", range(3))
def test_the_derivatives_and_the_prior_follow_the_terms(seed):
    rng, base, columns, values, _ = scene(seed)
    theta, step = rng.normal(size=(2, COUNT))
    start, imitation = (
        0.1 * rng.normal(size=(1, TERMS, PIXELS)),
        0.1 * rng.normal(size=(1, COUNT, TERMS, PIXELS)),
    )
    block = PixelTerms(REGRESSORS, rng.uniform(1, 2, start.shape), start, imitation, rng.normal(size=COUNT))
    ends = [theta + sign * 1e-5 * step for sign in (1, -1)]
    view, scores = projected(block, base, columns, theta), Gradients(1, COUNT)
    change = np.subtract(*(projected(block, base, columns, one).mean for one in ends)) / 2e-5
    assert view.tangent(Direction(step)) == pytest.approx(change, abs=1e-6)
    view.adjoint(values, np.zeros(FRAMES, int), scores)
    assert scores.total()[0] @ step == pytest.approx(np.sum(values * change))

    unknowns = Unknowns()
    unknowns.add("all", list("abc"), rng.normal(size=COUNT), 1e9)
    block.constrain(unknowns)
    cost = np.subtract(*(np.sum(block.precision * block.values(one) ** 2) / 2 for one in ends)) / 2e-5
    assert unknowns.gradient(theta, 0, unknowns.precision()) @ step == pytest.approx(-cost)

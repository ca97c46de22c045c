"""The cold start: most of the way to the solution, on a few frames from across the sequence."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from millispeckle.arrays import Array
from millispeckle.config.aberration import Aberration
from millispeckle.config.fit import FLAWS
from millispeckle.errors import InputError
from millispeckle.fit.design import Design
from millispeckle.fit.first_guess import registered, with_star_flux
from millispeckle.fit.problem import Problem
from millispeckle.fit.screening import cleaned
from millispeckle.model.exact import ExactModel
from millispeckle.model.paper import LinearModel, QuadraticModel
from millispeckle.optics.bases.frame import project
from millispeckle.recording import Chunk
from millispeckle.solver.curvature import Curvature
from millispeckle.solver.outliers import Limits
from millispeckle.solver.priors import best_strengths
from millispeckle.solver.steps import Request, Solution, run, screened, solve
from millispeckle.solver.terms import Model
from millispeckle.solver.weights import Weighting

_FIRST_FRAMES = 32
_SUBSET_SHARE = 10
_SUBSET_FRAMES = 96
_MOST_FRAMES = (400, 192)  # with the whole Jacobian, and with probes
_RUNG_SHARE, _RUNG_FRAMES = 8, 32_768
_SUBSET_SAMPLES = 2**24  # pupil samples held in memory
_BARE_STEPS = 25
_BARE: dict[str, object] = {
    "aberration": Aberration.from_dict({"modes": [{"zernike": {"first": 4, "last": 10}}]}),
    "extended": None,
    "fit_sources": (),
}
_WILD = 10
_FISHER_FRAMES = 512
_WARM_START_MODES = 20  # beyond this the linear system costs more than it saves


@dataclass
class Start(Limits):
    """The solution on a subset, and its Fisher matrix scaled to the whole sequence."""

    theta: Array
    fisher: Array


def cold_start(problem: Problem) -> Start:
    """Least squares on a handful of frames, then the real weights on about a tenth of them."""
    design, total = problem.design, len(problem.recording)
    if problem.experiment.learns_sensor(design.estimator) and len(design.aberration.kinds) > 1:
        return _from_phase_alone(problem)
    most = max(16, _SUBSET_SAMPLES // (problem.recording.depth * design.instrument.pupil.size))
    frames = min(most, int(np.clip(total // _SUBSET_SHARE, _SUBSET_FRAMES, _MOST_FRAMES[problem.sampled])))
    rows = problem.spread(frames)
    chunks = list(problem.chunks(rows))
    few = list(problem.chunks(problem.spread(min(frames, _FIRST_FRAMES * design.aberration.knots))))
    solution = _descend(problem, _first_values(problem, few), few, chunks)
    theta, sums, rules = solution.theta, solution.sums, problem.outliers
    fisher, learnt = sums.fisher / len(rows), {}
    if rules is not None and sums.finite:
        rules, clean = cleaned(problem, problem.model, theta, chunks, problem.weighting)
        assert rules is not None
        if clean is not chunks:
            sums = problem.sums(screened(Request(theta, True, fisher=not problem.sampled), rules), chunks)
            fisher = sums.fisher / len(rows) if sums.fisher.ndim else fisher
        rules = replace(rules, bad=sums.bad_pixels(rules))
        learnt = rules.learnt
    start = Start(theta, fisher * total, **learnt)
    return nearer(problem, start, chunks[::2]) if solution.converged else start


def _from_phase_alone(problem: Problem) -> Start:
    """On a few frames, amplitude errors imitate a learnt halo, whose weights then fail. So they wait."""
    experiment = problem.experiment
    names = [name for name in experiment.fit.chosen("calibrate") if experiment.calibrates(name)]
    keys = {"aberration": {"complex": False}, "fit": {"calibrate": sorted({*names} - {"amplitude"})}}
    start = cold_start(plain := problem.varied(keys))
    theta = problem.model.unknowns.taken_from(plain.model.unknowns, start.theta)
    fisher = problem.rough_fisher(Request(theta, True, **start.learnt), {}, _FISHER_FRAMES)
    return replace(start, theta=theta, fisher=fisher)


def nearer(problem: Problem, start: Start, sample: list[Chunk]) -> Start:
    """After one step on a share of a long sequence, which saves a pass over all. `sample` is a few frames."""
    unknowns, theta, count = problem.model.unknowns, start.theta, sum(map(len, sample))
    if not (problem.sampled and len(problem.recording) // _RUNG_SHARE > 4 * count):
        return start
    rows = problem.spread(min(len(problem.recording) // _RUNG_SHARE, _RUNG_FRAMES))
    score = problem.sums(Request(theta, False, **start.learnt), problem.chunks(rows)).score
    if not np.isfinite(score).all():
        return start
    fisher = start.fisher * len(rows) / len(problem.recording)
    precision = unknowns.precision(best_strengths(unknowns, theta, score, fisher, rough=True))
    times = problem.times(lambda: sample, len(rows) / count, problem.screened(start))
    step = Curvature(fisher, precision, times).step(unknowns, theta, score)[0]
    return replace(start, theta=theta + unknowns.damped(step))


def _misfit(solution: Solution) -> float:
    sums = solution.sums
    return float(sums.chi2 / max(sums.chi2_mean, 1)) if sums.finite else np.inf


def _level(problem: Problem, chunks: list[Chunk]) -> Weighting:
    """While the model is far off, the pixels that it holds dark must not steer the fit."""
    return replace(problem.weighting, floor=max(_mean_count(chunks), problem.weighting.floor), by_truth=False)


def _first_values(problem: Problem, few: list[Chunk]) -> Array:
    """The calibration is first fitted with low orders alone, since a free aberration could imitate it.

    It starts both from the config and from where the flicker agrees best, which can mislead where the phase
    changes slowly.
    """
    if not (names := [*filter(problem.experiment.can_calibrate, problem.experiment.fit.geometry)]):
        return problem.model.unknowns.start
    keys = _BARE | {"fit": {"calibrate": names}}
    if problem.experiment.learns_sensor(problem.design.estimator):  # a gain, a lag and a flat halo stand in
        names = [*names, "sensor_gain", "lag"]
        keys = _BARE | {"sensor": {"calibrate": False}, "fit": {"calibrate": names, "background": True}}
    bare, level = problem.varied(keys), _level(problem, few)
    model, tried = bare.build_model("naive", bare.model.unknowns, coarse=True), []
    for theta in (registered(bare, model.unknowns.start), model.unknowns.start):
        if theta is not None:
            tried.append(_rough(bare, model, theta, few, level, _BARE_STEPS))
    return problem.carried(bare, min(tried, key=_misfit).theta)


def _rough(
    problem: Problem, model: Model, theta: Array, few: list[Chunk], level: Weighting, steps: int | None = None
) -> Solution:
    if isinstance(model, ExactModel) and "star" in model.unknowns:
        theta = with_star_flux(problem, model, theta, cleaned(problem, model, theta, few, level, far=True)[1])
    few = cleaned(problem, model, theta, few, level, far=True)[1]
    tolerance = 1 if problem.probing(sum(map(len, few)), model=model) else 3
    return _climb(problem, model, theta, few, level, tolerance, steps=steps)


def _descend(problem: Problem, theta: Array, few: list[Chunk], chunks: list[Chunk]) -> Solution:
    model, level = problem.model, _level(problem, chunks)
    if isinstance(model, QuadraticModel) and len(problem.design.aberration.frame) <= _WARM_START_MODES:
        theta = _from_linear(problem, model, chunks, level)
    else:
        theta = (
            _without_flaws(problem, theta, few, level)
            if model.real_optics
            else _rough(problem, model, theta, few, level).theta
        )
    # A flux that is negative by chance would darken the model, and so distort the weights.
    theta = theta.copy()
    for part in filter(model.unknowns.__contains__, ("flux", "background")):
        theta[model.unknowns[part]] = np.maximum(theta[model.unknowns[part]], 0)
    starts = [theta, *_unwrapped(problem, theta)]
    return min((_refined(problem, start, few, chunks) for start in starts), key=_misfit)


def _unwrapped(problem: Problem, theta: Array) -> Iterator[Array]:
    """A patch that is off by a whole wave gives nearly the same images, and a fit does not leave it.

    So an aberration that reaches half a wave also starts as its sine, which has no such patch.
    """
    unknowns, frame, pupil = (
        problem.model.unknowns,
        problem.design.aberration.frame,
        problem.design.instrument.pupil,
    )
    if isinstance(problem.model, ExactModel) and "coefficient" in unknowns:
        maps = np.tensordot(theta[unknowns["coefficient"]] @ frame.to_modes.T, frame.modes, 1)
        maps -= np.median(maps[:, pupil != 0], axis=1)[:, None, None]
        if np.abs(maps[:, pupil != 0]).max() > np.pi:
            theta = theta.copy()
            theta[unknowns["coefficient"]] = project(frame, np.sin(maps), pupil)
            yield theta


def _refined(problem: Problem, theta: Array, few: list[Chunk], chunks: list[Chunk]) -> Solution:
    model, share = problem.model, sum(map(len, few)) / sum(map(len, chunks))
    few, chunks = (cleaned(problem, model, theta, part, problem.weighting)[1] for part in (few, chunks))
    fisher = None
    if not problem.probing(sum(map(len, chunks))):
        fisher = problem.sums(Request(theta, True), few, model, problem.weighting).fisher / share
    return _climb(problem, model, theta, chunks, problem.weighting, 1, fisher, sample=few)


def _without_flaws(problem: Problem, theta: Array, few: list[Chunk], level: Weighting) -> Array:
    """Far from the solution, and with no halo yet, the flaws would stand in for all else. So they wait.

    So does the halo's pattern, of which so few frames tell nothing.
    """
    experiment, sound = problem.experiment, problem
    if any(map(experiment.calibrates, FLAWS)):
        sound = problem.varied(
            {"fit": {"calibrate": [*filter(experiment.can_calibrate, experiment.fit.geometry)]}}
        )
    ours, design = problem.model.unknowns, sound.design.with_round_halo()
    plain = sound.build_model("naive", theirs := design.unknowns(), coarse=True, design=design)
    return ours.taken_from(theirs, _rough(sound, plain, theirs.taken_from(ours, theta), few, level).theta)


def _mean_count(chunks: list[Chunk]) -> float:
    """Of a pixel, in the frames that are not wild."""
    frames = np.abs(np.concatenate([chunk.frames for chunk in chunks if chunk.frames is not None]))
    known = np.isfinite(frames)
    if not known.any():
        raise InputError("frames: every pixel is bad (NaN); check the frames and the mask of bad pixels")
    totals, counts = np.sum(frames, axis=(1, 2), where=known, dtype=float), known.sum(axis=(1, 2))
    tame = totals <= _WILD * np.median(totals[counts > 0])
    return float(totals[tame].sum() / counts[tame].sum())


def _climb(
    problem: Problem,
    model: Model,
    theta: Array,
    chunks: list[Chunk],
    weighting: Weighting,
    tolerance: float,
    fisher: Array | None = None,
    steps: int | None = None,
    sample: list[Chunk] | None = None,
) -> Solution:
    # `max_iterations` counts steps on all frames; these are cheap, and the far start needs more of them.
    steps = steps or 2 * problem.experiment.fit.max_iterations
    times, frames, tune = None, sum(map(len, chunks)), sample is not None
    if problem.probing(frames, model=model):
        # So many modes on so few frames would run wild under a prior that is still wide.
        some, tune = sample or chunks, True
        times = problem.times(lambda: some, frames / sum(map(len, some)), weighting, model)
    requests = solve(model.unknowns, theta, fisher, steps, tolerance, tune, times)
    return run(requests, lambda request: problem.sums(request, chunks, model, weighting))


def _from_linear(problem: Problem, model: QuadraticModel, chunks: list[Chunk], level: Weighting) -> Array:
    """The linear solution, refined: the a that best explains both its coefficients and its products."""
    linear = problem.build_model("reduced", Design(problem.design.instrument, "reduced").unknowns())
    assert isinstance(linear, LinearModel)
    solution = _climb(problem, linear, linear.unknowns.start, chunks, level, 3)
    information = solution.sums.fisher + solution.precision
    scale = np.sqrt(np.diag(information))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    whiten = (vectors * np.sqrt(np.abs(values))).T * scale
    theta = solution.theta[[linear.unknowns.names.index(name) for name in model.unknowns.names]]
    if not len(theta):
        return theta
    refined = scipy.optimize.least_squares(
        lambda trial: whiten @ (linear.tied(trial, model) - solution.theta), theta, x_scale="jac"
    )
    return np.maximum(refined.x, model.unknowns.lower)

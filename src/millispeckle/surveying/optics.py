"""Which coronagraph the frames show, and its sizes: small fits of each kind, compared by likelihood.

A stop's and an obstruction's edges move by whole samples, so they have no derivative. A pattern search finds
them, and judges each trial after one Gauss-Newton step of all else.
"""

from collections.abc import Iterator
from contextlib import suppress
from operator import attrgetter
from typing import Any

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.errors import InputError
from millispeckle.fit.diagnosis.trials import Trial
from millispeckle.fit.fitter import Fitter, Request, Start
from millispeckle.fit.keys import changed
from millispeckle.fit.problem import Problem
from millispeckle.recording import Recording

_FRAMES = 48
_STEPS = (4, 2, 1, 0.5)  # in samples of the pupil
_MOST_MOVES = 8
_SURE = 25  # in χ², at the fit's own reduced χ²
_PLAINER = 2  # times less misfit that a coronagraph with a stop must leave, since it has more freedom
_MARGIN = 0.1  # in D, by which a stop is first taken to cover the pupil's edges


def find_optics(recording: Recording, experiment: Experiment, kind: bool, obstruction: bool) -> Trial | None:
    """The best fit, with the coronagraph's `kind` free, and the `obstruction`. None where all break down."""
    recording = recording.only(recording.spread(_FRAMES))
    stop = {"outer": 1 - _MARGIN, "inner": round(min(experiment.pupil.obstruction + _MARGIN, 0.6), 2)}
    kinds: list[object] = ["perfect", "none", {"lyot": {"mask_radius": 2.5, "stop": stop}}]
    # The opposite sign of the record with a half turn, which the geometry cannot tell, reverses a charge.
    kinds += [{"vortex": {"charge": charge, "stop": stop}} for charge in (2, -2, 4, -4)]
    tried = [experiment.replace(coronagraph=one) for one in kinds] if kind else [experiment]
    fits = sorted((fit for one in tried for fit in _fitted(one, recording)), key=_cost)
    if not fits:
        return None
    # A stop that starts far off can lose to none at all, so the best with one and the best without go on.
    rivals = {bool(_edges(fit)): fit for fit in reversed(fits)}
    sized = [
        _sized(fit, [*["pupil.obstruction"] * obstruction, *_edges(fit) * kind]) for fit in rivals.values()
    ]
    return min(sized, key=lambda fit: _misfit(fit) * (_PLAINER if _edges(fit) else 1))


def _edges(fit: Trial) -> list[str]:
    kind, settings = fit.problem.experiment.coronagraph.choice
    return [f"coronagraph.{kind}.stop.{edge}" for edge in ("outer", "inner")] * hasattr(settings, "stop")


def _cost(fit: Trial) -> float:
    return 2 * float(fit.solution.sums.objective)


def _misfit(fit: Trial) -> float:
    return max(fit.quality.chi2 - 1, 0.05)


def _fitted(experiment: Experiment, recording: Recording) -> Iterator[Trial]:
    with suppress(InputError):  # the pupil's samples cannot describe this coronagraph
        fitter = Fitter(changed(experiment, experiment.calibrating("mask_radius")), "exact", recording)
        if (solution := fitter.solve()).sums.finite:
            yield Trial(fitter.problem, solution)


def _sized(fit: Trial, keys: list[str]) -> Trial:
    for step in _STEPS:
        for _ in range(_MOST_MOVES):
            options = [one for key in keys for sign in (1, -1) for one in _moved(fit, key, sign * step)]
            stay = _predicted(fit, fit.problem)[0] - _SURE * max(fit.quality.chi2, 1)
            _, problem, theta = min(
                [(stay, fit.problem, fit.solution.theta), *options], key=lambda one: one[0]
            )
            if problem is fit.problem:
                break
            fitter = Fitter(problem.design.instrument, "exact", problem.given)
            solution = fitter.solve(Start(theta, fit.solution.sums.fisher))
            if not (solution.sums.finite and 2 * solution.sums.objective < _cost(fit)):
                break
            fit = Trial(fitter.problem, solution)
    return fit


def _moved(fit: Trial, key: str, samples: float) -> Iterator[tuple[float, Problem, Array]]:
    experiment = fit.problem.experiment
    keys: Any = round(max(attrgetter(key)(experiment) + samples / experiment.pupil.pixels, 0), 4)
    for name in reversed(key.split(".")):
        keys = {name: keys}
    with suppress(InputError):  # a closed stop, for one
        problem = fit.problem.varied(keys)
        cost, theta = _predicted(fit, problem)
        yield cost, problem, theta


def _predicted(fit: Trial, problem: Problem) -> tuple[float, Array]:
    theta = problem.carried(fit.problem, fit.solution.theta)
    return fit.step(problem, theta, problem.sums(Request(theta, False), problem.chunks()))

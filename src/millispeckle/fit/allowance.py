"""Allowing for what the model lacks.

Whatever it lacks shows in a map of trial sources as more scatter than the noise can explain. The fit then
goes on with a drift where there is one, and with terms for each pixel unless those cost depth. The scatter
that is left, ring by ring, scales the sources' error bars.
"""

from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.design import Unasked
from millispeckle.fit.fitted import Fitted
from millispeckle.fit.pixel_priors import pixel_terms
from millispeckle.fit.sample import Sample
from millispeckle.solver.goodness import goodness
from millispeckle.solver.pixel_terms import PixelTerms, Regression
from millispeckle.solver.priors import best_strengths
from millispeckle.solver.steps import Request, run, screened, solve, solve_screened, under

_TOLERANCE, _STEPS = 1.0, 12  # σ: where the model lacks something, faint modes creep on without moving a flux
_ROUGH = 4.0  # σ: the last step of a fit that only serves to learn the widths
_QUIETER = 0.85  # of a map's error bars, which its hundred or more places measure to 7%
_RIPPLES = 1.5  # times the width of the modes in view: true ones asked for up to 1.1, and false ones 1.8 to 4
_SLIGHT = 0.85  # of χ²: terms that leave less have found more than a little steady light

Values = dict[str, float]


def allowing(physical: Fitted) -> Fitted:
    """The fit that allows for what this one lacks; or this one, where it lacks nothing."""
    unasked, plain, fisher = physical.unasked, physical, None
    if unasked.ripples and (fisher := _with_likely_ripples(physical)) is None:
        unasked = unasked._replace(ripples=0)
    allowance = _Allowance(physical, unasked)
    if unasked.ripples or (physical.lacks and not (physical.excess or physical.uneven)):
        plain = allowance.refit(physical, physical.values, _TOLERANCE * physical.excess, fisher=fisher)
    return allowance.beyond(plain)


def allowing_like(physical: Fitted, like: Fitted, sources: Values) -> Fitted:
    """The same, starting from such a fit, but for the unknowns of these `sources`.

    Its allowance stays, since a source that was fitted to a speckle may have hidden the need for it.
    """
    allowance, values = _Allowance(physical, like.problem.unasked), physical.values | like.values | sources
    if like.rival:
        return allowance.kept(allowance.refit(physical, values, _TOLERANCE), like.rival)
    if not like.problem.pixels:
        return allowance.beyond(allowance.refit(physical, values))
    return _sounder(allowance.refit(physical, values, _TOLERANCE, allowance.terms(values)), physical)


def _with_likely_ripples(physical: Fitted) -> Array | None:
    """A Fisher matrix with the ripples; None where the frames want them well above the modes in view.

    No polish leaves that. They would stand in for another fault, and so large a phase settles very slowly.
    """
    problem, solution = physical.problem.widened(physical.unasked), physical.solution
    if "ripple" not in (unknowns := problem.model.unknowns):  # the pupil has no finer modes
        return None
    request = screened(Request(unknowns.named(physical.values), True), solution.outliers)
    fisher, score = (
        problem.rough_fisher(request, solution.strengths),
        problem.whole(replace(request, full=False)).score,
    )
    precision = np.diag(
        unknowns.precision(best_strengths(unknowns, request.theta, score, fisher, rough=True))
    )
    in_view = np.diag(solution.precision)[physical.problem.model.unknowns["coefficient"]]
    return fisher if precision[unknowns["ripple"][0]] * _RIPPLES**2 > np.median(in_view) else None


def _sounder(fitted: Fitted, before: Fitted) -> Fitted:
    return fitted if fitted.solution.converged or not before.solution.converged else before


def _outdoes(plain: Fitted, rival: Fitted) -> bool:
    """Whether its sky is clearly quieter than that of a sound fit with the pixels' terms.

    Those make a flux rest on the flicker alone, which a sensor that errs spoils more than the steady light.
    """
    if not (rival.problem.pixels and plain.scatter and rival.scatter):
        return False
    before, after = (goodness(one.solution.sums, rough=True) for one in (plain, rival))
    sound = not after.too_large and after.chi2 > _SLIGHT * before.chi2
    return sound and plain.scatter.error < _QUIETER * rival.scatter.error


class _Allowance:
    """The fits that go on from a `physical` one."""

    def __init__(self, physical: Fitted, unasked: Unasked) -> None:
        self._physical, self._unasked = physical, unasked
        self._derivatives: Regression | None = None

    def beyond(self, plain: Fitted) -> Fitted:
        """With terms for each pixel, where a fit without them calls for those."""
        if not ((plain.excess or self._physical.uneven) and plain.scatter):
            return plain
        # That fit has hidden part of the light, and the widths are learnt again once it has let go.
        share, fitted = float(np.clip(np.median(plain.scatter.maps.kept), 0.2, 1)), plain
        for sigmas, kept, slow in ((_ROUGH, share, not self._unasked.walk), (_TOLERANCE, 1, True)):
            fitted = self.refit(fitted, fitted.values, sigmas, self.terms(fitted.values, kept, slow))
            if _outdoes(plain, fitted):
                if not plain.solution.converged or (self._unasked.walk and plain is self._physical):
                    plain = self.refit(plain, plain.values, _TOLERANCE)
                if plain.solution.converged:
                    return self.kept(plain, fitted)
        return _sounder(fitted, plain)

    def kept(self, plain: Fitted, rival: Fitted) -> Fitted:
        """`plain`, with the rival to vouch for it."""
        rival.forget_probes()
        kept = Fitted(plain.problem, plain.solution, self._physical, rival)
        vars(kept)["scatter"] = plain.scatter
        return kept

    def terms(self, values: Values, kept: float = 1, slow: bool = True) -> PixelTerms:
        """See `pixel_terms`."""
        free = self._physical.problem.widened(self._unasked)
        theta, weighting = free.model.unknowns.named(values), free.screened(self._physical.solution.outliers)
        pixels, self._derivatives = pixel_terms(free, theta, weighting, kept, slow, self._derivatives)
        return pixels

    def refit(
        self,
        before: Fitted,
        values: Values,
        sigmas: float = 0,
        pixels: PixelTerms | None = None,
        fisher: Array | None = None,
    ) -> Fitted:
        """From those values; or `before`, if the model breaks down.

        With `sigmas`, its last step may be so long, and it has few.
        """
        problem = self._physical.problem.widened(self._unasked, pixels)
        unknowns, rules = problem.model.unknowns, before.solution.outliers
        theta, most = unknowns.named(values), problem.experiment.fit.max_iterations
        before.forget_probes()
        if unknowns.names == before.problem.model.unknowns.names and bool(pixels) == bool(
            before.problem.pixels
        ):
            fisher = before.solution.sums.fisher
        elif fisher is None:
            fisher = problem.rough_fisher(screened(Request(theta, True), rules), before.solution.strengths)
        tolerance = sigmas * max(goodness(before.solution.sums).chi2, 1) ** 0.5
        given = unknowns, theta, fisher, min(most, _STEPS) if sigmas else most
        if pixels:  # their terms would hide any further bad ones
            rough, times = _ROUGH if sigmas == _ROUGH else None, problem.sampled_times(rules)
            steps = under(rules, solve(*given, rough, times=times, tolerance=tolerance))
        else:
            steps = solve_screened(*given, rules, problem.sampled_times, tolerance=tolerance)
        solution = run(steps, Sample(problem, sigmas / 4).sums)
        physical = self._physical if pixels or any(self._unasked) else None
        return Fitted(problem, solution, physical) if solution.sums.finite else before

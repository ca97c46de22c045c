"""One fit of several sequences on a star. They share only their sources' contrasts and places."""

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.fit.fitted import Fitted
from millispeckle.fit.result import variable
from millispeckle.fit.sample import Sample
from millispeckle.model.estimates import ANGLE, Estimates, Result
from millispeckle.solver.matrices import inverse
from millispeckle.solver.sequences import Sequence, summed
from millispeckle.solver.steps import run, solve
from millispeckle.solver.unknowns import Scope, Unknowns

_OWN = ("contrast", "contrast_sigma", "good_fit", "warnings")


def fit_jointly(fitted: list[Fitted], described: list[xr.Dataset]) -> xr.Dataset:
    """From each sequence's own fit. The common fluxes are those beside the first one's star."""
    first = fitted[0].problem
    common = first.model.unknowns.within(Scope.ALL)[0]
    stars = [
        one.problem.model.unknowns.value(one.solution.theta, "star", one.problem.stars) for one in fitted
    ]
    sequences = [_sequence(one, common, star / stars[0]) for one, star in zip(fitted, stars, strict=True)]
    # A sequence's true error bars may be wider than its formal ones, and it then counts for less.
    errors = np.array([_errors(fit, common, stars[0]) for fit in described])
    formal = np.array([np.diag(inverse(one.fisher + common.precision())) for one in sequences]) ** 0.5
    scales = errors[:, 0] / formal
    weights = np.mean(scales[:, common["flux"].ravel()] ** 2, axis=1) ** -1
    shares = [weight * one.fisher for weight, one in zip(weights, sequences, strict=True)]
    pulled = sum(share @ one.values for share, one in zip(shares, sequences, strict=True))
    start = inverse(sum(shares) + common.precision()) @ (pulled + common.precision() @ common.start)
    steps = solve(common, np.maximum(start, common.lower), None, first.experiment.fit.max_iterations)
    solution = run(steps, lambda request: summed(sequences, weights, request))
    covariance = _covariance(sequences, weights, scales, errors[:, 1], common)
    joint = Estimates(common, solution.theta, covariance, first.timeline, bool(first.experiment.channels))
    return _described(joint, stars[0], described, solution.converged)


def _sequence(fitted: Fitted, common: Unknowns, brightness: Array) -> Sequence:
    factors = np.ones(len(common))
    factors[common["flux"]] = brightness[:, None]
    return Sequence(fitted.problem.model.unknowns, fitted.solution, Sample(fitted.problem).sums, factors)


def _errors(fit: xr.Dataset, common: Unknowns, star: Array) -> Array:
    """(2, unknown): a sequence's error bars, and the unexplained light's share of their variance."""
    sigma, lacking = fit["sigma"].sel(parameter=common.names).values.copy(), np.zeros(len(common))
    contrast, share = (
        np.atleast_2d(values.transpose(..., "source"))
        for values in (fit["contrast_sigma"], (fit["flux_sigma_unexplained"] / fit["flux_sigma"]) ** 2)
    )
    sigma[common["flux"]], lacking[common["flux"]] = contrast * star[:, None], share
    if "position" in common:
        lacking[common["position"]] = share.mean(axis=0)[:, None]
    return np.array([sigma, lacking])


def _covariance(
    sequences: list[Sequence], weights: Array, scales: Array, lacking: Array, common: Unknowns
) -> Array:
    """Noise averages down. What the model lacks may be the same in every sequence, and is taken to be."""
    prior = common.precision()
    bread = inverse(np.tensordot(weights, [one.fisher for one in sequences], 1) + prior)
    noise, lack = bread @ prior @ bread, np.zeros_like(prior)
    for one, weight, scale, share in zip(sequences, weights, scales, lacking, strict=True):
        root = np.linalg.cholesky(inverse(one.fisher + prior))
        influence = weight * bread @ one.fisher * scale
        independent = (influence * np.sqrt(1 - share)) @ root
        noise, lack = noise + independent @ independent.T, lack + (influence * np.sqrt(share)) @ root
    return noise + lack @ lack.T


def _described(joint: Estimates, star: Array, described: list[xr.Dataset], converged: bool) -> xr.Dataset:
    first, places, each = described[0], joint.unknowns["flux"], ("source",)
    contrast, error = (values[places] / star[:, None] for values in (joint.values, joint.sigma))
    results = {
        "contrast": joint.by_channel(each, contrast, "flux over the star's", "1"),
        "contrast_sigma": joint.by_channel(each, error, "standard error of the contrast", "1"),
        "converged": Result(
            (), converged and all(fit["converged"] for fit in described), "all fits converged"
        ),
        "good_fit": Result(
            (), all(fit["good_fit"] for fit in described), "the model describes every sequence"
        ),
    }
    for axis, name in enumerate(("source_x", "source_y")):
        results[name] = Result(each, first[name].values, first[name].long_name, ANGLE)
        if "position" in joint.unknowns:
            results |= joint.measured(
                name, joint.unknowns["position"][:, axis], first[name].long_name, ANGLE, each
            )
    own = xr.concat([fit[list(_OWN)] for fit in described], "sequence", coords="minimal", compat="override")
    own = own.rename({name: f"sequence_{name}" for name in _OWN}).drop_attrs(deep=False)
    return own.assign({name: variable(*result) for name, result in results.items()})

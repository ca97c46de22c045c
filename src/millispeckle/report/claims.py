"""Which of the paper's findings a run reproduces. Each answer is worked out from the results."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from millispeckle.figures import paper
from millispeckle.figures.subject import Subject, converged, only, skewness, slope
from millispeckle.report.text import listed, number, percent, with_error

TOLERANCE = 0.25
"""The share by which a number may differ from the paper's, whose wavefronts were other ones."""
_CLOSE_TO_LAW = 0.1


@dataclass(frozen=True)
class Claim:
    """A finding of the paper, and ours beside it."""

    name: str
    holds: bool | None
    """None where the run cannot tell."""
    evidence: str
    figure: tuple[str, str]
    """The experiment and the kind of the figure that shows it."""


def is_papers(subject: Subject) -> bool:
    """Whether it is one of the paper's experiments, with a fit to compare."""
    return "summary" in subject.files and subject.case is not None and converged(subject.of("linear")) > 0


def claims(subjects: Sequence[Subject]) -> list[Claim]:
    """Where several experiments repeat the same one of the paper's, the first stands for them."""
    cases = {subject.case: subject for subject in reversed(subjects) if is_papers(subject)}
    repeated = {case: cases[case] for case in (paper.FIRST, paper.SECOND) if case in cases}
    found = list(_light(cases[paper.FIRST])) if paper.FIRST in cases else []
    found += _monte_carlo(list(repeated.values())) if repeated else []
    found += [_sigma(case, subject) for case, subject in repeated.items()]
    found += _long_run(cases[paper.FIRST]) if paper.FIRST in cases else []
    return [*found, *_leaks({case: cases[case] for case in (paper.FAR, paper.NEAR) if case in cases})]


def law(exponent: float) -> str:
    """How a variance falls with T, from the slope of log σ against log T."""
    if abs(4 ** (-exponent - 0.5) - 1) <= _CLOSE_TO_LAW:
        return "about as 1/T"
    return "faster than 1/T" if exponent < -0.5 else "more slowly than 1/T"


def _near(ours: float, theirs: float) -> bool:
    return abs(ours / theirs - 1) <= TOLERANCE


def _flux(subject: Subject, variable: str, estimator: str = "linear") -> float:
    return float(subject.of(estimator)[variable].sel(parameter="flux_0"))


def _light(subject: Subject) -> Iterator[Claim]:
    if (data := subject.files.get("diagnostics")) is None:
        return
    star, planet = (skewness(data[f"{name}_at_source"].values) for name in ("star", "source"))
    yield Claim(
        "Star and planet flicker differently",
        star > 0 > planet,
        f"The paper's star has a positive skewness and its planet a negative one. Ours have "
        f"{number(star, 2)} and {number(planet, 2)}.",
        (subject.name, "histograms"),
    )


def _monte_carlo(subjects: list[Subject]) -> Iterator[Claim]:
    fits = [subject.of("linear") for subject in subjects]

    def verdict(name: str) -> bool | None:
        answers = {int(fit[name]) for fit in fits}
        return False if 0 in answers else True if 1 in answers else None

    def each(values: list[str]) -> str:
        return listed([f"{value} in {one.name}" for value, one in zip(values, subjects, strict=True)])

    means = [
        with_error(_flux(one, "mean"), _flux(one, "sigma_analytic") / converged(one.of("linear")) ** 0.5)
        for one in subjects
    ]
    yield Claim(
        "One fit recovers both the planet and the aberration",
        verdict("unbiased"),
        f"Every unknown is tested for bias. The planet's flux of 1 comes out as {each(means)}.",
        (subjects[0].name, "coefficients"),
    )
    yield Claim(
        "The scatter matches the analytic covariance",
        verdict("variance_agrees"),
        f"Over all unknowns, scatter / σ is {each([number(fit['joint_ratio']) for fit in fits])}.",
        (subjects[0].name, "monte_carlo"),
    )


def _sigma(case: paper.Repeated, subject: Subject) -> Claim:
    ours = _flux(subject, "sigma_analytic")
    return Claim(
        f"The flux's σ is {case.sigma:g} after {subject.summary.attrs['frames']} frames",
        _near(ours, case.sigma),
        f"Ours is {number(ours)}.",
        (subject.name, "sigma_by_frames"),
    )


def _long_run(subject: Subject) -> Iterator[Claim]:
    linear = subject.of("linear")
    sigma = float(only(linear, "coefficient")["sigma_analytic"].median())
    yield Claim(
        f"A coefficient's σ is about {number(paper.COEFFICIENT_SIGMA, 1)} rad",
        _near(sigma, paper.COEFFICIENT_SIGMA),
        f"Our median is {number(sigma, 2)}.",
        (subject.name, "coefficients"),
    )
    late = slope(linear["frames_used"].values, linear["sigma_by_frames"].sel(parameter="flux_0").values)
    yield Claim(
        "The variance falls faster than 1/T",
        law(late).startswith("faster"),
        f"Ours falls {law(late)}: from 1000 to 4000 frames the flux's σ falls {4**-late:.1f}-fold, and the "
        f"paper's {paper.SECOND.sigma / paper.FIRST.sigma:.1f}-fold.",
        (subject.name, "sigma_by_frames"),
    )


def _harm(linear: xr.Dataset) -> float:
    modes = only(linear, "coefficient")
    return float(np.sqrt(((modes["mean"] - modes["truth"]) ** 2).mean()))


def _leaks(cases: dict[paper.Leaking, Subject]) -> Iterator[Claim]:
    figure, leaks = ("", "leakage"), {}
    for case, subject in cases.items():
        leaks[case] = _flux(subject, "mean") / paper.BRIGHT
        evidence = f"Ours leaks {percent(leaks[case])}"
        if "reduced" in subject.estimators:
            evidence += f", or {percent(_flux(subject, 'mean', 'reduced') / paper.BRIGHT)} with `reduced`"
        name = f"A planet {case.where} away leaks {percent(case.leak)} of its flux"
        yield Claim(name, _near(leaks[case], case.leak), f"{evidence}.", figure)
    if len(cases) < 2:
        return
    near, far = (_harm(cases[case].of("linear")) for case in (paper.NEAR, paper.FAR))
    yield Claim(
        "The leak falls steeply with distance",
        _near(fall := leaks[paper.NEAR] / leaks[paper.FAR], theirs := paper.NEAR.leak / paper.FAR.leak),
        f"From the nearer planet to the farther it falls {number(fall, 2)}-fold, and the paper's "
        f"{theirs:.1f}-fold.",
        figure,
    )
    yield Claim(
        "The nearer planet harms the coefficients more",
        near > far,
        f"Our bias is {number(near, 2)} rad rms from the nearer, and {number(far, 2)} from the farther.",
        figure,
    )

"""The paper's numbers beside ours. Every word that depends on our numbers is chosen from them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr

from millispeckle.figures import paper
from millispeckle.figures.subject import Subject, converged, only, slope
from millispeckle.report.claims import law
from millispeckle.report.text import number, percent, with_error

_CLOSE = 0.1  # two numbers within this share of each other are said to be close
_WAVEFRONTS = "The wavefronts are not the paper's"


@dataclass(frozen=True)
class Row:
    quantity: str
    paper: str
    ours: str
    why: str


def compare(subject: Subject) -> dict[str, list[Row]]:
    """For one of the paper's experiments, the rows under their title."""
    case, linear = subject.case, subject.of("linear")
    assert case is not None
    if isinstance(case, paper.Leaking):
        rows = _leakage(subject, case, linear)
    else:
        rows = list(_estimates(subject, case, linear))
        if case is paper.FIRST:
            rows = [*_light(subject), *rows, _coefficient(linear), *_scaling(linear)]
    return {f"{case.title} ({subject.name})": rows}


def against(ours: float, theirs: float) -> str:
    """How our number stands to the paper's, as a sentence."""
    ratio = ours / theirs
    if abs(ratio - 1) <= _CLOSE:
        return f"Close: within {percent(max(np.ceil(100 * abs(ratio - 1)), 1) / 100, 1)}."
    if 0.5 < ratio < 1.5:
        return f"Ours is {percent(abs(ratio - 1))} {'higher' if ratio > 1 else 'lower'}."
    return f"Ours is {number(ratio, 2)} times the paper's."


def _light(subject: Subject) -> Iterator[Row]:
    data = subject.files["diagnostics"]
    eta, strehl = float(data["eta_abs"].mean()), float((data["eta_abs"] ** 2).mean())
    airy = np.pi / 4 / paper.SETUP.sampling**2
    origin = "synthetic, made to resemble the paper's" if subject.synthetic else "from your file"
    quantities = (
        ("Mean |η|", paper.FIRST.eta, eta, f"The wavefronts alone set it, and ours are {origin}."),
        (
            "Starlight through the coronagraph",
            paper.TRANSMISSION,
            data["transmission"],
            f"A perfect coronagraph passes 1 − |η|² of each frame, and our mean |η|² is {strehl:.2f}. The "
            f"paper's mean |η| gives about {percent(1 - paper.FIRST.eta**2)} in the same way.",
        ),
        (
            "The planet's peak pixel",
            paper.PLANET_PEAK,
            data["source_at_source"],
            f"It is |η|² times the {airy:.4f} that a flat wavefront would put there.",
        ),
        (
            "The star in that pixel",
            paper.STAR_AT_PLANET,
            data["star_at_source"],
            "It depends on the wavefronts' power at 3.1 cycles per pupil and on the aberration's "
            "coefficients, and neither is the paper's.",
        ),
        (
            "Share of that starlight on the camera",
            paper.STAR_SHARE,
            data["star_share"],
            "The wavefronts' power above 4.2 cycles per pupil scatters the rest past the camera's edge.",
        ),
        (
            "Share of the planet's light on the camera",
            paper.PLANET_SHARE,
            data["source_share"],
            "The planet lies 1.1 λ/D from the edge, so the wavefronts set how much of its halo is lost.",
        ),
    )
    for quantity, theirs, values, why in quantities:
        ours = float(np.mean(values))
        write = percent if quantity.startswith(("Share", "Starlight")) else lambda value: number(value, 2)
        yield Row(quantity, write(theirs), write(ours), f"{against(ours, theirs)} {why}")


def _estimates(subject: Subject, case: paper.Repeated, linear: xr.Dataset) -> Iterator[Row]:
    flux, runs = linear.sel(parameter="flux_0"), converged(linear)
    mean, sd, sigma = (float(flux[name]) for name in ("mean", "sd", "sigma_analytic"))
    theirs, ours = abs(case.mean - 1) / case.sigma * case.runs**0.5, abs(mean - 1) / sigma * runs**0.5
    yield Row(
        "Mean flux; the truth is 1",
        f"{case.mean:g} in {case.runs} runs",
        f"{with_error(mean, sigma / runs**0.5)} in {runs:,}",
        f"The paper's is {theirs:.1f} standard errors from the truth and ours {ours:.1f}, "
        + ("so chance explains both." if max(theirs, ours) < 3 else "which is more than chance explains."),
    )
    why = f"{against(sigma, case.sigma)} {_WAVEFRONTS}, and Σₓ depends on them."
    if case is paper.FIRST and sigma > (1 + _CLOSE) * case.sigma:
        why += (
            f" That may not be all: under 1/T, the paper's own {paper.SECOND.sigma:g} at 1000 frames would "
            f"become {paper.SECOND.sigma / 2:g} here. Without its data, its {case.sigma:g} cannot be traced."
        )
    if (reduced := _reduced(subject, "sigma_analytic")) is not None:
        why += (
            f" The reduced estimator, which drops the 55 products that are zero, gives {number(reduced, 2)}."
        )
    yield Row("Analytic σ of the flux", f"{case.sigma:g}", number(sigma, 2), why)
    if runs > 1:
        dof = case.runs - 1
        low, high = case.sd / case.sigma * np.sqrt(dof / scipy.special.chdtri(dof, [0.025, 0.975]))
        ends = float(flux["ratio_low"]), float(flux["ratio_high"])
        holds = (
            "Both intervals hold 1."
            if ends[0] <= 1 <= ends[1]
            else "Ours misses 1, as one in 20 would by chance."
        )
        yield Row(
            "Scatter of the flux",
            f"{case.sd:g}",
            number(sd, 2),
            f"Each should match its own analytic σ. The ratio is {case.sd / case.sigma:.2f} in the paper "
            f"(95% interval {low:.2f} to {high:.2f}) and {sd / sigma:.2f} here ({ends[0]:.2f} to "
            f"{ends[1]:.2f}). "
            + (
                holds
                if linear["variance_agrees"] == 1
                else "Our scatter fails the check over all parameters."
            ),
        )


def _reduced(subject: Subject, variable: str) -> float | None:
    if "reduced" not in subject.estimators or not converged(reduced := subject.of("reduced")):
        return None
    return float(reduced[variable].sel(parameter="flux_0"))


def _coefficient(linear: xr.Dataset) -> Row:
    sigma = float(only(linear, "coefficient")["sigma_analytic"].median())
    why = f"{against(sigma, paper.COEFFICIENT_SIGMA)} The paper gives one round figure, for other wavefronts."
    return Row(
        "σ of a coefficient, in rad", f"about {number(paper.COEFFICIENT_SIGMA, 1)}", number(sigma, 2), why
    )


def _scaling(linear: xr.Dataset) -> list[Row]:
    """From the first 1000 frames to all 4000, as the paper went from its second experiment to its first."""
    frames, theirs = linear["frames_used"].values, paper.SECOND.sigma / paper.FIRST.sigma
    flux = linear["sigma_by_frames"].sel(parameter="flux_0").values
    late = slope(frames, flux)
    earlier = [frames <= frames[-1] / factor + 1 for factor in (16, 4)]
    folds = [
        f"{4 ** -slope(frames[used], flux[used]):.1f}-fold up to {frames[used][-1]} frames"
        for used in earlier
    ]
    coefficient = slope(frames, only(linear, "coefficient")["sigma_by_frames"].mean("parameter").values)
    product = slope(frames, (only(linear, "product")["sigma_by_frames"] ** 2).mean("parameter").values ** 0.5)
    return [
        Row(
            "Fall in the flux's σ, from 1000 to 4000 frames",
            f"{theirs:.1f}-fold",
            f"{4**-late:.1f}-fold",
            "A variance ∝ 1/T gives 2-fold, and the paper argues from its figure for a faster law. Here the "
            f"variance falls {law(late)}, with a slope of {number(late, 2)} in log σ against log T. Over the "
            f"earlier factors of four, σ falls {' and '.join(folds)}: a short stretch follows the conditions "
            "of the moment. Information adds up frame by frame, so in steady conditions the law tends to "
            "1/T.",
        ),
        Row(
            "The same for the coefficients' σ",
            f"about {paper.COEFFICIENT_GAIN:g}-fold",
            f"{4**-coefficient:.1f}-fold",
            f"Here the variance falls {law(coefficient)}.",
        ),
        Row(
            "The same for the products' mean variance",
            f"{paper.PRODUCT_VARIANCE_GAIN:g}-fold",
            f"{16**-product:.1f}-fold",
            f"1/T gives 4-fold, and here it falls {law(product)}. The paper's figure is slower than 1/T as "
            "written, and faster only if it means σ.",
        ),
    ]


def _leakage(subject: Subject, case: paper.Leaking, linear: xr.Dataset) -> list[Row]:
    flux, coefficients = linear.sel(parameter="flux_0"), only(linear, "coefficient")
    leak = float(flux["mean"]) / paper.BRIGHT
    why = (
        f"{against(leak, case.leak)} The leak is the part of the planet's flickering image that the fit "
        f"cannot tell from a source at the fitted position. {_WAVEFRONTS}, and they set both that and the "
        "weights."
    )
    if (reduced := _reduced(subject, "mean")) is not None:
        why += f" The unknowns matter too: the reduced estimator gives {percent(reduced / paper.BRIGHT)}."
    if case is paper.FAR:
        why += " We follow the paper's 7 pixels, which are 2.19 λ/D, though its text calls them 1.75."
    bias = (coefficients["mean"] - coefficients["truth"]).values
    rms, sigmas = (np.sqrt(np.mean(part**2)) for part in (bias, bias / coefficients["sigma_analytic"].values))
    size = np.sqrt(np.mean(coefficients["truth"].values ** 2)) or np.nan
    return [
        Row(
            "Share of its flux that leaks in",
            percent(case.leak),
            percent(leak),
            why,
        ),
        Row(
            "Error of the coefficients",
            "nearly as good as in Experiment 2" if case is paper.FAR else "not as accurate",
            f"{number(rms, 2)} rad rms",
            f"The paper gives no figure. Our bias is {number(sigmas, 2)} times one fit's σ, and "
            f"{percent(rms / size)} of the coefficients' own rms.",
        ),
    ]

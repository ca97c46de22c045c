"""What a source that the fit leaves out does to the flux and the coefficients, across experiments."""

import numpy as np
from matplotlib.figure import Figure

from millispeckle.figures import paper, style
from millispeckle.figures.subject import Subject, converged, only


def leakage(*subjects: Subject) -> Figure:
    figure, ((flux, modes),) = style.canvas(style.PAGE, 2.7, 1, 2, sharex=True)
    for name in dict.fromkeys(name for subject in subjects for name in subject.estimators):
        points = [
            _measure(one, name) for one in subjects if name in one.estimators and converged(one.of(name))
        ]
        x, leak, error, harm = np.reshape(points, (-1, 4)).T
        look = style.of_estimator(name) | {"markersize": 5}
        style.points(flux, x, 100 * leak, 100 * error, label=name, **look)
        style.points(modes, x, harm, None, **look)
    for subject in subjects:
        if isinstance(case := subject.case, paper.Leaking):
            look = {"markersize": 11, "fillstyle": "none", "label": "Frazin (2013)"}
            flux.plot(subject.distance, 100 * case.leak, "k*", **look)
    flux.set(ylabel="Share of its flux that leaks in (%)", title="The fitted flux")
    modes.set(ylabel="Bias (rad rms)", title="The aberration's coefficients")
    modes.yaxis.set_major_formatter(style.Numbers())
    for axes in (flux, modes):
        axes.axhline(0, color=style.GREY, linewidth=0.5, zorder=0)
        axes.set(xlabel="The source's distance from the fitted position (λ/D)", ymargin=0.1)
        axes.set_xlim(0, 1.15 * max(subject.distance for subject in subjects))
    style.legend(figure)
    return figure


def _measure(subject: Subject, estimator: str) -> tuple[float, float, float, float]:
    """The distance, the leak with its standard error, and the coefficients' bias."""
    data, bright = subject.of(estimator), float(np.sum(subject.experiment.sources[0].flux))
    flux, modes = data.sel(parameter="flux_0"), only(data, "coefficient")
    error = float(flux["sigma_analytic"]) / converged(data) ** 0.5
    harm = (
        float(np.sqrt(((modes["mean"] - modes["truth"]) ** 2).mean())) if modes.sizes["parameter"] else np.nan
    )
    return subject.distance, float(flux["mean"]) / bright, error / bright, harm

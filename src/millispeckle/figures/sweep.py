"""A sweep's errors and limits, against each key and against separation."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import scipy
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from millispeckle.arrays import Array
from millispeckle.config.sweep import shown
from millispeckle.figures import style, units
from millispeckle.figures.kinds import MOST_SERIES
from millispeckle.figures.subject import Subject
from millispeckle.statistics.sweep import headline, keys_of

_LOGARITHMIC = 4  # times from the least value to the greatest


def against_key(subject: Subject, key: str) -> Figure:
    data, place = headline(subject.files["sweep"])
    errors = {
        "flux": f"σ of the flux ({subject.experiment.flux_unit})",
        "coefficient": "σ of a coefficient (rad)",
    }
    names = [name for name in ("flux_sigma", "contrast_limit", "coefficient_sigma") if _has(data, name)]
    figure, (row,) = style.canvas(style.PAGE if names[1:] else style.COLUMN, 2.8, 1, len(names) or 1)
    numeric = data[key].dtype.kind in "iuf"
    data = data.sortby(key) if numeric else data
    x = data[key].values if numeric else np.arange(data.sizes[key])
    others = [dim for dim in (*keys_of(data), "estimator") if dim != key]
    for axes, name in zip(row, names, strict=False):
        for number, (label, own) in enumerate(_each(data, others)):
            look, values = style.series(number), own[name].values * np.ones(len(x))
            scatter = name.replace("_sigma", "_sd")
            measured = name != scatter and _has(own, scatter)
            values = units.brightness(values) if name == "contrast_limit" else values
            line = {"color": look["color"], "marker": "" if measured else look["marker"]}
            axes.plot(x, values, linestyle="-" if numeric else ":", label=label or "Σₓ", **line)
            if measured:
                _scatter(
                    axes, x, own[scatter].values, own["fits"].values, look, "" if label else "Monte Carlo"
                )
        if name == "contrast_limit":
            units.brightness_axis(axes, "5σ")
        else:
            axes.set_ylabel(errors[name.removesuffix("_sigma")])
            style.log_scale(axes)
        axes.set_title("Median of the modes" if name == "coefficient_sigma" else f"At {place}")
        _key_axis(axes, key, data[key].values)
    if not names:
        style.say(row[0], "No point has a result")
    style.legend(figure)
    return figure


def curves(subject: Subject) -> Figure:
    data = subject.files["sweep"]
    figure, ((axes,),) = style.canvas(style.PAGE, 3.4)
    if not _has(data, "contrast_5sigma"):
        style.say(axes, "No point has a result")
        return figure
    for number, (label, own) in enumerate(_each(data, keys_of(data))):
        limit = own["contrast_5sigma"].dropna("separation")
        x = units.per_lambda_over_d(subject, float(own["lambda_over_d_mas"])) * limit["separation"].values
        axes.plot(x, units.brightness(limit.values), label=label or None, **style.series(number))
    axes.set_xlabel(f"Separation ({units.angle_unit()})")
    units.brightness_axis(axes, "5σ")
    style.legend(figure)
    return figure


def _has(data: xr.Dataset, name: str) -> bool:
    return name in data and bool((data[name] > 0).any())


def _each(data: xr.Dataset, dims: Sequence[str]) -> Iterator[tuple[str, xr.Dataset]]:
    """The first few combinations of these dimensions, named by those that vary."""
    for index in islice(np.ndindex(*(data.sizes[dim] for dim in dims)), MOST_SERIES):
        own = data.isel(dict(zip(dims, index, strict=True)))
        words = [
            f"{dim.removeprefix('forecast.')} {shown(own[dim].item())}".removeprefix("estimator ")
            for dim in dims
            if data.sizes[dim] > 1
        ]
        yield ", ".join(words), own


def _scatter(axes: Axes, x: Array, sd: Array, fits: Array, look: dict[str, str], label: str) -> None:
    freedom = np.maximum(fits - 1, 1)
    ends = sd * np.sqrt(freedom / scipy.special.chdtri(freedom, [[0.025], [0.975]]))
    style.points(axes, x, sd, np.abs(ends - sd), label=label or None, **look)


def _key_axis(axes: Axes, key: str, values: Array) -> None:
    if values.dtype.kind not in "iuf":
        return style.name_ticks(axes, [str(value)[:30] for value in values], 12, key)
    if 0 < _LOGARITHMIC * values.min() <= values.max() and "magnitude" not in key:
        style.log_scale(axes, "x")
    if len(values) <= 6:
        axes.set_xticks(values)
    axes.set_xlabel(key)

"""Bias against the size of the sensor's error, across experiments."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from millispeckle.config.sensor import Sensor
from millispeckle.figures import style
from millispeckle.figures.subject import FLUX_UNIT, Subject, converged, only

_RMS = "Sensor error (rad rms)"
_MIXED = ""
_DODGE = 0.03  # of the axis, between points that would lie on each other
# For an error that stands alone: the axis that measures it, and its name.
_ALONE = {
    "gain": ("Optical gain", "gain"),
    "delay_frames": ("Delay (frames)", "delay"),
    "sensed_cycles": ("Sensed up to (cycles/pupil)", "blind above a frequency"),
}
_SHORT = {"unseen_rms": "unseen", "noise_rms": "noise", "delay_frames": "delay", "sensed_cycles": "cycles"}
_SIZES = ("unseen_rms", "noise_rms", *_ALONE)


@dataclass(frozen=True)
class Point:
    """One estimator in one experiment."""

    axis: str
    size: float | str
    """Its place along that axis."""
    kind: str
    """Its series. All else about the experiments of a series agrees."""
    corrected: bool
    bias: float
    error: float
    sigma: float


def classify(sensor: Sensor) -> tuple[str, float | str, str]:
    """The axis for this sensor's error, its place on it, and the name of its kind."""
    active = [key for key in (*_SIZES, "screens") if getattr(sensor, key) != Sensor.model_fields[key].default]
    extra = ", learnt" if sensor.calibrate else ", size fitted" * sensor.fit_rms
    extra += ", correlated" * (sensor.coherence_frames > 0)
    if set(active) <= {"unseen_rms", "noise_rms"}:
        kind = " + ".join(_SHORT[key] for key in active) or "no error"
        return _RMS, float(np.hypot(sensor.unseen_rms, sensor.noise_rms)), kind + extra
    if len(active) == 1 and active[0] in _ALONE:
        axis, kind = _ALONE[active[0]]
        return axis, getattr(sensor, active[0]), kind + extra
    words = [
        key if key == "screens" else f"{_SHORT.get(key, key)} {getattr(sensor, key):g}" for key in active
    ]
    return _MIXED, "\n".join(words), "other errors" + extra


def series_names(subjects: Sequence[Subject]) -> list[str]:
    """For each experiment, its kind of error, and how it differs from the first of that kind."""
    names, settings = [], defaultdict[str, list[dict[str, Any]]](list)
    for subject in subjects:
        experiment = subject.experiment
        assert experiment.sensor is not None
        kind = classify(experiment.sensor)[2]
        setting = experiment.model_dump(exclude={"realizations", "estimators", "sensor"})
        setting |= experiment.sensor.model_dump(exclude={*_SIZES, "correct"})
        known = settings[kind]
        known += [setting] * (setting not in known)
        changed = [key for key in setting if setting[key] != known[0][key]]
        names.append(f"{kind}, set-up {known.index(setting) + 1}: other {changed[0]}" if changed else kind)
    return names


def measure(subject: Subject, group: str, kind: str) -> list[Point]:
    """Of the first flux; or, for coefficients, of the one with the largest naive bias."""
    sensor = subject.experiment.sensor
    assert sensor is not None
    names = [name for name in ("naive", "exact") if name in subject.estimators] or subject.estimators[:1]
    fits = [only(subject.of(name), group) for name in names]
    if not fits[0].sizes["parameter"]:
        return []
    worst = np.nan_to_num(np.abs((fits[0]["mean"] - fits[0]["truth"]).values)).argmax()
    found = []
    for name, fit in zip(names, fits, strict=True):
        data = fit.isel(parameter=0 if group == "flux" else worst)
        error = float(data["sd"]) / np.sqrt(max(converged(data), 1))
        numbers = float(data["mean"] - data["truth"]), error, float(data["sigma_analytic"])
        found.append(Point(*classify(sensor)[:2], kind, subject.corrects(name), *numbers))
    return found


def bias(*subjects: Subject) -> Figure:
    group = "flux" if any(subject.experiment.fitted_positions for subject in subjects) else "coefficient"
    label = f"Flux bias ({FLUX_UNIT})" if group == "flux" else "Worst coefficient's bias (rad)"
    named = zip(subjects, series_names(subjects), strict=True)
    points = [point for subject, kind in named for point in measure(subject, group, kind)]
    kinds = list(dict.fromkeys(point.kind for point in points))
    rows = list(dict.fromkeys(point.axis for point in points))
    figure, grid = style.canvas(
        style.PAGE, 0.35 + 0.08 * len(kinds) + 2.05 * len(rows), len(rows), 3, sharex="row"
    )
    for (naive, corrected, relative), axis in zip(grid, rows, strict=True):
        own = [point for point in points if point.axis == axis]
        corrected.sharey(naive)
        places = list(dict.fromkeys(point.size for point in own)) if axis == _MIXED else None
        for axes, correct in ((naive, False), (corrected, True), (relative, True)):
            chosen = [point for point in own if point.corrected == correct]
            _panel(axes, chosen, kinds, places, in_sigma=axes is relative)
            axes.set_xlabel(axis)
        naive.set_ylabel(label)
        relative.set_ylabel("Bias / the fit's σ")
        relative.update_datalim([(0, -1), (0, 1)], updatex=False)
    for axes, title in zip(grid[0], ("Naive", "Corrected", "Corrected, in σ"), strict=True):
        axes.set_title(title)
    style.legend(figure)
    return figure


def _panel(
    axes: Axes, points: list[Point], kinds: list[str], places: list[float | str] | None, in_sigma: bool
) -> None:
    axes.axhline(0, color="black", linewidth=0.6, zorder=1)
    lines = defaultdict(list)
    along = np.array([point.size if places is None else places.index(point.size) for point in points], float)
    step = _DODGE * np.ptp(along) if len(along) else 0
    for number, point in enumerate(points):
        alike = np.flatnonzero(along == along[number])
        shift = step * (alike.searchsorted(number) - (len(alike) - 1) / 2)
        unit = (point.sigma or np.nan) if in_sigma else 1
        lines[point.kind].append((along[number] + shift, point.bias / unit, point.error / unit))
    for kind, line in lines.items():
        x, y, error = np.transpose(sorted(line))
        dash = "-" if places is None else "none"
        style.points(axes, x, y, error, label=kind, linestyle=dash, **style.series(kinds.index(kind)))
    if places is not None:
        axes.set_xticks(range(len(places)), map(str, places), rotation=90 * (len(places) > 2))
        axes.set_xlim(-0.5, len(places) - 0.5)
    elif len(set(along)) == 1:
        axes.set_xticks(along[:1])
    if not points:
        axes.text(0.5, 0.85, "Not fitted", ha="center", color=style.GREY, transform=axes.transAxes)

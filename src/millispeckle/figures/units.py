"""The units that the config chooses for the axes."""

from collections.abc import Sequence
from typing import Any

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from millispeckle.config.figures import Figures
from millispeckle.figures import style
from millispeckle.figures.subject import Subject
from millispeckle.units import delta_mag

_OWN = "(λ/D)"


def angle_unit() -> str:
    return style.LOOK.get(Figures()).separation.replace("lambda", "λ")


def per_lambda_over_d(subject: Subject, mas: float | None = None) -> float:
    """λ/D in that unit. `mas` is λ/D itself, where it is not the experiment's."""
    mas = mas or subject.experiment.mas_per_lambda_over_d or 0
    return {"mas": mas, "au": mas / 1000 * (subject.distance_pc or 0)}.get(angle_unit(), 1)


def in_magnitudes() -> bool:
    return style.LOOK.get(Figures()).brightness == "delta_mag"


def brightness(contrast: Any) -> Any:
    """A contrast as the axes show it."""
    return delta_mag(contrast) if in_magnitudes() else contrast


def brightness_axis(axes: Axes, what: str = "") -> None:
    """Once all is drawn. Fainter is lower, in either unit."""
    if in_magnitudes():
        axes.set_ylabel(f"{what} Δmag".strip())
        axes.invert_yaxis()
    else:
        axes.set_ylabel(f"{what} contrast" if what else "Contrast (flux / star's flux)")
        style.log_scale(axes)


class _Scaled(ticker.MaxNLocator):
    """Ticks that are round numbers in another unit."""

    def __init__(self, factor: float) -> None:
        super().__init__(5, steps=[1, 2, 2.5, 5, 10])
        self.factor = factor

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return [tick / self.factor for tick in super().tick_values(vmin * self.factor, vmax * self.factor)]


def convert_angles(figure: Figure, subjects: Sequence[Subject]) -> None:
    """Relabel each axis that was drawn in λ/D, where that is one angle for all the experiments."""
    factors = {per_lambda_over_d(subject) for subject in subjects}
    if angle_unit() == "λ/D" or len(factors) > 1:
        return
    (factor,) = factors
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if axis.get_label_text().endswith(_OWN):
            axis.set_label_text(axis.get_label_text().replace(_OWN, f"({angle_unit()})"))
            axis.set_major_locator(_Scaled(factor))
            axis.set_major_formatter(lambda value, _: f"{round(value * factor, 9) + 0:g}".replace("-", "−"))


def factor_of(axis: Axis) -> float:
    """From what was drawn along an axis to what its ticks say."""
    return getattr(axis.get_major_locator(), "factor", 1)

"""What a user should know of such a fit."""

import numpy as np

from millispeckle.adi.calibrated import Calibrated
from millispeckle.adi.checks import setting_notes
from millispeckle.adi.night import Night
from millispeckle.adi.pictures import CAMERA
from millispeckle.fit.left_out import listed
from millispeckle.instrument.camera import window_corner
from millispeckle.model.estimates import Result


def caveats(state: Calibrated) -> list[str]:
    """A warning for each."""
    night = state.night
    lines, series, fwhm = setting_notes(night.experiment, night.psf), night.series, night.psf.fwhm
    if not state.fit.converged:
        lines.append(
            "the fit did not converge; raise fit.max_iterations, or give positions nearer the sources"
        )
    if np.ptp(series.angles) * np.abs(state.places).max() < fwhm:
        lines.append(
            "the field turns by less than a source's width, so only its brightness tells a source from a "
            "static speckle; if the field does turn, set `rotation` and check its unit"
        )
    return lines


def left_out(night: Night) -> tuple[dict[str, Result], list[str]]:
    """The counts of the outliers, and a warning for each kind that names them as the detector has them."""
    if not night.experiment.fit.outliers:
        return {}, []
    series, shape = night.series, night.series.pixels.shape
    firsts, lasts = night.numbers[series.first], night.numbers[np.r_[series.first[1:], 0] - 1]
    moments = [f"frame {a}" if a == b else f"frames {a} to {b}" for a, b in zip(firsts, lasts, strict=True)]

    def place(pixel: int) -> str:
        x, y = np.array(divmod(pixel, shape[1]))[::-1] + window_corner(night.experiment)
        return f"(x={x}, y={y})"

    kinds = {
        "values": (
            "single values, such as cosmic rays",
            [f"{moments[moment]} at {place(pixel)}" for moment, pixel in np.argwhere(night.lost.T)],
        ),
        "frames": (
            "ruined frames, which lie far from the others",
            [f"frame {number}" for number in night.numbers[series.ruined]],
        ),
        "pixels": (
            "bad pixels, each warm or dead",
            [place(int(pixel)) for pixel in np.flatnonzero(night.bad)],
        ),
    }
    results = {
        f"outlier_{kind}": Result((), len(names), f"{text}, left out")
        for kind, (text, names) in kinds.items()
    }
    results["bad_pixels"] = Result(
        CAMERA, night.bad.reshape(shape).astype(np.int8), "1 where a pixel was found bad"
    )
    return results, [
        f"left out as outliers are {text}: {listed(names)} ({len(names):,} in all)"
        for text, names in kinds.values()
        if names
    ]

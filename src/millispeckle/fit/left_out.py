"""What a fit left out as outliers: counted, and named as the detector has them."""

import numpy as np

from millispeckle.fit.problem import Problem
from millispeckle.instrument.camera import window_corner
from millispeckle.model.estimates import Result
from millispeckle.solver.steps import Solution

_MOST_NAMES = 8


def listed(names: list[str], total: int | None = None, most: int = _MOST_NAMES) -> str:
    """The first few, and how many more there are."""
    more = (total or len(names)) - len(names[:most])
    return ", ".join(names[:most]) + (f" and {more:,} more" if more > 0 else "")


def left_out(problem: Problem, solution: Solution) -> tuple[dict[str, Result], list[str]]:
    """The fit's variables, and a warning for each kind."""
    sums, rules, experiment = solution.sums, solution.outliers, problem.experiment
    if rules is None:
        return {}, []
    bad = np.broadcast_to(rules.bad, problem.shape)
    lost = np.where(bad, 0, sums.lost)
    named = sums.named.astype(int).tolist() if sums.named.ndim else []

    def place(channel: int, pixel: int) -> str:
        x, y = np.array(divmod(pixel, experiment.camera.shape[1]))[::-1] + window_corner(experiment)
        return f"(x={x}, y={y}" + f", channel {channel}" * bool(experiment.channels) + ")"

    values = [
        f"frame {frame} at {place(c, pixel)}" for frame, c, pixel in named if pixel >= 0 and not bad[c, pixel]
    ]
    frames = list(dict.fromkeys(f"frame {frame}" for frame, _, pixel in named if pixel < 0))
    pixels = [place(*where) for where in np.argwhere(bad).tolist()]
    counts = {
        "values": int(np.ceil(lost.sum())),
        "frames": max(len(frames), int(np.ceil(sums.ruined / problem.shape[0]))),
        "pixels": len(pixels),
    }
    texts = {
        "values": ("single values, such as cosmic rays", values),
        "frames": ("ruined frames, which fit far worse than the others or have the loop open", frames),
        "pixels": ("bad pixels, each warm, dead or holding a counter", pixels),
    }
    results = {
        f"outlier_{kind}": Result((), count, f"{texts[kind][0]}, left out") for kind, count in counts.items()
    }
    camera = ("channel", "camera_y", "camera_x")[-len(experiment.frame_shape) :]
    results["bad_pixels"] = Result(
        camera, bad.reshape(experiment.frame_shape).astype(np.int8), "1 where a pixel was found bad"
    )
    notes = [
        f"left out as outliers are {text}: {listed(names, counts[kind])} ({counts[kind]:,} in all)"
        for kind, (text, names) in texts.items()
        if counts[kind]
    ]
    return results, notes

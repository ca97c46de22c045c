"""The trial positions."""

import numpy as np

from millispeckle.config.experiment import Experiment
from millispeckle.config.scan import Scan
from millispeckle.errors import InputError
from millispeckle.instrument.camera import camera_axes
from millispeckle.instrument.sky import check_reach, sampled_angles
from millispeckle.limits import MAX_SCAN_POSITIONS
from millispeckle.optics.imaging import turn
from millispeckle.optics.sky_grid import SkyGrid

_ROUNDING = 1e-9
_EMPTY_SHARE = 10  # a map may have this many times as many cells as the limit on its positions


def scan_grid(experiment: Experiment, span: tuple[int, int]) -> SkyGrid:
    """The grid for camera frames numbered from span[0] to span[1]."""
    scan, angles = experiment.scan or Scan(), sampled_angles(experiment, span)
    margin = 0.5 / experiment.sampling + _ROUNDING
    rho_y, rho_x = camera_axes(experiment)
    low, high = np.array([rho_x[0], rho_y[0]]) - margin, np.array([rho_x[-1], rho_y[-1]]) + margin
    if scan.outer:
        check_reach(np.array([scan.outer]), experiment, "scan.outer")
        extent = np.full((2, 2), scan.outer + _ROUNDING) * [[-1], [1]]
    else:
        corners = turn(np.array([low, high, [low[0], high[1]], [high[0], low[1]]]), -angles)
        extent = np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
    if np.any(extent[1] - extent[0] > scan.step * (_EMPTY_SHARE * MAX_SCAN_POSITIONS) ** 0.5):
        raise _too_many(scan)
    first, last = np.ceil(extent[0] / scan.step), np.floor(extent[1] / scan.step)
    axes = [np.arange(start, stop + 1, dtype=int) for start, stop in zip(first, last, strict=True)]
    cells = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    radius = scan.step * np.hypot(*cells.T)
    cells = cells[(radius >= scan.inner - _ROUNDING) & (radius <= (scan.outer or np.inf) + _ROUNDING)]
    if not scan.outer:
        # In a turning field, the camera's field is what stays on it for half of the time or more.
        places = (turn(scan.step * cells, angle[None])[0] for angle in angles)
        seen = sum(((low <= place) & (place <= high)).all(axis=1) for place in places)
        cells = cells[2 * seen >= len(angles)]
    if len(cells) > MAX_SCAN_POSITIONS:
        raise _too_many(scan)
    if not len(cells):
        edge = "outer" if scan.outer else "the camera's edge"
        raise InputError(f"scan: no position lies between inner and {edge}; widen the range or lower step")
    first, last = cells.min(axis=0), cells.max(axis=0)
    x, y = (
        np.round(scan.step * np.arange(start, stop + 1), 12) for start, stop in zip(first, last, strict=True)
    )
    return SkyGrid(scan.step, y, x, cells[:, 1] - first[1], cells[:, 0] - first[0])


def _too_many(scan: Scan) -> InputError:
    return InputError(
        f"scan: a step of {scan.step:g} λ/D passes the limit of {MAX_SCAN_POSITIONS} positions; "
        "raise step or lower outer"
    )

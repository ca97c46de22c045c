"""Take the strongest peaks, fit them with all else, and scan again, until only noise is left."""

import logging
from collections.abc import Callable

import numpy as np
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.scan import Scan
from millispeckle.fit.amending import Amendments
from millispeckle.fit.fitter import Start
from millispeckle.fit.result import describe
from millispeckle.fit.verdict import Verdict
from millispeckle.instrument.camera import camera_reach
from millispeckle.instrument.parts import Instrument
from millispeckle.instrument.trial_grid import scan_grid
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.recording import Recording
from millispeckle.search.fitter import MappingFitter, Passes
from millispeckle.search.grid import blind
from millispeckle.search.joint import Joint, JointFitter
from millispeckle.search.result import describe_scan
from millispeckle.search.threshold import threshold
from millispeckle.solver.goodness import goodness

_CROWDED = 0.5  # λ/D from a fitted source within which no further one is started
_FADED = 0.7  # of its significance: a candidate that was confirmed is doubted again below this
_MOST_PIXELS = 20  # that a search may find bad
_SUSPICIOUS = 3.7  # σ: noise passes this in about a tenth of small maps
_GROSS = 2  # a reduced χ² under which any peak may be a source that spoils the fit
_CALMER = 0.7  # of a misfit: a source that takes it below this was its main cause
_SPECKLE_SKEWNESS = 0.5  # between that of speckles pinned to the starlight, 0, and of free ones, 1.5 or so
_ECHO, _APART = 0.25, 2.5  # of a source's peak, and λ/D from it: what its rings and its mimics stay within
_TRIES = 2  # for each candidate allowed


def joint_fitter(recording: Recording, given: Experiment | Instrument, passes: Passes) -> JointFitter:
    """What makes the fits of a search."""
    instrument = Instrument.of(given)
    experiment = blind(instrument.experiment)
    return JointFitter(
        instrument.varied(experiment), recording, scan_grid(experiment, recording.span), passes
    )


def scan_recording(
    recording: Recording,
    given: Experiment | Instrument,
    passes: Passes = MappingFitter.answer,
    start: Start | None = None,
    checkpoint: Callable[[Joint], None] | None = None,
    amendments: Amendments | None = None,
) -> xr.Dataset:
    """Maps of flux, σ and signal-to-noise, the candidates, and a contrast curve.

    `checkpoint` is shown the fit of the physical model, before any pass that `passes` does not make.
    """
    fitter = joint_fitter(recording, given, passes)
    grid, scan = fitter.grid, Instrument.of(given).experiment.scan or Scan()
    # The allowance comes second, so that no source that stands out is taken for unexplained light.
    first = fitter.first(start)
    first = fitter.freeing(first) if scan.max_candidates and first.known else first
    physical, bars = _gathered(fitter, first, np.zeros(0), scan)
    if checkpoint:
        checkpoint(physical)
    verdict, amendments = Verdict.of(physical.fitted, searching=True), amendments or Amendments()
    if further := amendments.further(physical.problem, verdict.diagnosis):
        instrument, recording, amendments = further
        # That fit's sources were the search's own candidates.
        asked, amended = Instrument.of(given).experiment, instrument.experiment
        keys = {"fit_sources": asked.fit_sources, "fit": amended.fit.replace(positions=asked.fit.positions)}
        return scan_recording(recording, instrument.varied(amended.replace(**keys)), amendments=amendments)
    joint = physical.allowing()
    if joint.fitted is not physical.fitted or not bars.all():
        bars = np.full(len(bars), _threshold(joint, grid, scan))
        joint, bars = _gathered(fitter, *_pruned(fitter, joint, bars, grid, scan), scan)
    level = _threshold(joint, grid, scan)
    unfinished = bool(scan.max_candidates and _above(joint, grid, level).any())
    return describe_scan(joint, describe(joint.fitted, None, verdict, amendments), grid, level, unfinished)


def _gathered(fitter: JointFitter, joint: Joint, bars: Array, scan: Scan) -> tuple[Joint, Array]:
    """With all the candidates that stand out, and the significance that each must keep."""
    grid, tried = fitter.grid, np.zeros(len(fitter.grid.rows), bool)
    tries = pixels = 0
    # A plain map fits only sources that would otherwise count as its noise, and names none.
    most = scan.max_candidates or Scan().max_candidates * bool(joint.fitted.noise)
    while len(bars) < most and tries < _TRIES * most:
        level = _threshold(joint, grid, scan)
        peak = _strongest(joint, _above(joint, grid, _suspicious(joint, level)) & ~tried)
        if peak is None:
            break
        pixel = joint.one_pixel(grid.positions[peak], float(joint.maps.strength[peak]))
        if pixel is not None and pixels < _MOST_PIXELS:
            joint, pixels = fitter.without_pixel(joint, pixel), pixels + 1
            continue
        tries, peaks = tries + 1, _with_rivals(joint, grid, peak, level, ~tried)[: most - len(bars)]
        for place in grid.positions[peaks]:
            logging.getLogger("millispeckle").info("fitting a candidate at (%g, %g)", *place)
        tried |= _around(grid, grid.positions[[peak]])
        trial = fitter.adding(joint, peaks)
        # Fitting the highest speckles can make any map look calm, so the bar stays that of the map before.
        snr = trial.significance()[-1] / trial.fitted.undeclared_scatter(trial.positions[-1])
        if max(joint.maps.residual_snr[peak], snr) > level:
            bar = min(level, _threshold(trial, grid, scan))
            joint, bars = _pruned(fitter, trial, np.r_[bars, [bar] * len(peaks)], grid, scan)
        elif not joint.allowed and _calms(trial, joint):
            joint, bars = trial, np.r_[bars, 0]  # other bright sources may hide it, so it is judged last
        else:
            break
    return joint, bars


def _with_rivals(joint: Joint, grid: SkyGrid, peak: int, level: float, untried: Array) -> list[int]:
    """The peak, and any other above the threshold that is too strong and too far away to be its echo."""
    strength, peaks = joint.maps.strength, [peak]
    among = _above(joint, grid, level) & untried & (strength > _ECHO * strength[peak])
    while among[peak]:
        # The modes that imitate a source put light opposite it too.
        taken = _around(grid, np.vstack([grid.positions[peaks], -grid.positions[peaks]]), _APART)
        rival = _strongest(joint, among & ~taken)
        if rival is None or joint.one_pixel(grid.positions[rival], float(strength[rival])) is not None:
            break
        peaks.append(rival)
    return peaks


def _suspicious(joint: Joint, level: float) -> float:
    """Until it is fitted, a source raises its ring's scatter and a learnt halo, so a lower peak is tried."""
    if not joint.fitted.noise:
        return min(_SUSPICIOUS, level) if joint.problem.experiment.learns_sensor() else level
    spoilt = goodness(joint.solution.sums).chi2 > _GROSS or _lit_from_outside(joint)
    return 0 if spoilt and not joint.allowed else min(_SUSPICIOUS, level)


def _lit_from_outside(joint: Joint) -> bool:
    """Whether a poor fit has a candidate off the camera, maybe a diffraction ring of the real source."""
    beyond = np.hypot(*joint.positions[joint.known :].T) > min(camera_reach(joint.problem.experiment))
    return bool(beyond.any() and goodness(joint.solution.sums).too_large)


def _calms(trial: Joint, joint: Joint) -> bool:
    """Whether its further source was a main cause of the map's scatter, or of light from outside."""
    after, before = (one.fitted.noise.scatter.mean() if one.fitted.noise else 1 for one in (trial, joint))
    left, excess = (goodness(one.solution.sums).chi2 - 1 for one in (trial, joint))
    return bool(after < _CALMER * before or (_lit_from_outside(joint) and left < _CALMER * excess))


def _threshold(joint: Joint, grid: SkyGrid, scan: Scan) -> float:
    maps = joint.maps
    searched = grid.image(np.ones(len(grid.rows)), 0) > 0
    noise = joint.fitted.noise
    freedom = noise.freedom_at(grid.positions) if noise else maps.freedom
    noisy = np.minimum(maps.least, 1) ** 2 if noise else 1
    skewness = maps.skewness * noisy**1.5 + _SPECKLE_SKEWNESS * (1 - noisy) ** 1.5
    return threshold(scan.false_alarm, searched, maps.correlation, grid.image(skewness), freedom)


def _around(grid: SkyGrid, points: Array, radius: float = _CROWDED) -> Array:
    """Which positions lie near one of (point, xy)."""
    positions, near = grid.positions, np.zeros(len(grid.rows), bool)
    for point in points:
        near |= np.hypot(*(positions - point).T) < radius
    return near


def _above(joint: Joint, grid: SkyGrid, level: float) -> Array:
    """Which positions pass the threshold, and can be told from the fitted sources."""
    return (joint.maps.residual_snr > level) & ~_around(grid, joint.positions)


def _strongest(joint: Joint, among: Array) -> int | None:
    return int(np.argmax(np.where(among, joint.maps.strength, -np.inf))) if among.any() else None


def _pruned(fitter: JointFitter, joint: Joint, bars: Array, grid: SkyGrid, scan: Scan) -> tuple[Joint, Array]:
    """Drop the candidates that others explain. One whose significance is below its bar is in doubt.

    At low counts a fit's significance lies far below the map's, which alone has a known tail. So a candidate
    in doubt stays if, without it, the map has a peak above the threshold in its place.
    """
    while True:
        snr = np.nan_to_num(joint.significance())
        doubted = np.flatnonzero((snr < bars) | (snr <= 0))
        if not len(doubted):
            return joint, bars
        weakest = int(doubted[np.argmin(snr[doubted])])
        without = fitter.dropping(joint, weakest)
        place = _around(grid, joint.positions[[joint.known + weakest]], max(_CROWDED, grid.step))
        if snr[weakest] > 0 and (_above(without, grid, _threshold(without, grid, scan)) & place).any():
            bars[weakest] = _FADED * snr[weakest]
        else:
            joint, bars = without, np.delete(bars, weakest)

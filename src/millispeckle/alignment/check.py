"""Find the lag, sign and orientation of the wavefronts that best explain the observed frames."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from millispeckle.alignment.advice import Finding, are_twins, compose, differences, keys_of, label, tidy_lag
from millispeckle.alignment.flicker import STRETCHES
from millispeckle.alignment.rotation import better_pose
from millispeckle.alignment.trials import CHANGES, Stretch, Trial
from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.files import PhaseValues
from millispeckle.config.observed import Observed
from millispeckle.errors import warn
from millispeckle.instrument.parts import Instrument
from millispeckle.recording import Recording

FEWEST_FRAMES = 100
_SENSOR_FRAMES = (256, 2048)  # to try first, and where that is not enough
# In standard errors. The best of some 3000 trials on unrelated frames reaches about 6.
DETECTED = 8.0
_CLEARLY = 4.0
_LEAST_LAG = 0.25
_LEAST_DEG = 1.0
_CALIBRATED_DEG, _CALIBRATED_LAG = 10, 3  # from within these, `fit.calibrate` finds its own way
_LEARNT_LAG = 1.5  # a sensor's response reaches three frames each way, and needs room about its centre
_END_FRAMES, _STEP_REACH = 128, 8
SETTLED = 0.5  # no wrong sign, mirror or lag correlates as well


def check_alignment(
    recording: Recording, given: Experiment | Instrument, source: PhaseValues | None = None
) -> xr.Dataset:
    """Try every sign, mirror, angle and lag, and warn where one is clearly better than those in force.

    `source` is the entry that the wavefronts were read with, so that the advice builds on its keys.
    """
    in_force, instrument = source or PhaseValues(), Instrument.of(given)
    experiment = instrument.experiment
    settings = experiment.observed or Observed(path=".")
    reach = min(settings.max_lag_frames, recording.phase.shape[0])
    depth = 1 if recording.index is None else recording.index.shape[1]
    trials: list[Trial] = []
    for count in sorted(
        {min(max(size // max(depth - 1, 1), 128), len(recording)) for size in _SENSOR_FRAMES}
    ):
        stretch = square = Stretch(recording, instrument, count, reach)
        if stretch.frames >= FEWEST_FRAMES:
            stretch, trials = attempts(square, experiment)
            if trials[0].agreement.significance >= DETECTED:
                break
    finding = None
    if not trials:
        warning = ""
        verdict = f"The alignment was not checked: that takes {FEWEST_FRAMES} frames whose pixels change."
    elif trials[0].agreement.significance < DETECTED:
        verdict = warning = (
            f"The flicker of the frames does not follow the wavefronts at any lag within {reach} sensor "
            "frames of the one in force, whatever the sign and orientation. Raise `observed.max_lag_frames`, "
            "and check that the files belong together, the wavefronts' unit, `camera.star` and the plate "
            "scale. Very faint frames give the same result."
        )
    else:
        trials = preferred_first(trials, in_force)
        finding = _weigh(trials, stretch, square, experiment, in_force, settings.lag_frames)
        verdict = finding.verdict()
        warning = finding.headline() if finding.config_lines(None) else ""
        if step := _step_between_ends(recording, instrument, trials[0]):
            stepping = (
                f"The lag steps by {step:+d} sensor frames between the start and the end, as when a frame is "
                "dropped. An `exact` fit finds the place and follows it; for any other, match by time."
            )
            verdict, warning = (f"{text} {stepping}" if warning else stepping for text in (verdict, warning))
    if warning:
        warn(warning)
    scalars = {
        "aligned": (bool(finding and not warning), "the settings in force explain the frames best"),
        "conclusive": (finding is not None, "some setting explains the frames' flicker"),
        "verdict": (verdict, "the outcome in words"),
        "config_lines": (finding.config_lines(experiment.wavefronts) if finding else "", "what to change"),
        "warnings": (warning, "warnings"),
        "best_lag": (finding.lag if finding else math.nan, "best value of observed.lag_frames"),
        "best_lag_sigma": (finding.lag_error if finding else math.nan, "its standard error"),
    }
    result = _table(trials, in_force, settings.lag_frames + stretch.shifts)
    for name, (value, meaning) in scalars.items():
        result[name] = ((), value, {"units": "frames" if "lag" in name else "1", "long_name": meaning})
    return result


def attempts(stretch: Stretch, experiment: Experiment) -> tuple[Stretch, list[Trial]]:
    """The 16 settings, the best first; turned further, where an angle between theirs is clearly better."""
    given = np.radians(experiment.sensor.rotation_deg if experiment.sensor else 0)
    trials = sorted(map(stretch.attempt, CHANGES), key=lambda trial: -trial.agreement.correlation)
    best = trials[0].agreement
    pose = better_pose(stretch, trials[0], best.significance >= DETECTED and best.correlation > SETTLED)
    if pose is None:
        return stretch, trials
    # An angle that `sensor:` already describes, or that the fit is about to learn, needs no advice.
    angle = round(float(np.degrees(pose.angle - given)), 1)
    least = _CALIBRATED_DEG if experiment.calibrates("sensor_rotation") else _LEAST_DEG
    posed = stretch.posed(pose)
    trials = sorted(map(posed.attempt, CHANGES), key=lambda trial: -trial.agreement.correlation)
    turn = angle if abs(angle) >= least else 0
    return posed, [replace(trial, change=trial.change.replace(rotation_deg=turn)) for trial in trials]


def _step_between_ends(recording: Recording, instrument: Instrument, best: Trial) -> int:
    """By how much the best whole shift changes, where each end clearly prefers its own to the other's."""
    reach, ends = abs(best.shift) + _STEP_REACH, []
    for place in (0, 1):
        stretch = Stretch(recording, instrument, min(_END_FRAMES, len(recording) // 3), reach, place)
        if stretch.frames < 2 * STRETCHES:
            return 0
        model = stretch.model(best.change)
        ends.append((stretch.flicker, model, *stretch.flicker.climb(model, best.shift, reach)))
    first, last = (end[2] for end in ends)
    leads = [
        own.lead_over(flicker.compare(model, first + last - shift)) for flicker, model, shift, own in ends
    ]
    return last - first if min(leads) >= _CLEARLY else 0


def preferred_first(trials: list[Trial], in_force: PhaseValues) -> list[Trial]:
    """Lead with the setting in force unless one clearly beats it; then with the plainer of two twins."""
    best = trials[0]
    level = [trial for trial in trials if best.agreement.lead_over(trial.agreement) < _CLEARLY]
    options = [trial for trial in level if _is_in_force(trial.change.replace(rotation_deg=0))] or [
        trial for trial in level if trial is best or are_twins(trial.change, best.change)
    ]

    def plainness(trial: Trial) -> tuple[int, float]:
        keys = compose(in_force, trial.change)
        return len(differences(keys, in_force)), -trial.change.sign

    chosen = min(options, key=plainness)
    return [chosen, *(trial for trial in trials if trial is not chosen)]


def _is_in_force(change: PhaseValues) -> bool:
    return not differences(keys_of(change), PhaseValues())


def _weigh(
    trials: list[Trial],
    stretch: Stretch,
    square: Stretch,
    experiment: Experiment,
    in_force: PhaseValues,
    lag: float,
) -> Finding:
    """`square` is the stretch as the config has it, with no further turn."""
    best, *others = trials
    # A delay that `sensor:` already describes is not to be made up for a second time.
    delay = experiment.sensor.delay_frames if experiment.sensor else 0.0
    expected = min(round(delay), stretch.reach)
    model = stretch.model(best.change)
    peak, error = stretch.flicker.refine(model, best.shift)
    unshifted = stretch.flicker.compare(model, expected)
    offset = peak - delay
    least = _CALIBRATED_LAG if experiment.calibrates("lag") else _LEAST_LAG
    shifted = abs(offset) >= (_LEARNT_LAG if experiment.learns_sensor() else least) and (
        abs(offset) >= _CLEARLY * error or best.agreement.lead_over(unshifted) >= _CLEARLY
    )
    now = unshifted
    if not _is_in_force(best.change):
        now = square.flicker.compare(square.model(CHANGES[0]), expected)
    leads = [best.agreement.lead_over(trial.agreement) for trial in others]
    level = [trial.change for trial, lead in zip(others, leads, strict=True) if lead < _CLEARLY]
    names = {label(compose(in_force, change)): are_twins(change, best.change) for change in level}
    return Finding(
        frames=stretch.frames,
        correlation=best.agreement.correlation,
        correlation_in_force=now.correlation,
        lag=lag + offset,
        lag_error=error,
        at_limit=abs(best.shift) == stretch.reach,
        wavefront_lines=differences(compose(in_force, best.change), in_force),
        observed_lines=[f"lag_frames: {tidy_lag(lag + offset, error):.10g}"] if shifted else [],
        margin=min((lead for lead in leads if lead >= _CLEARLY), default=math.inf),
        twin=next((name for name, twin in names.items() if twin), None),
        rivals=[name for name, twin in names.items() if not twin],
    )


def _table(trials: list[Trial], in_force: PhaseValues, lags: Array) -> xr.Dataset:
    """Every setting, the one to use first."""
    keys = [compose(in_force, trial.change) for trial in trials]
    columns = {
        "peak_correlation": (
            [trial.agreement.correlation for trial in trials],
            "correlation at its best lag",
        ),
        "shortfall": (
            [trials[0].agreement.lead_over(trial.agreement) for trial in trials],
            "standard errors by which it fits worse than the first setting",
        ),
        "in_force": (
            np.array([_is_in_force(trial.change) for trial in trials], bool),
            "the setting in force",
        ),
    }
    for key in keys[0] if keys else ():
        columns[key] = (np.array([setting[key] for setting in keys]), f"value of the wavefronts' {key}")
    curves = np.reshape([trial.curve for trial in trials], (len(trials), len(lags)))
    variables = {
        name: ("setting", values, {"units": "deg" if name == "rotation_deg" else "1", "long_name": meaning})
        for name, (values, meaning) in columns.items()
    }
    return xr.Dataset(
        {
            "correlation": (
                ("setting", "lag"),
                curves,
                {"units": "1", "long_name": "correlation of the flicker"},
            )
        }
        | variables,
        {
            "setting": (
                "setting",
                np.array(list(map(label, keys)), str),
                {"units": "1", "long_name": "sign and orientation"},
            ),
            "lag": ("lag", lags, {"units": "frames", "long_name": "value of observed.lag_frames"}),
        },
    )

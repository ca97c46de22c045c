"""How the record lies on the frames, from no guess: the alignment check at each of several scales."""

import itertools
from contextlib import suppress
from typing import NamedTuple

from millispeckle.alignment.advice import compose
from millispeckle.alignment.check import DETECTED, FEWEST_FRAMES, SETTLED, attempts, preferred_first
from millispeckle.alignment.trials import Stretch
from millispeckle.config.experiment import Experiment
from millispeckle.config.unstated import states, states_scale
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.fit.keys import changed
from millispeckle.frames.detector import open_frames, settings_of
from millispeckle.instrument.camera import window_corner
from millispeckle.instrument.parts import Instrument
from millispeckle.model.effects.base import Keys
from millispeckle.surveying.sample import Sample

REACH = 5.0
"""λ/D from the star, within which the survey looks."""
_SAMPLINGS = (3.0, 2.0, 4.5, 6.75, 1.35, 10.0)  # the likeliest first; a registration finds 23% each way
_FRAMES = 192


class Geometry(NamedTuple):
    """The keys under which the flicker agrees best."""

    correlation: float
    star: Keys
    sampling: float
    lag: float
    orientation: Keys
    """Of the entry under `wavefronts`."""


def windowed(experiment: Experiment, star: Keys, sampling: float, reach: float) -> Keys:
    """The keys of a square about the star, out to `reach` λ/D, within the detector and the pupil's band."""
    rows, columns = open_frames(experiment).shape[-2:]
    edge = min(star["x"], star["y"], columns - 1 - star["x"], rows - 1 - star["y"])
    half = min(sampling * min(reach, 0.4 * experiment.pupil.pixels), max(edge, sampling * REACH))
    return {"star": star, "sampling": sampling, "pixels": min(2 * int(half) + 1, rows, columns)}


def find_geometry(
    sample: Sample, experiment: Experiment, source: WavefrontSource, star: Keys
) -> Geometry | None:
    """None where the frames' flicker follows the wavefronts under none."""
    samplings = [experiment.sampling] if states_scale(experiment) else _SAMPLINGS
    kinds = [experiment.coronagraph] if states(experiment, "coronagraph") else ["perfect", "none"]
    found: list[Geometry] = []
    for kind, sampling in itertools.product(kinds, samplings):
        with suppress(InputError):  # the pupil's samples cannot describe this scale
            camera = windowed(experiment, star, sampling, REACH)
            found += _registered(
                sample, changed(experiment.replace(coronagraph=kind), {"camera": camera}), source
            )
        if found and found[-1].correlation > SETTLED:
            break
    return max(found, key=lambda one: one.correlation, default=None)


def _registered(sample: Sample, experiment: Experiment, source: WavefrontSource) -> list[Geometry]:
    recording, experiment = sample.recording(experiment)
    settings = settings_of(experiment)
    reach = min(settings.max_lag_frames, recording.phase.shape[0])
    stretch = Stretch(recording, Instrument(experiment), _FRAMES, reach)
    if stretch.frames < FEWEST_FRAMES:
        return []
    stretch, trials = attempts(stretch, experiment)
    best, pose, (x, y) = preferred_first(trials, source)[0], stretch.pose, window_corner(experiment).tolist()
    if best.agreement.significance < DETECTED:
        return []
    star, lag = {"x": pose.x + x, "y": pose.y + y}, settings.lag_frames + best.shift
    return [Geometry(best.agreement.correlation, star, pose.sampling, lag, compose(source, best.change))]

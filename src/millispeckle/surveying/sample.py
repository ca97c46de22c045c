"""What the files show by themselves: a stretch of both records, the star's pixel and the pupil."""

import numpy as np
import scipy

from millispeckle.arrays import evenly
from millispeckle.config.experiment import Experiment
from millispeckle.config.instrument import Pupil
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.frames.calibration import CalibratedFrames
from millispeckle.frames.detector import open_frames, resolve_camera
from millispeckle.frames.timing import match_file
from millispeckle.model.effects.base import Keys
from millispeckle.recording import Recording, take
from millispeckle.wavefronts.ingest import count_frames, open_wavefronts
from millispeckle.wavefronts.own_grid import own_grid

_FRAMES = 512
_STAR_FRAMES = 33
_PUPIL_PIXELS = (40, 80)  # the fewest that draw a stop, and the default
_LEAST_HOLE = 3  # samples across


class Sample:
    """The wavefronts from the middle of an experiment's sequence, on a pupil with nothing in it."""

    def __init__(self, experiment: Experiment, source: WavefrontSource, seed: int) -> None:
        total = count_frames(source, experiment)
        count = min(total, _FRAMES * experiment.camera.exposure_frames)
        self._part = {"first_frame": experiment.first_frame + (total - count) // 2, "frames": count}
        clear = experiment.replace(**self._part, pupil=experiment.pupil.replace(obstruction=0))
        self._wavefronts = open_wavefronts(source, clear, seed)
        self._phase = np.concatenate(list(self._wavefronts.blocks()))

    def recording(self, experiment: Experiment) -> tuple[Recording, Experiment]:
        """With the frames in a variation's window and at its lag; and that variation, resolved."""
        experiment, sensor = resolve_camera(experiment.replace(**self._part)), self._wavefronts
        frames = CalibratedFrames(experiment)
        pairs, _ = match_file(experiment, frames.raw, [], sensor.dead, sensor.times, sensor.marks)
        images = take(frames, pairs.numbers)
        paired = Recording(self._phase, images, pairs.index, pairs.weight, pairs.numbers, clock=pairs.clock)
        return paired, experiment


def star_on_detector(experiment: Experiment) -> Keys:
    """The centre of symmetry of the flicker, where its convolution with itself peaks. No dark is needed."""
    frames = open_frames(experiment)
    rows = evenly(len(frames), _STAR_FRAMES)
    swing, last = np.zeros(frames.shape[-2:]), None
    for row in rows:
        image = np.asarray(frames[row : row + 1], float).reshape(-1, *swing.shape).mean(axis=0)
        swing += 0 if last is None else np.nan_to_num(np.abs(image - last), posinf=0)
        last = image
    swing = scipy.ndimage.median_filter(swing, 3)  # of hot pixels and cosmic rays
    swing = (swing - np.median(swing)).clip(0)
    shape = 2 * np.array(swing.shape)
    y, x = np.unravel_index(np.fft.irfft2(np.fft.rfft2(swing, shape, (0, 1)) ** 2).argmax(), shape)
    return {"x": float(x / 2), "y": float(y / 2)}


def sensors_pupil(experiment: Experiment, source: WavefrontSource) -> Keys:
    """The samples across the sensor's aperture, and the hole in its middle."""
    grid = own_grid(source, experiment.replace(pupil=Pupil(diameter_m=experiment.pupil.diameter_m)))
    step = float(np.hypot(*(grid.own[:, 0, 1] - grid.own[:, 0, 0])))
    hole = 2 * float(np.hypot(*grid.own)[grid.inside].min()) - step
    return {
        "pixels": int(np.clip(round(1 / step), *_PUPIL_PIXELS)),
        "obstruction": round(hole, 2) if hole >= _LEAST_HOLE * step else 0.0,
    }

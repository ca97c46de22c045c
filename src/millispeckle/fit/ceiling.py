"""Finding that the detector clips, from how the largest values of the frames end."""

from millispeckle.config.experiment import Experiment
from millispeckle.frames.clipping import piled_up
from millispeckle.recording import Recording, take

_FRAMES = 128


def with_ceiling(experiment: Experiment, recording: Recording) -> Experiment:
    """With `camera.ceiling`, where it is left out and the frames show one."""
    if recording.frames is None or experiment.camera.ceiling:
        return experiment
    top = piled_up(take(recording.frames, recording.spread(_FRAMES)))
    if top is None or top < 1:
        return experiment
    return experiment.model_copy(update={"camera": experiment.camera.replace(ceiling=top)})

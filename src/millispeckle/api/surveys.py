"""The survey, for Python users."""

from pathlib import Path
from typing import Any

from millispeckle.api.inputs import check_experiment_type
from millispeckle.config.experiment import Experiment
from millispeckle.config.unstated import completed, needs_survey
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.fit.keys import changed
from millispeckle.frames.detector import settings_of
from millispeckle.surveying import keys as surveying


def survey(path: str | Path, experiment: Experiment, **keys: Any) -> tuple[Experiment, dict[str, Any]]:
    """Find the instrument that an experiment with `observed` frames does not describe, as the workflow does.

    The arguments are those of `read_wavefronts`. It returns the experiment and the keywords, with what the
    files show added. They come back as they were where the frames cannot tell.
    """
    check_experiment_type(experiment)
    settings_of(completed(experiment))
    if not needs_survey(experiment):
        return experiment, keys
    found = surveying.survey(experiment, WavefrontSource.from_dict({"path": path, **keys}))
    return changed(experiment, found.experiment), keys | found.wavefronts

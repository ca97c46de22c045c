"""A config, completed by a survey of its files. The plan rests on that, so it comes before any job."""

import json
from collections.abc import Callable
from contextlib import suppress

from millispeckle.config.experiment import Experiment
from millispeckle.config.loading import files_at, input_paths
from millispeckle.config.unstated import completed, needs_survey
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.config.workflow import Config
from millispeckle.errors import InputError
from millispeckle.files.atomic import atomic_path
from millispeckle.fit.keys import as_yaml, changed
from millispeckle.model.effects.base import Keys
from millispeckle.pipeline.digests import code_digest, digest, files_digest
from millispeckle.pipeline.paths import STATE_FOLDER
from millispeckle.surveying.keys import Survey, survey


def surveyed(config: Config, warn: Callable[[str], None]) -> Config:
    """With the keys that the frames show, in each experiment that describes no instrument."""
    experiments, entries = dict(config.experiments), dict(config.wavefronts)
    for name, experiment in config.experiments.items():
        found = Survey({}, {})
        with suppress(InputError):  # the check of the config says it, with its line
            if needs_survey(experiment):
                completed(experiment)
                found = _remembered(experiment, config.source(name), config.seed)
        if not found.experiment:
            continue
        entry = str(experiment.wavefronts)
        lines = _quoted(found.experiment)
        experiments[name] = changed(experiment, found.experiment)
        if found.wavefronts:
            lines += f", and in wavefronts.{entry} {_quoted(found.wavefronts)}"
            if sum(one.wavefronts == entry for one in config.experiments.values()) > 1:
                entry += f"_{digest(found.wavefronts)}"
            entries[entry] = config.source(name).replace(**found.wavefronts)
            experiments[name] = experiments[name].replace(wavefronts=entry)
        warn(
            f"experiments.{name}: its instrument is not described, so it is fitted as the frames show it: "
            f"{lines}. Check these keys, and write them in the config"
        )
    return (
        config
        if experiments == config.experiments
        else config.replace(experiments=experiments, wavefronts=entries)
    )


def _quoted(keys: Keys) -> str:
    return ", ".join(f"`{line}`" for line in as_yaml(keys).splitlines())


def _remembered(experiment: Experiment, source: WavefrontSource, seed: int) -> Survey:
    sections = [experiment, source]
    files = [files_digest(files_at(path)) for _, path in input_paths(sections)]
    given = [section.model_dump(mode="json", exclude_unset=True) for section in sections]
    saved = STATE_FOLDER / f"survey-{digest(given, files, seed, code_digest('searching', 'align'))}.json"
    with suppress(OSError, ValueError):
        return Survey(*json.loads(saved.read_text(encoding="utf-8")))
    found = survey(experiment, source, seed)
    with atomic_path(saved) as path:
        path.write_text(json.dumps(found), encoding="utf-8")
    return found

"""Check a config, and the headers of all its files, before any job starts."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from millispeckle.config.document import Document, read_document
from millispeckle.config.experiment import Experiment
from millispeckle.config.loading import build_config, files_at, input_paths, read_documents
from millispeckle.config.locating import located
from millispeckle.config.sweep import at_its_point, root
from millispeckle.config.unstated import completed
from millispeckle.config.workflow import RESERVED_NAMES, SETTINGS_FOLDER, WORK_FOLDER, Config, folded
from millispeckle.errors import DataWarning, InputError

CONFIG_FILE_KEY = "config_file"
"""The key that points Snakemake at a config without making it parse the file, which it does poorly."""


def print_warning(text: str) -> None:
    """On standard error."""
    sys.stderr.write(f"warning: {text}\n")


def workflow_config(
    configfiles: Sequence[str | Path],
    overrides: Mapping[str, Any],
    default: str | Path | None,
    *,
    headers: bool = True,
    adapt: Callable[[Config, list[Document]], Config] | None = None,
    complete: Callable[[Config], Config] | None = None,
    warn: Callable[[str], None] = print_warning,
) -> Config:
    """The config of one call of Snakemake. A mistake ends the process with a message and no traceback.

    `configfiles` and `overrides` are the values of `--configfile` and `--config`. Where they name no
    file, the config is `default`. `headers=False` leaves the data files unopened. `adapt` may change the
    config before its files are checked, and `complete` once they are known to exist.
    """
    overrides = dict(overrides)
    named = [str(overrides.pop(CONFIG_FILE_KEY))] if CONFIG_FILE_KEY in overrides else []
    try:
        files = [*named, *configfiles]
        documents = [_followed(item) for item in read_documents(files or default or [], overrides)]
        if default and not files and documents[0].data.get("results") == "results":
            del documents[0].data["results"]  # write in the current folder, never into an installed package
        config = build_config(documents)
        config = adapt(config, documents) if adapt else config
        if headers:
            config = check(config, documents, warn, complete)
    except InputError as error:
        raise SystemExit(f"error: {error}") from None
    return config


def _followed(document: Document) -> Document:
    """The config that a pointer from `millispeckle run` names; any other document is itself."""
    if list(document.data) != [CONFIG_FILE_KEY]:
        return document
    return read_document(document.folder / str(document.data[CONFIG_FILE_KEY]))


def check(
    config: Config,
    documents: Sequence[Document] = (),
    warn: Callable[[str], None] = print_warning,
    complete: Callable[[Config], Config] | None = None,
) -> Config:
    """Raise `InputError` at the first mistake. `documents` lets the message give the config's line."""
    try:
        _check_results_folder(config)
        for key, file in _inputs(config):
            _check_not_output(config, key, file)
        for document in documents:
            if Path(document.name).is_file():
                _check_not_output(config, "results", document.name)
        config = complete(config) if complete else config
        with warnings.catch_warnings():
            # The jobs repeat these where they are kept: in the logs and the report.
            warnings.simplefilter("ignore", DataWarning)
            for name in config.experiments:
                with _under(f"experiments.{name}"):
                    _check_experiment(config, name, warn)
    except InputError as error:
        if not documents:
            raise
        raise InputError(located(at_its_point(str(error), config.experiments), documents)) from None
    return config


@contextmanager
def _under(key: str) -> Iterator[None]:
    """Put `key` before a message that does not start with a full key of its own."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(("wavefronts.", "experiments.")):
            raise
        raise InputError(f"{key}: {error}") from None


def _inputs(config: Config) -> Iterator[tuple[str, str]]:
    """(key, file) of everything that will be read. Wavefronts that no experiment uses may be absent."""
    used = {experiment.wavefronts for experiment in config.experiments.values()}
    sections: dict[str, Any] = {
        f"wavefronts.{name}": item for name, item in config.wavefronts.items() if name in used
    }
    sections |= {f"experiments.{name}": item for name, item in config.experiments.items()}
    for key, path in input_paths(sections | {"figures": config.figures}):
        with _under(key):
            files = files_at(path)
        for file in dict.fromkeys([path, *files]):
            yield key, file


def _folders(config: Config) -> list[str]:
    return list(dict.fromkeys(map(root, [*config.experiments, *config.combine])))


def _check_results_folder(config: Config) -> None:
    results = Path(config.results).absolute()
    for folder in (results / name for name in [*_folders(config), "figures"]):
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(
                f"results: {nearest} is not a folder; move it, or set `results` to another place"
            )
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"results: {nearest} is not writable; set `results` to a folder that is")


def _check_not_output(config: Config, key: str, file: str) -> None:
    results = Path(config.results)
    places = [results / name for name in (*_folders(config), *RESERVED_NAMES, WORK_FOLDER, SETTINGS_FOLDER)]
    # Snakemake removes an output before its job runs, so a link there is lost like the file it points to.
    spellings = {Path(file).resolve(), Path(file).parent.resolve() / Path(file).name}
    for place in places:
        if any(Path(folded(str(path))).is_relative_to(folded(str(place.resolve()))) for path in spellings):
            raise InputError(
                f"{key}: {file} is an input, but the workflow writes to {place} and could overwrite it; "
                "move the file, or set `results` to another folder"
            )


def _check_experiment(config: Config, name: str, warn: Callable[[str], None]) -> None:
    from millispeckle.fit.warnings_ahead import warnings_ahead
    from millispeckle.wavefronts.angles import unmatched_angles
    from millispeckle.wavefronts.ingest import check_wavefronts, count_frames

    experiment = config.experiments[name]
    experiment = completed(experiment) if experiment.observed else experiment
    if experiment.psf or experiment.astrometry or experiment.injection:
        from millispeckle.observing.checks import check_observing

        check_observing(experiment)
    if experiment.alone:
        return _check_frames_alone(experiment)
    source = config.source(name)
    count_frames(source, experiment.replace(first_frame=0, frames=1))
    try:
        sensor_frames = count_frames(source, experiment)
    except InputError as error:  # the file is sound, so the experiment asks too much of it
        cause = str(error).removeprefix(f"wavefronts.{experiment.wavefronts}: ")
        raise InputError(f"{'frames' if experiment.frames else 'first_frame'}: {cause}") from None
    check_wavefronts(source, experiment)
    if sensor_frames < experiment.camera.exposure_frames:
        raise InputError(
            f"camera.exposure_frames: one exposure is longer than the {sensor_frames} sensor frames in use; "
            "lower it, or give more wavefronts"
        )
    camera_frames = sensor_frames // experiment.camera.exposure_frames
    if experiment.observed:
        from millispeckle.frames import check_observed, resolve_camera

        camera_frames = check_observed(experiment, sensor_frames, source)
        experiment = resolve_camera(experiment)
    for note in warnings_ahead(experiment, (0, camera_frames - 1), not experiment.observed):
        warn(f"experiments.{name}: {note}")
    check_experiment(experiment, camera_frames)
    if not (experiment.observed or experiment.frames):  # for observed frames, their calibration reports it
        skipped = experiment.first_frame // experiment.camera.exposure_frames
        for note in unmatched_angles(experiment, skipped + camera_frames):
            warn(f"experiments.{name}: {note}")
    if experiment.correction and experiment.correction.modes:
        from millispeckle.wavefronts.own_grid import own_grid

        own_grid(source, experiment)
    if experiment.scan or experiment.forecast:
        from millispeckle.search import check_scan

        check_scan(experiment, camera_frames)


def _check_frames_alone(experiment: Experiment) -> None:
    from millispeckle.adi.checks import check_frames_alone
    from millispeckle.frames.checks import check_maps
    from millispeckle.frames.detector import frames_in_use, resolve_camera

    experiment = resolve_camera(experiment)
    numbers = frames_in_use(experiment)
    check_maps(experiment)
    check_frames_alone(experiment, (numbers[0], numbers[-1]))


def check_experiment(experiment: Experiment, frames: int = 1) -> None:
    """Build all that the simulator and each estimator will, for that many camera frames."""
    from millispeckle.fit.design import Design
    from millispeckle.instrument.parts import Instrument
    from millispeckle.instrument.sky import build_timeline
    from millispeckle.model.effects.base import staged
    from millispeckle.model.scene import Scene
    from millispeckle.simulation.frames import Simulator

    instrument, timeline = Instrument(experiment), build_timeline(experiment, (0, frames - 1))
    _ = instrument.sensor_errors
    if not experiment.observed:
        _ = Simulator(instrument, timeline.span).scene.channels
    for estimator in experiment.estimators:
        design = Design(instrument, estimator)
        unknowns = design.unknowns()
        _ = staged(
            Scene(instrument, timeline, np.float32), design.effects, unknowns.values(unknowns.start)
        ).channels

"""Run a stage as a job: its arguments, its log, and what the terminal sees of it."""

import logging
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from millispeckle import process, progress
from millispeckle.errors import DataWarning, FitWarning, InputError
from millispeckle.pipeline.logs import MISTAKE, is_watched
from millispeckle.pipeline.ownership import Folder, refusal
from millispeckle.pipeline.settings import remove_others, results_folder
from millispeckle.pipeline.task import Task

_SUMMED_UP = (
    "estimate.",
    "scan.",
    "inject.inject",
    "split_fit.",
    "ingest.ingest_",
    "calibrate.calibrate_",
    "calibrate.match",
)
"""Work whose warnings stay in its log, since a later job sums them up for the terminal."""

process.begin_imports()  # the script imports this module before any stage


def run_job(job: Any) -> None:
    """Do the `work` that a rule names, as `module.function` in `stages`."""
    module, function = job.params.work.split(".")
    run(getattr(import_module(f"{__package__}.stages.{module}"), function), job)


def run(stage: Callable[..., None], job: Any) -> None:
    """Call `stage` with the named inputs and outputs of `job`, the object that Snakemake gives a script."""
    process.begin_work()
    files = {name: _plain(value) for name, value in [*job.input.items(), *job.output.items()] if value}
    files.pop("data", None)  # a stage finds the user's files by the paths in its settings
    settings, wildcards = files.pop("settings", None), dict(job.wildcards.items())
    params, echo_warnings = job.params.settings, not job.params.work.startswith(_SUMMED_UP)
    task = Task({"seed": job.config["seed"], "name": wildcards.get("experiment"), **params}, wildcards)
    label = " ".join(filter(None, (job.rule, task.settings.get("name"))))
    folder = Folder(results_folder(str(settings))) if settings else None
    with _writing(folder, job.log[:1]), _logging(Path(job.log[0]), label, echo_warnings) as log:
        started = time.monotonic()
        progress.begin("")
        try:
            remove_others(settings)
            with _writing(folder, job.output, lambda message: _fail(log, message)):
                stage(task, **files)
            remove_others(settings)  # another call may have written one meanwhile
        except InputError as error:
            _fail(log, f"{label}: {error}")
        except BaseException as error:
            log.debug("the job failed:", exc_info=True)
            if isinstance(error, OSError) or str(error).startswith("NetCDF: "):  # as it reports a full disk
                _fail(log, f"{label}: {error}; check the disk's space and permissions, then run again")
            raise
        log.debug("finished in %.1f s; %s", time.monotonic() - started, _usage())


def peak_memory() -> float | None:
    """Of this process, in MiB. Only Linux gives a peak that leaves out the parent's memory."""
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return int(peak[1]) / 1024 if peak else None


def _usage() -> str:
    """What the whole process took."""
    peak = peak_memory()
    return f"CPU {time.process_time():.2f} s" + (f", peak memory {peak:.0f} MiB" if peak else "")


def _plain(value: Any) -> str | list[str]:
    return str(value) if isinstance(value, str) else [str(item) for item in value]


def _fail(log: logging.Logger, message: str) -> None:
    log.debug("stopped\n%s%s", MISTAKE, message)
    raise SystemExit(1 if is_watched() else MISTAKE + message) from None


def _refuse(message: str) -> None:
    raise SystemExit(MISTAKE + message)


@contextmanager
def _writing(
    folder: Folder | None, files: Sequence[str], refuse: Callable[[str], None] = _refuse
) -> Iterator[None]:
    """Record `files` as ours. One of the user's may have taken the place of any since the run began."""
    if folder is None:
        yield
        return
    if found := [file for file in files if folder.is_foreign(file)]:
        refuse(refusal(found))
    folder.forget(files)
    yield
    folder.record(files)


@contextmanager
def _logging(path: Path, label: str, echo_warnings: bool) -> Iterator[logging.Logger]:
    log = logging.getLogger("millispeckle")
    to_file = logging.FileHandler(path, "w", encoding="utf-8")
    to_file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    to_terminal = logging.StreamHandler(sys.stderr)
    to_terminal.setFormatter(logging.Formatter("%(label)s: %(message)s", defaults={"label": label}))
    to_terminal.addFilter(
        lambda record: record.levelno == logging.INFO or (echo_warnings and record.levelno >= logging.WARNING)
    )
    log.setLevel(logging.DEBUG)
    log.handlers += [to_file] if is_watched() else [to_file, to_terminal]
    with warnings.catch_warnings():
        # These have been logged already.
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", FitWarning)
        warnings.showwarning = lambda message, kind, *_: log.debug("%s: %s", kind.__name__, message)
        try:
            yield log
        finally:
            log.removeHandler(to_terminal)
            log.removeHandler(to_file)
            to_file.close()

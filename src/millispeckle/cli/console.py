"""What the terminal shows of a run, from the events of Snakemake's logger."""

import logging
import os
import threading
import time
from collections.abc import Callable, Collection
from typing import Any

from millispeckle.cli.display import Display
from millispeckle.cli.ending import ending
from millispeckle.cli.forecast import Forecast, duration
from millispeckle.pipeline import logs
from millispeckle.pipeline.paths import shortest
from millispeckle.pipeline.session import Session

_TICK_SECONDS = 0.5
_MOST_ERRORS = 6


class Console:
    """`describe` words a record as Snakemake would. Unless it `leads`, this adds only the ending."""

    def __init__(
        self, describe: Callable[[logging.LogRecord], str], leads: bool, quiet: Collection[str], colour: bool
    ) -> None:
        self._describe, self._leads, self._quiet, self._display = describe, leads, quiet, Display(colour)
        self._early: list[str] | None = []
        """Messages before the run. They are shown if none follows, as with `--report` or `--unlock`."""
        self._errors: list[str] = []
        self._interrupted = False
        self._failed_logs: list[str] = []
        self._counts: dict[str, int] = {}
        self._running: dict[int, tuple[str, list[str]]] = {}
        self._forecast: Forecast | None = None
        self._lock, self._ended = threading.Lock(), threading.Event()

    def open(self) -> None:
        """Before the Snakefile is read."""
        Session.opened = {}
        if self._leads:
            os.environ[logs.WATCHED] = "1"

    def take(self, record: Any) -> None:
        """One of Snakemake's messages."""
        event = getattr(record, "event", None)
        with self._lock:
            if event == "workflow_started":
                self._early = None
            elif event == "run_info":
                self._counts = {rule: count for rule, count in record.stats.items() if rule != "total"}
            elif event == "job_info":
                self._start(record)
            elif event == "job_finished" and self._forecast:
                self._running.pop(record.job_id, None)
                self._forecast.finish(record.job_id, record.created)
            elif record.levelno >= logging.ERROR:
                if not self._interrupted:  # the jobs that Ctrl-C ends have not failed
                    self._fail(record)
            elif record.levelno >= logging.WARNING or record.getMessage().startswith(
                ("Terminating", "Will exit")
            ):
                self._interrupted |= record.getMessage().startswith("Terminating")
                self._display.say(self._describe(record))
            elif self._early is not None and event is None:
                self._early.append(self._describe(record))

    def _start(self, record: Any) -> None:
        shown = not {"all", "progress"} & set(self._quiet)
        if self._forecast is None:
            seconds = {job: planned for one in _sessions() for job, planned in one.seconds.items()}
            self._forecast = Forecast(self._counts, seconds, record.created)
            if shown:
                self._display.say(f"Running {self._forecast.jobs:,} jobs.{_log_hint()}")
                threading.Thread(target=self._tick, daemon=True).start()
        self._forecast.start(record.jobid, record.rule_name, record.created)
        name = " ".join(filter(None, (record.rule_name, record.wildcards.get("experiment"))))
        self._running[record.jobid] = name, list(record.log)
        if shown:  # a short job may start and end between two ticks
            self._show(self._forecast, record.created)

    def _fail(self, record: Any) -> None:
        self._errors.append(self._describe(record))
        for job in getattr(record, "job_error_info", [vars(record)]):
            if job.get("jobid") in self._running:
                name, own_logs = self._running.pop(job["jobid"])
                self._failed_logs += own_logs
                self._display.say(f"{name} failed" + "".join(f"; see {log}" for log in own_logs[:1]))

    def _tick(self) -> None:
        while not self._ended.wait(_TICK_SECONDS):
            with self._lock:
                if self._forecast and not self._ended.is_set():
                    self._show(self._forecast, time.time())

    def _show(self, forecast: Forecast, now: float) -> None:
        left, elapsed = forecast.left(now), now - forecast.began
        text = f"{forecast.done:,} of {forecast.jobs:,} jobs"
        text += "" if left is None else f", about {duration(left)} left"
        if self._running:
            name, own_logs = next(iter(self._running.values()))  # the one that has run longest
            steps = [line for log in own_logs[:1] for line in logs.messages(log, "INFO")]
            text += f": {name}" + "".join(f" ({step})" for step in steps[-1:])
            text += f" and {len(self._running) - 1:,} more" * (len(self._running) > 1)
        self._display.show(0 if left is None else elapsed / (elapsed + left), text, elapsed)

    def close(self) -> None:
        """After Snakemake's last message."""
        with self._lock:
            self._ended.set()
            self._display.clear()
        os.environ.pop(logs.WATCHED, None)
        sessions = _sessions()
        dag = sessions[0].workflow.dag if sessions and sessions[0].workflow.scheduler else None
        if dag is not None and not any(True for _ in dag.needrun_jobs()):
            self._succeed(sessions)
        elif self._leads and (self._errors or self._forecast):
            errors = logs.mistakes(self._failed_logs) or list(dict.fromkeys(self._errors))[:_MOST_ERRORS]
            for text in errors:
                self._display.say(text)
            if self._forecast:
                self._display.say(f"Stopped. The same command goes on from here.{_log_hint()}")
        elif self._early and sessions and "all" not in self._quiet:
            self._display.say("\n".join(self._early))

    def _succeed(self, sessions: list[Session]) -> None:
        if "all" in self._quiet:
            return
        if self._forecast:
            self._display.say(f"Finished in {duration(time.time() - self._forecast.began)}.")
        elif self._leads:
            self._display.say("Nothing to be done: the results are up to date.")
        for session in sessions:
            for line in ending(session):
                print(line, flush=True)


def _sessions() -> list[Session]:
    return list(Session.opened.values())


def _log_hint() -> str:
    files = [file for session in _sessions()[:1] for file in session.workflow.logger_manager.get_logfile()]
    return "".join(f" Snakemake's log: {shortest(file)}" for file in files[:1])

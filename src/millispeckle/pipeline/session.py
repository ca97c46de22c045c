"""One call of the workflow: the plan that its jobs share, and what a killed call left behind."""

import contextlib
import shutil
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from millispeckle.config.workflow import WORK_FOLDER
from millispeckle.errors import InputError
from millispeckle.files.atomic import atomic_path
from millispeckle.pipeline.digests import digest
from millispeckle.pipeline.jobs import Plan, flat
from millispeckle.pipeline.layout import STATE_FOLDER
from millispeckle.pipeline.paths import safe_root
from millispeckle.pipeline.receipts import MARKERS, set_marker

_MOST_MISTAKES = 3


class Session:
    """Plans the jobs in the main process. A job on a cluster loads that plan, and reads no config."""

    def __init__(
        self, configfiles: Sequence[str | Path], overrides: Mapping[str, Any], default: Path, is_main: bool
    ) -> None:
        self._saved = (
            STATE_FOLDER / f"plan-{digest([str(path) for path in configfiles], repr(dict(overrides)))}.json"
        )
        self._began = time.time()
        self._lock: IO[str] | None = None
        if is_main or not self._saved.is_file():
            self.plan = _new_plan(configfiles, overrides, default, is_main)
        else:
            self.plan = Plan.from_json(self._saved.read_text(encoding="utf-8"))
        self.root = safe_root(self.plan.results)
        """The results folder, spelt as Snakemake can take it."""
        if not is_main:
            return
        for job in self.plan.jobs.values():
            if job.has_fixed_name:
                set_marker(Path(self.root, job.log), job.settings)
        if self._alone():
            self._clear_locks()
            self._save()

    def start(self) -> None:
        """Before the first job: share the plan, and remove the noisy frames that a killed call left."""
        self._save()
        results = Path(self.plan.results)
        waiting = {
            results / str(job.inputs["frames"])
            for job in self.plan.jobs.values()
            if "frames" in job.inputs and not (results / str(job.outputs["fits"])).exists()
        }
        for folder in self._work_folders():
            if folder.parent.name == "noisy":
                for path in folder.glob("*/*"):
                    if path not in waiting:
                        path.unlink(missing_ok=True)

    def tidy(self) -> None:
        """After the last job: remove the intermediate files of this config's earlier settings."""
        current = {
            Path(self.plan.results, *Path(flat(job.outputs)[0]).parts[:3]) for job in self.plan.jobs.values()
        }
        for folder in self._work_folders():
            if folder not in current:
                for path in (folder, *Path(self.plan.results, "logs").glob(f"*/{folder.name}*")):
                    shutil.rmtree(path) if path.is_dir() else path.unlink()

    def explain(self) -> None:
        """After a failure: repeat, below Snakemake's own messages, the mistakes that jobs found."""
        from millispeckle.pipeline.running import MISTAKE

        mistakes = []
        for log in Path(self.plan.results, "logs").rglob("*.log"):
            if log.stat().st_mtime >= self._began:
                _, found, message = log.read_text("utf-8", "replace").partition(f"\n{MISTAKE}")
                mistakes += [found + message] if found else []
        sys.stderr.writelines(list(dict.fromkeys(mistakes))[:_MOST_MISTAKES])

    def _work_folders(self) -> list[Path]:
        """Those under this config's names. Another config may share the results folder."""
        labels = {key.rpartition("-")[0] for key in self.plan.values("key")}
        folders = Path(self.plan.results, WORK_FOLDER).glob("*/*-*")
        return [folder for folder in folders if folder.name.rpartition("-")[0] in labels]

    def _save(self) -> None:
        with atomic_path(self._saved) as path:
            path.write_text(self.plan.to_json(), encoding="utf-8")

    def _alone(self) -> bool:
        """Whether no other call on these results is alive. The system drops our lock however we end."""
        try:
            import fcntl
        except ImportError:
            return False
        STATE_FOLDER.mkdir(parents=True, exist_ok=True)
        self._lock = (STATE_FOLDER / f"{digest(self.root)}.lock").open("w")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
        finally:
            with contextlib.suppress(OSError):  # a file system without locks
                fcntl.flock(self._lock, fcntl.LOCK_SH)
        return True

    def _clear_locks(self) -> None:
        """Remove the locks that a killed Snakemake holds on these results."""
        planned = {Path(self.root, path) for job in self.plan.jobs.values() for path in flat(job.outputs)}
        work = Path(self.root, WORK_FOLDER)
        for outputs in STATE_FOLDER.parent.glob("locks/*.output.lock"):
            inputs = outputs.with_name(outputs.name.replace("output", "input"))
            paths = [
                Path(line)
                for lock in filter(Path.exists, (inputs, outputs))
                for line in lock.read_text("utf-8", "replace").splitlines()
            ]
            # Another workflow may write beside our results, or read them. Its lock is not ours to clear.
            ours = (path in planned or any(map(path.is_relative_to, (work, MARKERS))) for path in paths)
            if paths and all(ours):
                inputs.unlink(missing_ok=True)
                outputs.unlink(missing_ok=True)


def _new_plan(
    configfiles: Sequence[str | Path], overrides: Mapping[str, Any], default: Path, check: bool
) -> Plan:
    from millispeckle.pipeline.planning import make_plan
    from millispeckle.preflight import workflow_config

    try:
        return make_plan(workflow_config(configfiles, overrides, default, headers=check))
    except InputError as error:
        raise SystemExit(f"error: {error}") from None

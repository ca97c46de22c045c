"""Keep Snakemake from the user's files in the results folder.

It deletes whatever lies at a job's outputs before the job, after a failure and on `--delete-all-output`.
Its hooks do not reach the last, nor a dry run, a module or `--no-hooks`. So its own methods are wrapped.
"""

import os
from collections.abc import Iterable
from functools import wraps
from pathlib import Path
from typing import Any

from millispeckle.config.workflow import WORK_FOLDER
from millispeckle.pipeline.marks import bears_our_marks
from millispeckle.pipeline.ownership import refusal
from millispeckle.pipeline.session import Session

_GUARD = "millispeckle_guard"


def guard_foreign_files(workflow: Any, file_class: Any) -> None:
    """Refuse a call that would cost the user a file, and never delete one that turns up later.

    `file_class` is that of Snakemake's files, which the library never imports.
    """
    if not hasattr(workflow, _GUARD):  # each module, and each `use rule`, comes by here
        setattr(workflow, _GUARD, _Guard(workflow))
    _guard_removal(file_class)


class _Guard:
    def __init__(self, workflow: Any) -> None:
        self._workflow, self._build_dag = workflow, workflow._build_dag
        self._sessions: dict[str, Session | None] = {}
        workflow._build_dag = self._build_and_check

    def _build_and_check(self) -> None:
        self._build_dag()
        dag, clean = self._workflow.dag, self._workflow.dag.clean

        async def check_and_clean(only_temp: bool = False, dryrun: bool = False) -> None:
            outputs = [file for job in dag.jobs for file in job.output]
            await self._check(file for file in outputs if not only_temp or file.flags.get("temp"))
            await clean(only_temp=only_temp, dryrun=dryrun)

        dag.clean = check_and_clean
        if self._workflow.executor_plugin and self._workflow.is_main_process:
            files = [file for job in dag.needrun_jobs() for file in (*job.output, *job.log)]
            self._workflow.async_run(self._check(files))
            for session in Session.opened.values():
                session.claim()

    async def _check(self, files: Iterable[Any]) -> None:
        local: dict[Session, list[str]] = {}
        found: list[str | Path] = []
        for file in files:
            if session := self._session(file.rule):
                if not file.is_storage:
                    local.setdefault(session, []).append(str(file))
                elif await _is_foreign_in_storage(file):
                    found.append(file.storage_object.print_query)
        for session, paths in local.items():
            found += [Path(session.plan.named, name) for name in session.folder.in_the_way(paths)]
        if found:
            for session in Session.opened.values():
                session.withdraw()
            raise SystemExit(f"error: {refusal(found)}")

    def _session(self, rule: Any) -> Session | None:
        """None for a rule of the user's own, whose files are theirs to replace."""
        if rule.name not in self._sessions:
            jobs = [job for job in self._workflow.dag.jobs if job.rule is rule][:1]
            owners = (one for one in Session.opened.values() for job in jobs if one.owns(job))
            self._sessions[rule.name] = next(owners, None)
        return self._sessions[rule.name]

    def spares(self, file: Any) -> bool:
        session = self._session(file.rule)
        return session is not None and session.folder.is_foreign(str(file))


def _guard_removal(file_class: Any) -> None:
    """All of Snakemake's deletions of a job's files pass through one method."""
    remove = file_class.remove
    if hasattr(remove, _GUARD):
        return

    @wraps(remove)
    async def remove_own(file: Any, *args: Any, **options: Any) -> None:
        guard = getattr(file.rule.workflow, _GUARD, None) if file.rule else None
        if not (guard and guard.spares(file)):
            await remove(file, *args, **options)

    setattr(remove_own, _GUARD, True)
    file_class.remove = remove_own


async def _is_foreign_in_storage(file: Any) -> bool:
    """Judged from a copy. Intermediate files are too large to fetch for that."""
    copy = Path(file)
    if WORK_FOLDER in copy.parts or not await file.exists_in_storage():
        return False
    was_there = os.path.lexists(copy)
    await file.storage_object.managed_retrieve()
    try:
        return not (copy.is_file() and bears_our_marks(copy, Path(copy.name), lambda: True))
    except OSError:
        return True
    finally:
        if not was_there:
            await file.remove(remove_non_empty_dir=True, only_local=True)

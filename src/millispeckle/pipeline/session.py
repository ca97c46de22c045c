"""One call of Snakemake on one config: its plan, the files that its rules take, and its hooks."""

import contextlib
import os
import re
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from millispeckle.config.document import COMMAND_LINE, Document
from millispeckle.config.unstated import needs_survey
from millispeckle.config.workflow import Config
from millispeckle.errors import InputError
from millispeckle.files.atomic import atomic_path
from millispeckle.pipeline import locks, logs, tidying
from millispeckle.pipeline.digests import digest
from millispeckle.pipeline.ownership import Folder, refusal
from millispeckle.pipeline.paths import STATE_FOLDER, inert, is_inert, shortest
from millispeckle.pipeline.plan import Plan, Wildcards
from millispeckle.pipeline.settings import write_settings

_WORKFLOW_LEVEL = 3  # of a path variable. Those of a module's user have a lower one, and win.
_DEFAULT_RATE = (100, 1)  # jobs, in so many seconds


class Session:
    """`workflow` is Snakemake's own, which the library uses but never imports."""

    opened: ClassVar[dict[str, "Session"]] = {}
    """Those of the current workflow, which may hold this one as several modules."""

    @classmethod
    def open(cls, workflow: Any, config: Mapping[str, Any]) -> "Session":
        """Each `use rule` reads the Snakefile again, and gets the same session."""
        # Each output is written under another name and then moved, so none needs HDF5's locks. They fail on
        # some file systems, and where h5py and netCDF4 share the library. Jobs inherit this.
        os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
        module = workflow.modifier.namespace
        files = [] if module else [str(path) for path in workflow.overwrite_configfiles]
        overrides = dict(config if module else workflow.config_settings.config)
        overrides.pop("pathvars", None)
        key = digest(module, files, repr(overrides))
        cls.opened = {name: item for name, item in cls.opened.items() if item.workflow is workflow}
        if key not in cls.opened:
            cls.opened[key] = cls(workflow, files, overrides, STATE_FOLDER / f"plan-{key}.json")
        return cls.opened[key]

    def __init__(self, workflow: Any, files: list[str], overrides: dict[str, Any], saved: Path) -> None:
        self.workflow, self._saved, self._began = workflow, saved, time.time()
        self._stored: dict[str, Any] = {}
        self._data: dict[str, list[Any]] = {}
        self._settings: dict[tuple[str, str], str] = {}
        self._settings_files: set[str] = set()
        self._made: list[Path] = []
        self._is_dry_run = workflow.output_settings.dryrun
        self.held = contextlib.ExitStack()
        """Open for as long as the run is alive."""
        self.warnings: list[str] = []
        """What the check of the config found."""
        self.seconds: dict[int, tuple[str, float]] = {}
        """Each job's rule and how long it should take, by its id, once the run has started."""
        # A job on a cluster reads the Snakefile anew. By then the user may have edited the config.
        if saved.is_file() and not workflow.is_main_process:
            self.plan = Plan.from_json(saved.read_text(encoding="utf-8"))
        else:
            self.plan = self._new_plan(files, overrides)
        self.folder = Folder(self.plan.results)
        if workflow.is_main_process:
            # Any links are made now, before Snakemake lists their folder once and for all.
            self._data = {path: self._as_inputs(path, found) for path, found in self.plan.data().items()}
            announced, self._alone = locks.announce(self.plan.results)
            self.held.push(announced)
            if self._alone:
                locks.clear_dead_locks(self.plan.results, [*self.plan.products(), "report.html"])
                self._save()

    def _new_plan(self, files: list[str], overrides: dict[str, Any]) -> Plan:
        from millispeckle.pipeline.planning import make_plan
        from millispeckle.pipeline.storage import retrieved
        from millispeckle.preflight import print_warning, workflow_config

        workflow, module = self.workflow, self.workflow.modifier.namespace
        prefixed, given, folders = workflow.modifier.path_modifier.replace_prefix, workflow.pathvars, []

        def adapt(config: Config, documents: list[Document]) -> Config:
            is_ours = "results" in config.model_fields_set and given.level["results"] >= _WORKFLOW_LEVEL
            folders.append(config.results if is_ours else given.apply("<results>"))
            config, self._stored = retrieved(config, [item.folder for item in documents], workflow)
            return config.replace(results=prefixed(folders[0]))

        def warn(text: str) -> None:
            self.warnings.append(text)
            print_warning(text)

        def complete(config: Config) -> Config:
            if not any(map(needs_survey, config.experiments.values())):
                return config
            from millispeckle.pipeline.surveys import surveyed  # it loads the whole fit

            return surveyed(config, warn)

        # A module's config is whole, where `--config` only overrides.
        is_whole = (
            module and "experiments" in overrides and ("wavefronts" in overrides or _has_psf(overrides))
        )
        default = None if is_whole else Path(str(workflow.current_basedir), "config.yaml")
        try:
            config = workflow_config(
                files,
                overrides,
                default,
                headers=workflow.is_main_process,
                adapt=adapt,
                complete=complete,
                warn=warn,
            )
            if not is_inert(folders[0]):
                Path(folders[0]).mkdir(parents=True, exist_ok=True)
            # Blocks that went to a storage would not lie beside the file that refers to them.
            read_whole = bool(workflow.storage_settings.default_storage_provider)
            root = inert(str(Path.cwd()) if folders[0] == "." else folders[0])  # Snakemake warns of each ./
            return make_plan(config, root, prefixed(root), read_whole)
        except InputError as error:
            raise SystemExit(f"error: {error}") from None
        except SystemExit as error:
            source = f"the config of the module '{module}'" if module else COMMAND_LINE
            raise SystemExit(str(error).replace(f"{COMMAND_LINE}: ", f"{source}: ")) from None

    def _save(self) -> None:
        with atomic_path(self._saved) as path:
            path.write_text(self.plan.to_json(), encoding="utf-8")

    def settings_file(self, stage: str, wildcards: Wildcards) -> str:
        """That of a job, written if it is new. A dry run writes it outside the results."""
        key = self.plan.stage(stage, wildcards)
        if key not in self._settings:
            path = self.plan.settings_path(*key)
            if self.workflow.is_main_process and not path.exists():
                path = STATE_FOLDER.joinpath("new-settings", *key, path.name) if self._is_dry_run else path
                self._made += [each for each in (*reversed(path.parents), path) if not each.exists()]
                try:
                    write_settings(path, self.plan.of(stage, wildcards))
                except (FileExistsError, NotADirectoryError):
                    names = self.folder.in_the_way([path]) or [Path()]
                    raise SystemExit(f"error: {refusal([Path(self.plan.named, names[0])])}") from None
            self._settings[key] = str(path)
            self._settings_files.add(str(path))
        return self._settings[key]

    def owns(self, job: Any) -> bool:
        """Whether it is a job of our rules on this config."""
        return bool(job.rule.script) and str(job.input.get("settings")) in self._settings_files

    def claim(self) -> None:
        """Before any file is replaced, or reported as this config's."""
        if not (self._is_dry_run or locks.claim(self.plan.results, self.held)):
            raise SystemExit(
                f"error: results: a run that was started in another folder is writing to {self.plan.named}; "
                "wait for it, or set `results` to another place"
            )

    def withdraw(self) -> None:
        """After a refusal: take back the settings files that this call wrote, and their folders."""
        for path in reversed(self._made) if self._alone else ():
            with contextlib.suppress(OSError):
                path.rmdir() if path.is_dir() else path.unlink()

    def data_files(self, stage: str, wildcards: Wildcards) -> list[Any]:
        """The user's files that a job reads: by their paths, or as objects of a storage plugin."""
        return [file for path in self.plan.of(stage, wildcards)["data"] for file in self._data.get(path, ())]

    def _as_inputs(self, path: str, files: list[str]) -> list[Any]:
        if path in self._stored and is_inert(self._stored[path]):
            return [self._stored[path]]
        # Snakemake fails a job whose input is dated in the future. The settings file follows those too.
        return [inert(shortest(file)) for file in files if Path(file).stat().st_mtime <= time.time()]

    def start(self) -> None:
        """Before the first job."""
        workflow, jobs = self.workflow, list(self.workflow.dag.needrun_jobs())
        typed = [
            *map(shortest, workflow.overwrite_configfiles),
            *(workflow.config_settings.config_args or ()),
        ]
        if not workflow.local_exec and (
            found := [text for text in typed if re.search("[$`]|'.*[;&|<>]", text)]
        ):
            raise SystemExit(
                f"error: a cluster's executor would hand {found[0]} to a shell; "
                "write the value in a config file, whose own path holds no $, ` or '"
            )
        self._save()
        if self._alone:
            tidying.remove_noisy_frames(self.plan, {str(path) for job in jobs for path in job.input})
        for job in jobs:
            if self.owns(job):
                rule = job.params.work.partition(".")[2]
                self.seconds[job.jobid] = job.rule.name, self.plan.cost(rule, job.wildcards).seconds
        # Under any limit of rate, each job that ends leaves a timer that wakes the scheduler every second
        # from then on, so its time grows with the square of the jobs. No option lifts the default limit.
        limiter = getattr(workflow.scheduler, "job_rate_limiter", None)
        if limiter is not None and (limiter.max_jobs, limiter.timespan) == _DEFAULT_RATE:
            workflow.scheduler.job_rate_limiter = None

    def tidy(self) -> None:
        """After the last job."""
        tidying.remove_outdated(self.plan)

    def explain(self) -> None:
        """After a failure: repeat, below Snakemake's own messages, the mistakes that jobs found."""
        if not logs.is_watched():
            written = Path(self.plan.results, "logs").rglob("*.log")
            for mistake in logs.mistakes(log for log in written if log.stat().st_mtime >= self._began):
                print(mistake, file=sys.stderr)


def _has_psf(config: Mapping[str, Any]) -> bool:
    """Whether it has frames that need no `wavefronts`."""
    experiments = config["experiments"].values() if isinstance(config["experiments"], Mapping) else ()
    return any(
        isinstance(keys, Mapping) and keys.get("psf") for keys in (config.get("defaults"), *experiments)
    )

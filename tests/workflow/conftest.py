import copy
import os
import runpy
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import pytest
import xarray as xr
import yaml
from snakemake.cli import args_to_api, parse_args
from snakemake.parser import parse

from millispeckle.config.loading import load_config
from millispeckle.pipeline.planning import make_plan
from millispeckle.pipeline.running import run
from millispeckle.pipeline.session import Session

ROOT = Path(__file__).resolve().parents[2]

SMALL = {
    "wavefronts": "screens",
    "wavelength_nm": 1100,
    "star_flux": 1e5,
    "pupil": {"pixels": 24},
    "coronagraph": "perfect",
    "camera": {"sampling": 2, "pixels": 13},
    "aberration": {"modes": [{"zernike": {"first": 5, "last": 7}}], "truth": [0.05, -0.03, 0.02]},
    "sources": [{"x": 0, "y": -2, "flux": 50}],
    "realizations": 3,
}
PAPER = {"physics": "paper", "noise": "gaussian", "weights": "truth", "estimators": ["linear"]}

_TRANSLATED = {}


@cache
def parsed(*options):
    """Reading its options and its Snakefiles is most of what a small call of Snakemake takes."""
    return parse_args([*options, "--cores", "1", "--scheduler", "greedy", "--quiet", "all"])


def translated(snakefile, workflow, linemap, rulecount):
    key = str(snakefile.get_path_or_uri(secret_free=True)), rulecount
    if key not in _TRANSLATED:
        _TRANSLATED[key] = parse(snakefile, workflow, linemap=linemap, rulecount=rulecount), linemap
    result, lines = _TRANSLATED[key]
    linemap.update(lines)
    return result


class Project:
    """A folder with a config, for Snakemake as a command or, to save the start-ups, in this process."""

    paper = PAPER

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.snakefile = ROOT / "Snakefile"
        self.config, self.results = self.folder / "mine.yaml", self.folder / "results"

    def write(self, experiments, screens=None, defaults=SMALL, **top):
        screens = screens or {"synthetic": {"frames": 200}}
        keys = {"results": "results", "wavefronts": {"screens": screens}, "defaults": defaults, **top}
        text = yaml.safe_dump({**keys, "experiments": experiments}, allow_unicode=True, sort_keys=False)
        self.config.write_text(text, encoding="utf-8")
        return self

    def plan(self):
        return make_plan(load_config(self.config), str(self.results), str(self.results))

    def run(self, *options, cwd=None, pretend=False):
        """Snakemake and its jobs in this process. Returns the jobs that ran, or that a dry run lists.

        With `pretend`, a job only writes some text into its outputs.
        """
        ran, errors = [], []

        def evaluate(script, edit=False):
            names = ("input", "output", "params", "wildcards", "log", "config")
            job = SimpleNamespace(rule=script.rulename, **{name: getattr(script, name) for name in names})
            ran.append(job)
            try:
                if pretend:
                    run(lambda *_, **__: [Path(path).write_text(uuid4().hex) for path in job.output], job)
                else:
                    runpy.run_path(script.local_path, {"snakemake": job})
            except BaseException as error:
                errors.append(error)
                raise RuntimeError from error

        def listed(job, **_):
            if job.rule.script and "--dry-run" in options:
                ran.append(SimpleNamespace(rule=job.rule.name, wildcards=job.wildcards, input=job.input))

        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(cwd or self.folder)
            patch.setattr("snakemake.script.ScriptBase.evaluate", evaluate)
            patch.setattr("snakemake.workflow.parse", translated)
            patch.setattr("snakemake.jobs.Job.log_info", listed)
            patch.setattr("millispeckle.preflight._check_experiment", lambda *_: None)
            patch.setattr("snakemake.executors.touch.Executor.SLEEPING_TIME", 0.01)
            handler = signal.getsignal(signal.SIGTERM)
            try:
                parser, arguments = parsed(*map(str, options), "--snakefile", str(self.snakefile))
                arguments = copy.copy(arguments)
                arguments.configfile = [self.config]
                succeeded = args_to_api(arguments, parser)
            finally:
                signal.signal(signal.SIGTERM, handler)
                for session in Session.opened.values():
                    session.held.close()
        if errors:
            raise errors[0]
        assert succeeded
        return ran

    def compute(self, *rules):
        """Run what the outputs of `rules` (by default the summaries) lack, and keep temporary files."""
        return self.run("--notemp", "--until", *(rules or ["aggregate"]))

    def log(self, rule):
        return next(self.results.glob(f"logs/{rule}/**/*.log")).read_text(encoding="utf-8")

    def result(self, name, file="summary.nc"):
        return xr.load_dataset(self.results / name / file)

    def command(self, *options, cores=1):
        snakemake = [sys.executable, "-m", "snakemake", "--configfile", str(self.config)]
        return [*snakemake, "--cores", str(cores), "--snakefile", str(self.snakefile), *map(str, options)]

    def snakemake(self, *options, cores=1, cwd=None, fails=False, **environment):
        """Run Snakemake, and return all that it printed."""
        done = subprocess.run(
            self.command(*options, cores=cores),
            cwd=cwd or self.folder,
            env=os.environ | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=900,
        )
        assert bool(done.returncode) == fails, done.stdout
        return done.stdout


@pytest.fixture(scope="session")
def new_project(tmp_path_factory):
    return lambda name="project": Project(tmp_path_factory.mktemp("workflow") / name)


@pytest.fixture
def project(new_project):
    return new_project()


@pytest.fixture(scope="session")
def assert_same_fits():
    def check(found, expected, sigmas=1e-6):
        """Estimates agree to a share of their error bars, and so do the error bars."""
        for name in ("estimate", "sigma"):
            difference = abs(found[name] - expected[name]) / expected["sigma"]
            assert difference.count() == expected["estimate"].count() > 0
            assert difference.max() <= sigmas

    return check

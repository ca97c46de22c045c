"""What a change reruns, and what jobs ask for, read off the plan."""

import ast
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from millispeckle.config.loading import load_config
from millispeckle.pipeline import costs, digests
from millispeckle.pipeline.jobs import Plan
from millispeckle.pipeline.planning import make_plan
from millispeckle.pipeline.scheduling import drop_default_rate_limit
from millispeckle.wavefronts.synthetic import aeos_screens

PRESENTATION = {"tabulate", "draw", "report", "export_aberration"}
MONTE_CARLO = {"fan_out", "estimate", "aggregate"}
SIMULATION = {"synthesise", "diagnose", "factor", *MONTE_CARLO}


def changed(before, after):
    """The rules with a job that is new, or has other settings or inputs."""
    return {
        job.rule for path, job in after.jobs.items() if not same(job, before.jobs.get(path))
    } - PRESENTATION


def same(job, other):
    return other is not None and (job.settings, job.inputs) == (other.settings, other.inputs)


@pytest.mark.parametrize(
    ("change", "rules"),
    [
        ({"star_flux": 1e5}, set()),
        ({"realizations": 9}, MONTE_CARLO),
        ({"estimators": ["linear", "reduced"]}, {"factor", *MONTE_CARLO}),
        ({"fit_sources": [{"x": 1, "y": 1}]}, {"factor", *MONTE_CARLO}),
        ({"scan": {"step": 1}}, {"scan", "gather_scans", "aggregate"}),
        ({"star_flux": 2e5}, SIMULATION),
        ({"first_frame": 5}, {"ingest", *SIMULATION}),
    ],
)
def test_a_setting_reruns_only_what_depends_on_it(project, change, rules):
    before = project.write({"one": project.paper, "other": {}}).plan()
    after = project.write({"one": project.paper | change, "other": {}}).plan()
    assert changed(before, after) == rules
    assert all(
        same(job, after.jobs[path])
        for path, job in before.jobs.items()
        if job.settings.get("name") == "other"
    )


def test_files_and_the_seed_rerun_only_what_depends_on_them(project):
    screens, mask = project.folder / "screens.npy", project.folder / "truth.npy"
    np.save(screens, aeos_screens(20, 24, 0))
    np.save(mask, np.random.default_rng(0).normal(0, 0.01, (24, 24)))
    truth = {"aberration": {"truth": {"path": "truth.npy", "units": "rad"}}}

    def plan(**top):
        return project.write(
            {"one": project.paper | truth}, {"path": "screens.npy", "units": "rad"}, **top
        ).plan()

    first = plan()
    assert changed(first, plan(seed=2)) == {"diagnose", *MONTE_CARLO}
    os.utime(screens, (0, 0))
    assert changed(first, plan()) == set()
    np.save(mask, 2 * np.load(mask))
    assert changed(first, plan()) == SIMULATION
    np.save(screens, aeos_screens(20, 24, 1))
    assert changed(first, plan()) == {"ingest", *SIMULATION}


def test_a_large_file_is_followed_without_reading_it(tmp_path):
    path = tmp_path / "large.npy"
    path.write_bytes(bytes(2**21))
    before = digests.files_digest([str(path)])
    os.utime(path, (0, 0))
    assert digests.files_digest([str(path)]) != before


@pytest.mark.parametrize(
    ("stage", "follows", "ignores"),
    [
        ("ingest", {"wavefronts", "files"}, {"simulation", "fit", "statistics", "figures", "report"}),
        (
            "synthesise",
            {"simulation", "model", "optics"},
            {"fit", "search", "statistics", "figures", "report"},
        ),
        ("estimate", {"fit", "solver", "model", "optics"}, {"figures", "report", "cli", "search"}),
        ("draw", {"figures"}, set()),
    ],
)
def test_a_stage_follows_only_the_code_that_it_uses(stage, follows, ignores):
    parts = {
        path.relative_to(digests._PACKAGE).parts[0] for path in digests.sources(f"pipeline.stages.{stage}")
    }
    assert follows <= parts
    assert not ignores & parts


def test_a_change_to_the_statistics_reruns_no_fit():
    followed = {path.name for path in digests.sources("pipeline.stages.estimate")}
    assert "monte_carlo.py" not in followed
    assert "monte_carlo.py" in {path.name for path in digests.sources("pipeline.stages.aggregate")}


def test_the_library_never_imports_snakemake():
    modules = [path for path in digests._PACKAGE.rglob("*.py") if "_bundle" not in path.parts]
    imported = {
        name for path in modules for name in digests._imports(ast.parse(path.read_bytes()).body, path)
    }
    assert "numpy" in imported
    assert not any(name.startswith("snakemake") for name in imported)


@pytest.mark.parametrize(("options", "kept"), [([], False), (["--max-jobs-per-timespan", "5/1s"], True)])
def test_only_snakemakes_default_rate_limit_is_dropped(options, kept):
    from snakemake.cli import get_argument_parser
    from snakemake.scheduling.job_scheduler import JobRateLimiter

    limit = get_argument_parser().parse_args(options).max_jobs_per_timespan
    drop_default_rate_limit(scheduler := SimpleNamespace(job_rate_limiter=JobRateLimiter(limit)))
    assert (scheduler.job_rate_limiter is not None) == kept


@pytest.mark.parametrize(("module", "collects"), [("config.experiment", True), ("pipeline.running", False)])
def test_only_our_own_jobs_pause_the_collector(module, collects):
    script = f"snakemake = 1; import gc, millispeckle.{module}; print(gc.isenabled()); "
    script += "millispeckle.process.begin_work(); print(gc.isenabled())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [
        str(collects),
        "True",
    ]


def test_the_default_config_holds_the_papers_experiments(repository, tmp_path):
    config = load_config(repository / "config.yaml", {"results": str(tmp_path)})
    assert list(config.experiments) == ["exp1", "exp2", "exp3_far", "exp3_near", "full_physics"]
    assert config.experiments["exp3_far"].sources[0].x * 3.2 == pytest.approx(7)
    plan = make_plan(config)
    assert len(plan.outputs("ingest")) == 2
    assert max(job.cost.mem_mb(1) for job in plan.jobs.values()) <= 1024
    assert Plan.from_json(plan.to_json()).to_json().count("exp1") == plan.to_json().count("exp1")


def test_batches_shrink_and_resources_grow_with_the_sequence(project):
    def batch(frames):
        keys = {"one": {**project.paper, "realizations": 2000}}
        plan = project.write(keys, {"synthetic": {"frames": frames}}, defaults={}).plan()
        job = next(job for job in plan.jobs.values() if job.rule == "fan_out")
        assert int(job.wildcards["stop"]) * frames * 27**2 * 4 <= costs.BATCH_BYTES
        return int(job.wildcards["stop"]), next(iter(plan.jobs.values())).cost

    (many, short), (few, long) = batch(1000), batch(16_000)
    assert many > 10 * few
    assert long.runtime(1) > short.runtime(1)
    assert (long.mem_mb(2), long.runtime(3)) == (2 * long.mem_mb(1), 4 * long.runtime(1))


def test_an_hour_of_frames_is_cut_into_jobs_of_under_a_gibibyte(project):
    keys = {"hour": {"realizations": 1, "pupil": {"pixels": 80}, "camera": {"pixels": 27}}}
    plan = project.write(keys, {"synthetic": {"frames": 3_600_000}}).plan()
    assert len(plan.values("block")) == len(plan.outputs("ingest_block")) == 180
    assert len(plan.values("round")) == 7
    assert not plan.outputs("fan_out")
    assert max(job.cost.mem_mb(1) for job in plan.jobs.values()) <= 1024

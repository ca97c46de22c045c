"""What each stage follows, and what jobs ask for, read off the plan."""

import os
import subprocess
import sys

import grimp
import pytest

from millispeckle.config.loading import load_config
from millispeckle.pipeline import costs, digests
from millispeckle.pipeline.plan import Plan
from millispeckle.pipeline.planning import make_plan
from millispeckle.pipeline.session import Session


def test_a_large_file_is_followed_without_reading_it(tmp_path):
    path = tmp_path / "large.npy"
    path.write_bytes(bytes(2**21))
    before = digests.files_digest([str(path)])
    os.utime(path, (0, 0))
    assert digests.files_digest([str(path)]) != before


@pytest.mark.parametrize(
    ("tier", "modules", "ignores"),
    [
        ("reading", ["ingest", "calibrate"], {"simulation", "fit", "statistics", "figures", "report"}),
        ("simulating", ["synthesise", "diagnose", "fan_out"], {"fit", "search", "statistics", "figures"}),
        ("fitting", ["estimate", "theory", "split_fit"], {"search", "monte_carlo.py", "figures", "cli"}),
        ("searching", ["scan", "align", "alone"], {"monte_carlo.py", "figures", "report"}),
        (
            "comparing",
            ["aggregate", "gather_scans", "forecast", "sweep", "tabulate", "inject", "export_correction"],
            {"figures", "report"},
        ),
        ("presenting", ["draw", "report"], {"cli"}),
    ],
)
def test_a_stage_follows_all_the_code_that_it_imports_and_none_of_later_stages(
    imports, tier, modules, ignores
):
    for module in modules:
        followed = {path.relative_to(digests.PACKAGE) for path in digests.sources(tier, module)}
        names = {
            ".".join(("millispeckle", *path.with_suffix("").parts)).removesuffix(".__init__")
            for path in followed
        }
        used, waiting = set(), [f"millispeckle.pipeline.stages.{module}"]
        while waiting:
            name = waiting.pop()
            # A fit's jobs name these, which only a search and frames with no record reach.
            unreached = tier == "fitting" and (".search" in name or name.endswith(".alone"))
            if name not in used and name != "millispeckle" and not unreached:
                used.add(name)
                waiting += imports.find_modules_directly_imported_by(name)
        assert used <= names, module
        assert not any(
            ignores & {path.parts[0], path.name}
            for path in followed
            if path.parts[0] not in ("config", "model", "solver")
        )


@pytest.fixture(scope="module")
def imports():
    return grimp.build_graph("millispeckle", exclude_type_checking_imports=True, cache_dir=None)


@pytest.mark.parametrize(("options", "kept"), [([], False), (["--max-jobs-per-timespan", "50/10ms"], True)])
def test_only_snakemakes_default_rate_limit_is_dropped(project, options, kept):
    project.write({"one": {}}).run("--until", "ingest", *options, pretend=True)
    (session,) = Session.opened.values()
    assert (session.workflow.scheduler.job_rate_limiter is not None) == kept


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
    assert [name for name in config.experiments if "/" not in name] == [
        "exp1",
        "exp2",
        "exp3_far",
        "exp3_near",
        "full_physics",
    ]
    assert config.experiments["exp3_far"].sources[0].x * 3.2 == pytest.approx(7)
    plan = make_plan(config, str(tmp_path), str(tmp_path))
    assert len(plan.settings["ingest"]) == 2
    assert plan.settings["sweep"]["variance"]["files"] == ["exp2/summary.nc", "exp1/summary.nc"]
    assert Plan.from_json(plan.to_json()) == plan
    for name, batches in plan.cuts["fit"].items():
        for first, stop, estimators in batches:
            wildcards = {"experiment": name, "estimators": "+".join(estimators), "first": first, "stop": stop}
            assert plan.cost("estimate", wildcards).mem_mb(1) <= 1024


def test_batches_shrink_and_resources_grow_with_the_sequence(project):
    def batch(frames):
        keys = {"one": {**project.paper, "realizations": 2000}}
        plan = project.write(keys, {"synthetic": {"frames": frames}}, defaults={}).plan()
        size = plan.cuts["fit"]["one"][0].stop
        assert size * frames * 27**2 * 4 <= costs.BATCH_BYTES
        return size, plan.cost("ingest", {"sequence": plan.experiments["one"].sequence})

    (many, short), (few, long) = batch(1000), batch(16_000)
    assert many > 10 * few
    assert long.runtime(1) > short.runtime(1)
    assert (long.mem_mb(2), long.runtime(3)) == (2 * long.mem_mb(1), 4 * long.runtime(1))


def test_an_hour_of_frames_is_cut_into_jobs_of_under_a_gibibyte(project):
    keys = {"hour": {"realizations": 1, "pupil": {"pixels": 80}, "camera": {"pixels": 27}}}
    plan = project.write(keys, {"synthetic": {"frames": 3_600_000}}).plan()
    own = plan.experiments["hour"]
    assert own.blocks == len(plan.cuts["ingest"][own.sequence]) == 180
    assert own.rounds("exact") == 7
    wildcards = {"estimator": "exact", "estimators": "exact", "first": "0", "stop": "1"}
    for rule in ("ingest_block", "synthesise", "bound", "sum_block", "finish_fit", "aggregate"):
        assert own.cost(rule, wildcards).mem_mb(1) <= 1024

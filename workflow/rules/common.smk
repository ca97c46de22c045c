# The functions that the rules share. A `stage` is one rule, or several that have the same settings.

import re

from snakemake.io import is_flagged

from millispeckle.pipeline.plan import caption_file


def one_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


wildcard_constraints:
    experiment=one_of(plan.names()),
    sequence=one_of(plan.settings["ingest"]),
    ring=r"\d+",
    level=r"\d+",
    estimator=r"[a-z]+",
    estimators=r"[a-z]+(?:[+][a-z]+)*",
    first=r"\d+",
    stop=r"\d+",
    realization=r"\d+",
    round=r"\d+",
    block=r"\d+",


def settings(stage, **fixed):
    """A job's own. Its `experiment` holds only the keys that bear on the stage."""
    return lambda wildcards: plan.parameters(stage, fixed or wildcards)


def settings_file(stage, **fixed):
    """<results>/_settings/{stage}/{experiment}/*.json: new whenever settings, data or library change."""
    return lambda wildcards: local(session.settings_file(stage, fixed or wildcards))


def user_files(stage, **fixed):
    """The files that the stage's part of the config names: telemetry, frames, darks, masks and so on."""
    return lambda wildcards: [
        file if is_flagged(file, "storage_object") else local(file)
        for file in session.data_files(stage, fixed or wildcards)
    ]


def needs(rule):
    """From the job's frames, pixels and unknowns. They double on each retry."""
    return {
        "mem_mb": lambda wildcards, attempt: plan.cost(rule, wildcards).mem_mb(attempt),
        "mem_mb_per_cpu": 0,  # or Slurm's executor would prefer a site's default to `mem_mb`
        "runtime": lambda wildcards, attempt: plan.cost(rule, wildcards).runtime(attempt),
    }


def gathered(stage):
    """The results of other experiments that a job sets side by side."""
    return lambda wildcards: [f"<results>/{file}" for file in plan.of(stage, wildcards)["files"]]


def observed(wildcards):
    return f"<results>/_work/observed/{plan.sharer('calibrate', wildcards.experiment)}/frames.nc"


def expected(wildcards):
    return f"<results>/_work/expected/{plan.sharer('synthesise', wildcards.experiment)}/frames.nc"


def wavefronts(wildcards):
    """None for frames that have no sensor's record."""
    sequence = plan.owner(wildcards).sequence
    return f"<results>/_work/wavefronts/{sequence}/phase.nc" if sequence else []


def recording(wildcards):
    """The wavefronts, with observed or noise-free frames. An imperfect sensor has no such common frames."""
    experiment, files = plan.owner(wildcards).experiment, {"wavefronts": wavefronts(wildcards)}
    if experiment.observed:
        files["observed"] = observed(wildcards)
    elif not experiment.sensor:
        files["expected"] = expected(wildcards)
    return files


def each_part(stage, pattern):
    """`pattern` for each block of frames, or each batch of realizations, that the stage is cut into."""
    return lambda wildcards: [
        pattern.format(**wildcards, first=first, stop=stop, estimators="+".join(estimators))
        for first, stop, estimators in plan.parts(stage, wildcards)
    ]


def noisy_frames(wildcards):
    if plan.owner(wildcards).experiment.observed:
        return []
    return "<results>/_work/noisy/{experiment}/{estimators}/{first}-{stop}.nc"


def theory(wildcards, estimators, factored):
    """The one file of those of a batch's estimators that share a factor, or of those that do not."""
    own, sharer = plan.owner(wildcards), plan.sharer("theory", wildcards.experiment)
    names = "+".join(name for name in estimators if (name in own.factored) == factored)
    return [f"<results>/_work/{'factors' if factored else 'bounds'}/{sharer}/{names}.nc"] if names else []


def factors(wildcards):
    return theory(wildcards, wildcards.estimators.split("+"), True)


def theories(wildcards):
    """Each estimator's analytic covariance, where the truth is known and is the same for all."""
    experiment = plan.owner(wildcards).experiment
    if experiment.observed or experiment.sensor:
        return []
    groups = sorted({tuple(estimators) for _, _, estimators in plan.parts("fit", wildcards)})
    files = (file for group in groups for kind in (True, False) for file in theory(wildcards, group, kind))
    return list(dict.fromkeys(files))


def fits(wildcards):
    """In batches; or one by one, where a fit is split into blocks of time. The search's goes first."""
    own = plan.owner(wildcards)
    name = "{first}" if own.blocks > 1 else "{first}-{stop}"
    parts = each_part("fit", f"<results>/_work/fits/{{experiment}}/{{estimators}}/{name}.nc")(wildcards)
    return ["<results>/_work/scans/{experiment}/0-1.fit.nc"] * own.search_is_fit + parts


def injections(wildcards):
    injection = plan.owner(wildcards).experiment.injection
    pattern = "<results>/_work/injections/{{experiment}}/{ring}-{level}.nc"
    return expand(pattern, ring=range(injection.rings), level=range(len(injection.sigmas)))


def last_request(wildcards):
    """What the round before asks of this one's blocks."""
    before = int(wildcards["round"]) - 1
    name = f"round{before}" if before >= 0 else "start"
    return f"<results>/_work/blocks/{{experiment}}/{{estimator}}/{{realization}}/{name}-request.nc"


def block_sums(wildcards):
    return expand(
        "<results>/_work/blocks/{experiment}/{estimator}/{realization}/round{round}-block{block}.nc",
        block=range(plan.owner(wildcards).blocks),
        allow_missing=True,
    )


def rounds_so_far(wildcards):
    """The start of a split fit or search, and the totals of the rounds before this job."""
    own, estimator = plan.owner(wildcards), wildcards.get("estimator", "scan")
    if own.blocks == 1:
        return {}
    number = wildcards.get("realization") or wildcards.first
    folder = f"<results>/_work/blocks/{{experiment}}/{estimator}/{number}"
    rounds = range(int(wildcards.get("round", own.rounds(estimator))))
    return {"start": f"{folder}/start.nc", "history": [f"{folder}/round{each}.nc" for each in rounds]}

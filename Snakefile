# From wavefronts and camera frames to fits, figures and a report. See docs/workflow.md.

import re
from pathlib import Path

from snakemake.utils import min_version

from millispeckle.cli.interpreter import use_shell_safe_python
from millispeckle.pipeline.directives import Directives
from millispeckle.pipeline.planning import RESULT_RULES
from millispeckle.pipeline.scheduling import drop_default_rate_limit
from millispeckle.pipeline.session import Session

min_version("9.0")
use_shell_safe_python()

# There is no `configfile` directive: it would merge a user's experiments into those of config.yaml.
session = Session(
    workflow.overwrite_configfiles,
    workflow.config_settings.config,
    default=Path(workflow.basedir, "config.yaml"),
    is_main=workflow.is_main_process,
)
plan = Directives(session.plan, session.root)
# Snakemake fills wildcards into this path, so braces in a folder's name are doubled.
ENVIRONMENT = re.sub("[{}]", r"\g<0>\g<0>", str(Path(workflow.basedir, "envs", "environment.yaml")))
# Every output records the seed. Only jobs that draw from it have it in their params, where a change counts.
config["seed"] = session.plan.seed


report: "workflow/report/workflow.rst"


wildcard_constraints:
    **plan.constraints(),


rule all:
    """Everything: the results of each experiment, the figures and the report."""
    input:
        plan.targets(*RESULT_RULES, "draw", "report"),
    localrule: True


rule figures:
    """The figures, and whatever they lack."""
    input:
        plan.targets("draw"),
    localrule: True


# A results folder whose name a shell would act on is reached through a link. Its files stay targets.
for alias, target in plan.aliases().items():

    rule:
        name:
            alias
        input:
            target,
        localrule: True


# Rules have priorities so that long jobs start first, and short ones fill the cores at the end.
include: "workflow/rules/ingest.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/estimate.smk"
include: "workflow/rules/split_fit.smk"
include: "workflow/rules/scan.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/present.smk"


onstart:
    session.start()
    drop_default_rate_limit(workflow.scheduler)


onsuccess:
    session.tidy()


onerror:
    session.explain()

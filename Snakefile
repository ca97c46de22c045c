# From wavefronts and camera frames to fits, figures and a report. See docs/reference/workflow.md.

import re

from snakemake.io import _IOFile
from snakemake.utils import min_version

from millispeckle.cli.conda import environment_file
from millispeckle.cli.guard import guard_foreign_files
from millispeckle.cli.interpreter import use_shell_safe_python
from millispeckle.pipeline.session import Session

min_version("9.27")
use_shell_safe_python()

# The session reads and checks the config: that of `--configfile`, of a `module`, or else config.yaml.
# A `configfile` directive would merge a user's experiments into those of config.yaml.
session = Session.open(workflow, config)
guard_foreign_files(workflow, _IOFile)
plan = session.plan
# Every output records the seed. Only jobs that draw from it have it in their params, where a change counts.
config = {**config, "seed": plan.seed}
# Snakemake fills wildcards into this path, so braces in a folder's name are doubled.
ENVIRONMENT = re.sub("[{}]", r"\g<0>\g<0>", environment_file(workflow))


report: "workflow/report/workflow.rst"


pathvars:
    results=plan.variable,


include: "workflow/rules/common.smk"


rule all:
    """Everything: the results of each experiment, the figures and the report."""
    input:
        expand("<results>/{file}", file=plan.products()),
        "<results>/report.html",
    localrule: True


rule compare:
    """Each experiment's results, set against their analytic covariance, without the figures."""
    input:
        expand("<results>/{file}", file=plan.tables()),
    localrule: True


rule figures:
    """The figures, and whatever they lack."""
    input:
        expand("<results>/{file}", file=plan.figures()),
    localrule: True


# A results folder that is `.`, or whose name a shell would act on, goes by another path. Its files stay targets.
for file in [*plan.products(), "report.html"] if plan.named != plan.results else []:

    rule:
        name:
            f"{plan.named}/{file}".removeprefix("./")
        input:
            f"<results>/{file}",
        localrule: True


# The stages, in order. Priorities start long jobs first, so that short ones fill the cores at the end.
include: "workflow/rules/ingest.smk"
include: "workflow/rules/synthesise.smk"
include: "workflow/rules/fan_out.smk"
include: "workflow/rules/estimate.smk"
include: "workflow/rules/estimate_long.smk"
include: "workflow/rules/search.smk"
include: "workflow/rules/compare.smk"
include: "workflow/rules/export.smk"
include: "workflow/rules/figures.smk"


onstart:
    session.start()


onsuccess:
    session.tidy()


onerror:
    session.explain()

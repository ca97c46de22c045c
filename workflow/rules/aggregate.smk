rule aggregate:
    """Set an experiment's realizations against the analytic covariance and the truth."""
    input:
        unpack(plan.inputs("aggregate")),
    output:
        summary=plan.output("aggregate", "summary"),
    log:
        plan.log("aggregate"),
    priority: 2
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("aggregate"),
    params:
        settings=plan.settings("aggregate"),
    script:
        "../../scripts/aggregate.py"


rule export_aberration:
    """Write the fitted aberration as FITS, in nm."""
    input:
        unpack(plan.inputs("export_aberration")),
    output:
        image=plan.output("export_aberration", "image"),
    log:
        plan.log("export_aberration"),
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("export_aberration"),
    params:
        settings=plan.settings("export_aberration"),
    script:
        "../../scripts/export_aberration.py"


rule tabulate:
    """Gather all experiments in one table."""
    input:
        unpack(plan.inputs("tabulate")),
    output:
        table=report(plan.output("tabulate", "table"), caption="../report/table.rst", category="Tables"),
    log:
        plan.log("tabulate"),
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("tabulate"),
    params:
        settings=plan.settings("tabulate"),
    script:
        "../../scripts/tabulate.py"

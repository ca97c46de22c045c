rule aggregate:
    """Set an experiment's realizations against the analytic covariance and the truth."""
    input:
        unpack(recording),
        fits=fits,
        theory=theories,
        data=user_files("aggregate"),
        settings=settings_file("aggregate"),
    output:
        summary="<results>/{experiment}/summary.nc",
    log:
        "<results>/logs/aggregate/{experiment}.log",
    priority: 2
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("aggregate"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("aggregate"),
    params:
        experiment=setting("aggregate", "experiment"),
        seed=plan.seed,
    script:
        "../../scripts/aggregate.py"


rule export_aberration:
    """Write the fitted aberration as FITS, in nm."""
    input:
        summary="<results>/{experiment}/summary.nc",
        settings=settings_file("export_aberration"),
    output:
        image="<results>/{experiment}/aberration.fits",
    log:
        "<results>/logs/export_aberration/{experiment}.log",
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("export_aberration"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("export_aberration"),
    params:
        experiment=setting("export_aberration", "experiment"),
        source=source,
    script:
        "../../scripts/export_aberration.py"


rule tabulate:
    """Gather all experiments in one table."""
    input:
        summaries=expand("<results>/{experiment}/summary.nc", experiment=list(plan.experiments)),
        settings=settings_file("tabulate"),
    output:
        table=report("<results>/summary.csv", caption="../report/table.rst", category="Tables"),
    log:
        "<results>/logs/tabulate.log",
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("tabulate"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("tabulate"),
    params:
        names=setting("tabulate", "names"),
    script:
        "../../scripts/tabulate.py"

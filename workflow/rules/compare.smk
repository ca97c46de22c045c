rule bound:
    """Compute the analytic covariance at the true parameters."""
    input:
        wavefronts=wavefronts,
        expected=expected,
        data=user_files("theory"),
        settings=settings_file("theory"),
    output:
        theory="<results>/_work/bounds/{experiment}/{estimators}.nc",
    log:
        "<results>/logs/bound/{experiment}/{estimators}.log",
    priority: 3
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("bound"),
    params:
        work="theory.bound",
        settings=settings("theory"),
    script:
        "../scripts/job.py"


rule forecast:
    """Scale the bound of a short sequence to the whole observation."""
    input:
        wavefronts=wavefronts,
        data=user_files("forecast"),
        settings=settings_file("forecast"),
    output:
        forecast="<results>/{experiment}/forecast.nc",
    log:
        "<results>/logs/forecast/{experiment}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("forecast"),
    params:
        work="forecast.forecast",
        settings=settings("forecast"),
    script:
        "../scripts/job.py"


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
        **needs("aggregate"),
    params:
        work="aggregate.aggregate",
        settings=settings("aggregate"),
    script:
        "../scripts/job.py"


rule sweep:
    """Set the points of a sweep side by side."""
    input:
        points=gathered("sweep"),
        settings=settings_file("sweep"),
    output:
        dataset="<results>/{experiment}/sweep.nc",
        table="<results>/{experiment}/sweep.csv",
    log:
        "<results>/logs/sweep/{experiment}.log",
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("sweep"),
    params:
        work="sweep.sweep",
        settings=settings("sweep"),
    script:
        "../scripts/job.py"


rule tabulate:
    """Gather all experiments in one table."""
    input:
        summaries=expand(
            "<results>/{experiment}/summary.nc", experiment=list(plan.settings.get("aggregate", ()))
        ),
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
        **needs("tabulate"),
    params:
        work="tabulate.tabulate",
        settings=settings("tabulate"),
    script:
        "../scripts/job.py"

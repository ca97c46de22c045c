rule factor:
    """Factor the normal equations once, for all realizations that share their weights."""
    input:
        unpack(plan.inputs("factor")),
    output:
        theory=plan.output("factor", "theory"),
    log:
        plan.log("factor"),
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("factor"),
    params:
        settings=plan.settings("factor"),
    script:
        "../../scripts/factor.py"


rule bound:
    """Compute the analytic covariance at the true parameters."""
    input:
        unpack(plan.inputs("bound")),
    output:
        theory=plan.output("bound", "theory"),
    log:
        plan.log("bound"),
    priority: 3
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("bound"),
    params:
        settings=plan.settings("bound"),
    script:
        "../../scripts/bound.py"


rule estimate:
    """Fit a batch. It goes before new batches are drawn, which keeps few of them on disk."""
    input:
        unpack(plan.inputs("estimate")),
    output:
        fits=plan.output("estimate", "fits"),
    log:
        plan.log("estimate"),
    priority: 10
    group:
        "batch"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("estimate"),
        batches=1,
    params:
        settings=plan.settings("estimate"),
    script:
        "../../scripts/estimate.py"

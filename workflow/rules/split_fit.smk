rule start_fit:
    """Begin the fit or the search of a long sequence on a sample of its frames."""
    input:
        unpack(plan.inputs("start_fit")),
    output:
        start=temp(plan.output("start_fit", "start")),
        request=temp(plan.output("start_fit", "request")),
    log:
        plan.log("start_fit"),
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("start_fit"),
    params:
        settings=plan.settings("start_fit"),
    script:
        "../../scripts/start_fit.py"


rule sum_block:
    """Sum over one block of time what the fit needs next. Once it needs nothing, do nothing."""
    input:
        unpack(plan.inputs("sum_block")),
    output:
        sums=temp(plan.output("sum_block", "sums")),
    log:
        plan.log("sum_block"),
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("sum_block"),
    params:
        settings=plan.settings("sum_block"),
    script:
        "../../scripts/sum_block.py"


rule sum_round:
    """Add up the blocks of one round, and take the fit's next step."""
    input:
        unpack(plan.inputs("sum_round")),
    output:
        total=temp(plan.output("sum_round", "total")),
        request=temp(plan.output("sum_round", "request")),
    log:
        plan.log("sum_round"),
    priority: 10
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("sum_round"),
    params:
        settings=plan.settings("sum_round"),
    script:
        "../../scripts/sum_round.py"


rule finish_fit:
    """Turn the sums into the fit, with further passes of its own if it needs them."""
    input:
        unpack(plan.inputs("finish_fit")),
    output:
        fits=plan.output("finish_fit", "fits"),
    log:
        plan.log("finish_fit"),
    priority: 10
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("finish_fit"),
    params:
        settings=plan.settings("finish_fit"),
    script:
        "../../scripts/finish_fit.py"

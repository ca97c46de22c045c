rule synthesise:
    """Propagate the wavefronts to noise-free camera frames."""
    input:
        unpack(plan.inputs("synthesise")),
    output:
        expected=plan.output("synthesise", "expected"),
    log:
        plan.log("synthesise"),
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("synthesise"),
    params:
        settings=plan.settings("synthesise"),
    script:
        "../../scripts/synthesise.py"


rule diagnose:
    """Measure what the paper's figures show: Strehl ratio, transmission and modulation."""
    input:
        unpack(plan.inputs("diagnose")),
    output:
        diagnostics=plan.output("diagnose", "diagnostics"),
    log:
        plan.log("diagnose"),
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("diagnose"),
    params:
        settings=plan.settings("diagnose"),
    script:
        "../../scripts/diagnose.py"


rule fan_out:
    """Draw a batch of noisy realizations. The file lasts until they have been fitted."""
    input:
        unpack(plan.inputs("fan_out")),
    output:
        frames=temp(plan.output("fan_out", "frames")),
    log:
        plan.log("fan_out"),
    priority: 5
    group:
        "batch"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("fan_out"),
        batches=1,
    params:
        settings=plan.settings("fan_out"),
    script:
        "../../scripts/fan_out.py"

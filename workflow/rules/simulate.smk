rule synthesise:
    """Propagate the wavefronts to noise-free camera frames."""
    input:
        wavefronts=wavefronts,
        data=user_files("synthesise"),
        settings=settings_file("synthesise"),
    output:
        expected="<results>/_work/expected/{experiment}/frames.nc",
    log:
        "<results>/logs/synthesise/{experiment}.log",
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("synthesise"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("synthesise"),
    params:
        experiment=setting("synthesise", "experiment"),
    script:
        "../../scripts/synthesise.py"


rule diagnose:
    """Measure what the paper's figures show: Strehl ratio, transmission and modulation."""
    input:
        wavefronts=wavefronts,
        data=user_files("diagnose"),
        settings=settings_file("diagnose"),
    output:
        diagnostics="<results>/{experiment}/diagnostics.nc",
    log:
        "<results>/logs/diagnose/{experiment}.log",
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("diagnose"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("diagnose"),
    params:
        experiment=setting("diagnose", "experiment"),
        seed=plan.seed,
    script:
        "../../scripts/diagnose.py"


rule fan_out:
    """Draw a batch of noisy realizations. It waits for the factors, or batches would fill the disk."""
    input:
        unpack(recording),
        factors=factors,
        data=user_files("fit"),
        settings=settings_file("fit"),
    output:
        frames=temp("<results>/_work/noisy/{experiment}/{estimators}/{first}-{stop}.nc"),
    log:
        "<results>/logs/fan_out/{experiment}/{estimators}.{first}-{stop}.log",
    priority: 5
    group:
        "batch"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("fan_out"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("fan_out"),
        batches=1,
    params:
        experiment=setting("fit", "experiment"),
        seed=plan.seed,
    script:
        "../../scripts/fan_out.py"

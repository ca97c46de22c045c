rule factor:
    """Factor the normal equations once, for all realizations that share their weights."""
    input:
        wavefronts=wavefronts,
        expected="<results>/_work/expected/{experiment}/frames.nc",
        data=user_files("theory"),
        settings=settings_file("theory"),
    output:
        theory="<results>/_work/factors/{experiment}/{estimator}.nc",
    log:
        "<results>/logs/factor/{experiment}/{estimator}.log",
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("factor"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("factor"),
    params:
        experiment=setting("theory", "experiment"),
    script:
        "../../scripts/factor.py"


rule bound:
    """Compute the analytic covariance at the true parameters."""
    input:
        wavefronts=wavefronts,
        expected="<results>/_work/expected/{experiment}/frames.nc",
        data=user_files("theory"),
        settings=settings_file("theory"),
    output:
        theory="<results>/_work/bounds/{experiment}/{estimator}.nc",
    log:
        "<results>/logs/bound/{experiment}/{estimator}.log",
    priority: 3
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("bound"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("bound"),
    params:
        experiment=setting("theory", "experiment"),
    script:
        "../../scripts/bound.py"


rule estimate:
    """Fit a batch. It goes before new batches are drawn, which keeps few of them on disk."""
    input:
        unpack(recording),
        frames=noisy_frames,
        factors=factors,
        data=user_files("fit"),
        settings=settings_file("fit"),
    output:
        fits="<results>/_work/fits/{experiment}/{estimators}/{first}-{stop}.nc",
    log:
        "<results>/logs/estimate/{experiment}/{estimators}.{first}-{stop}.log",
    priority: 10
    group:
        "batch"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("estimate"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("estimate"),
        batches=1,
    params:
        experiment=setting("fit", "experiment"),
        seed=plan.seed,
    script:
        "../../scripts/estimate.py"

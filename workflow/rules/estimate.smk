rule factor:
    """Factor the normal equations once, for all realizations that share their weights."""
    input:
        wavefronts=wavefronts,
        expected=expected,
        data=user_files("theory"),
        settings=settings_file("theory"),
    output:
        theory="<results>/_work/factors/{experiment}/{estimators}.nc",
    log:
        "<results>/logs/factor/{experiment}/{estimators}.log",
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("factor"),
    params:
        work="theory.factor",
        settings=settings("theory"),
    script:
        "../scripts/job.py"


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
        **needs("estimate"),
        batches=1,
    params:
        work="estimate.estimate",
        settings=settings("fit"),
    script:
        "../scripts/job.py"

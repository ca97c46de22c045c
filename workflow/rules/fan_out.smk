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
        **needs("fan_out"),
        batches=1,
    params:
        work="fan_out.fan_out",
        settings=settings("fit"),
    script:
        "../scripts/job.py"

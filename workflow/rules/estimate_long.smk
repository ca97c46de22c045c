# A search of a long sequence goes through the first three too, with `scan` as its estimator.


rule start_fit:
    """Begin the fit or the search of a long sequence on a sample of its frames."""
    input:
        unpack(recording),
        data=user_files("fit"),
        settings=settings_file("fit"),
    output:
        start=temp("<results>/_work/blocks/{experiment}/{estimator}/{realization}/start.nc"),
        request=temp("<results>/_work/blocks/{experiment}/{estimator}/{realization}/start-request.nc"),
    log:
        "<results>/logs/start_fit/{experiment}/{estimator}.{realization}.log",
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("start_fit"),
    params:
        work="split_fit.start_fit",
        settings=settings("fit"),
    script:
        "../scripts/job.py"


rule sum_block:
    """Sum over one block of time what the fit needs next. Once it needs nothing, do nothing."""
    input:
        unpack(recording),
        request=last_request,
        data=user_files("fit"),
        settings=settings_file("fit"),
    output:
        sums=temp(
            "<results>/_work/blocks/{experiment}/{estimator}/{realization}/round{round}-block{block}.nc"
        ),
    log:
        "<results>/logs/sum_block/{experiment}/{estimator}.{realization}.round{round}-block{block}.log",
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("sum_block"),
    params:
        work="split_fit.sum_block",
        settings=settings("fit"),
    script:
        "../scripts/job.py"


rule sum_round:
    """Add up the blocks of one round, and take the fit's next step."""
    input:
        unpack(recording),
        unpack(rounds_so_far),
        sums=block_sums,
        data=user_files("fit"),
        settings=settings_file("fit"),
    output:
        total=temp("<results>/_work/blocks/{experiment}/{estimator}/{realization}/round{round}.nc"),
        request=temp("<results>/_work/blocks/{experiment}/{estimator}/{realization}/round{round}-request.nc"),
    log:
        "<results>/logs/sum_round/{experiment}/{estimator}.{realization}.round{round}.log",
    priority: 10
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("sum_round"),
    params:
        work="split_fit.sum_round",
        settings=settings("fit"),
    script:
        "../scripts/job.py"


rule finish_fit:
    """Turn the sums into the fit, with further passes of its own if it needs them."""
    input:
        unpack(recording),
        unpack(rounds_so_far),
        data=user_files("fit"),
        settings=settings_file("fit"),
    output:
        fits="<results>/_work/fits/{experiment}/{estimator}/{realization}.nc",
    log:
        "<results>/logs/finish_fit/{experiment}/{estimator}.{realization}.log",
    priority: 10
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("finish_fit"),
    params:
        work="split_fit.finish_fit",
        settings=settings("fit"),
    script:
        "../scripts/job.py"

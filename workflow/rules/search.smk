rule scan:
    """Search a batch of realizations for sources at unknown positions."""
    input:
        unpack(recording),
        unpack(rounds_so_far),
        data=user_files("scan"),
        settings=settings_file("scan"),
    output:
        scans="<results>/_work/scans/{experiment}/{first}-{stop}.nc",
        fits="<results>/_work/scans/{experiment}/{first}-{stop}.fit.nc",
    log:
        "<results>/logs/scan/{experiment}/{first}-{stop}.log",
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("scan"),
    params:
        work="scan.scan",
        settings=settings("scan"),
    script:
        "../scripts/job.py"


rule gather_scans:
    """Write the first realization's maps and candidates, and count those of the others."""
    input:
        unpack(recording),
        scans=each_part("scan", "<results>/_work/scans/{experiment}/{first}-{stop}.nc"),
        data=user_files("gather_scans"),
        settings=settings_file("gather_scans"),
    output:
        scan="<results>/{experiment}/scan.nc",
        candidates="<results>/{experiment}/candidates.csv",
        maps="<results>/{experiment}/maps.fits",
    log:
        "<results>/logs/gather_scans/{experiment}.log",
    wildcard_constraints:
        experiment=one_of(plan.experiments),
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("gather_scans"),
    params:
        work="gather_scans.gather_scans",
        settings=settings("gather_scans"),
    script:
        "../scripts/job.py"


rule combine:
    """Search several experiments on one star together, from their own maps."""
    input:
        parts=gathered("combine"),
        settings=settings_file("combine"),
    output:
        scan="<results>/{experiment}/scan.nc",
        candidates="<results>/{experiment}/candidates.csv",
        maps="<results>/{experiment}/maps.fits",
    log:
        "<results>/logs/combine/{experiment}.log",
    wildcard_constraints:
        experiment=one_of(plan.settings.get("combine", ())),
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("combine"),
    params:
        work="gather_scans.combine",
        settings=settings("combine"),
    script:
        "../scripts/job.py"


rule inject:
    """Add companions of one separation and flux to the frames, and search for each."""
    input:
        unpack(recording),
        scan="<results>/{experiment}/scan.nc",
        data=user_files("inject"),
        settings=settings_file("inject"),
    output:
        trials="<results>/_work/injections/{experiment}/{ring}-{level}.nc",
    log:
        "<results>/logs/inject/{experiment}/{ring}-{level}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("inject"),
    params:
        work="inject.inject",
        settings=settings("inject"),
    script:
        "../scripts/job.py"


rule gather_injections:
    """Turn them into the throughput, the bias and the completeness."""
    input:
        scan="<results>/{experiment}/scan.nc",
        trials=injections,
        settings=settings_file("inject"),
    output:
        curve="<results>/{experiment}/completeness.nc",
    log:
        "<results>/logs/gather_injections/{experiment}.log",
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("gather_injections"),
    params:
        work="inject.gather_injections",
        settings=settings("inject"),
    script:
        "../scripts/job.py"

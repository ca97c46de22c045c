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
        scans=each_part("scan", "<results>/_work/scans/{experiment}/{first}-{stop}.nc"),
        data=user_files("gather_scans"),
        settings=settings_file("gather_scans"),
    output:
        scan="<results>/{experiment}/scan.nc",
        candidates="<results>/{experiment}/candidates.csv",
        maps="<results>/{experiment}/maps.fits",
    log:
        "<results>/logs/gather_scans/{experiment}.log",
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

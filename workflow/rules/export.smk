rule export_aberration:
    """Write the fitted aberration as FITS, in nm."""
    input:
        summary="<results>/{experiment}/summary.nc",
        settings=settings_file("export_aberration"),
    output:
        image="<results>/{experiment}/aberration.fits",
    log:
        "<results>/logs/export_aberration/{experiment}.log",
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("export_aberration"),
    params:
        work="export_aberration.export_aberration",
        settings=settings("export_aberration"),
    script:
        "../scripts/job.py"


rule export_correction:
    """Write what cancels that aberration, in the sensor's frame."""
    input:
        summary="<results>/{experiment}/summary.nc",
        data=user_files("export_correction"),
        settings=settings_file("export_correction"),
    output:
        image="<results>/{experiment}/correction.fits",
        table="<results>/{experiment}/correction.csv",
    log:
        "<results>/logs/export_correction/{experiment}.log",
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("export_correction"),
    params:
        work="export_correction.export_correction",
        settings=settings("export_correction"),
    script:
        "../scripts/job.py"


rule export_orbit:
    """Write a search's astrometry for orbitize!."""
    input:
        scan="<results>/{experiment}/scan.nc",
        settings=settings_file("export_orbit"),
    output:
        table="<results>/{experiment}/orbitize.csv",
    log:
        "<results>/logs/export_orbit/{experiment}.log",
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("export_orbit"),
    params:
        work="gather_scans.export_orbit",
        settings=settings("export_orbit"),
    script:
        "../scripts/job.py"

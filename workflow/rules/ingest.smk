# A `sequence` is an entry of `wavefronts`, cut to some frames and put on a pupil. Experiments share it.


rule ingest:
    """Put the sensor's record on the pupil's grid, in radians at the science wavelength."""
    input:
        blocks=each_part("ingest", "<results>/_work/wavefronts/{sequence}/{first}-{stop}.nc"),
        data=user_files("ingest"),
        settings=settings_file("ingest"),
    output:
        wavefronts="<results>/_work/wavefronts/{sequence}/phase.nc",
    log:
        "<results>/logs/ingest/{sequence}.log",
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("ingest"),
    params:
        work="ingest.ingest",
        settings=settings("ingest"),
    script:
        "../scripts/job.py"


rule ingest_block:
    """Ingest one block of a long sequence. `ingest` then refers to it, and copies nothing."""
    input:
        data=user_files("ingest"),
        settings=settings_file("ingest"),
    output:
        block="<results>/_work/wavefronts/{sequence}/{first}-{stop}.nc",
    log:
        "<results>/logs/ingest_block/{sequence}/{first}-{stop}.log",
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("ingest_block"),
    params:
        work="ingest.ingest_block",
        settings=settings("ingest"),
    script:
        "../scripts/job.py"


rule calibrate:
    """Turn observed frames into photons, and match them to the sensor's frames."""
    input:
        wavefronts=wavefronts,
        blocks=each_part("calibrate", "<results>/_work/observed/{experiment}/{first}-{stop}.nc"),
        data=user_files("calibrate"),
        settings=settings_file("calibrate"),
    output:
        observed="<results>/_work/observed/{experiment}/frames.nc",
    log:
        "<results>/logs/calibrate/{experiment}.log",
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("calibrate"),
    params:
        work="calibrate.calibrate",
        settings=settings("calibrate"),
    script:
        "../scripts/job.py"


rule match:
    """Find which frames of a long sequence have wavefronts, once for all its blocks."""
    input:
        wavefronts=wavefronts,
        data=user_files("calibrate"),
        settings=settings_file("calibrate"),
    output:
        matched="<results>/_work/observed/{experiment}/matched.nc",
    log:
        "<results>/logs/match/{experiment}.log",
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("match"),
    params:
        work="calibrate.match",
        settings=settings("calibrate"),
    script:
        "../scripts/job.py"


rule calibrate_block:
    """Calibrate one block of a long sequence. `calibrate` then refers to it, and copies nothing."""
    input:
        wavefronts=wavefronts,
        matched="<results>/_work/observed/{experiment}/matched.nc",
        data=user_files("calibrate"),
        settings=settings_file("calibrate"),
    output:
        block="<results>/_work/observed/{experiment}/{first}-{stop}.nc",
    log:
        "<results>/logs/calibrate_block/{experiment}/{first}-{stop}.log",
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("calibrate_block"),
    params:
        work="calibrate.calibrate_block",
        settings=settings("calibrate"),
    script:
        "../scripts/job.py"


rule align:
    """Find the lag, sign and orientation that best explain the observed frames."""
    input:
        wavefronts=wavefronts,
        observed=observed,
        data=user_files("align"),
        settings=settings_file("align"),
    output:
        alignment="<results>/{experiment}/alignment.nc",
    log:
        "<results>/logs/align/{experiment}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("align"),
    params:
        work="align.align",
        settings=settings("align"),
    script:
        "../scripts/job.py"

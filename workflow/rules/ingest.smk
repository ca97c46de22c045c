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
        mem_mb=memory("ingest"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("ingest"),
    params:
        name=setting("ingest", "name"),
        source=source,
        experiment=setting("ingest", "experiment"),
        seed=setting("ingest", "seed"),
    script:
        "../../scripts/ingest.py"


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
        mem_mb=memory("ingest_block"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("ingest_block"),
    params:
        name=setting("ingest", "name"),
        source=source,
        experiment=setting("ingest", "experiment"),
        seed=setting("ingest", "seed"),
    script:
        "../../scripts/ingest_block.py"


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
        mem_mb=memory("calibrate"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("calibrate"),
    params:
        experiment=setting("calibrate", "experiment"),
    script:
        "../../scripts/calibrate.py"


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
        mem_mb=memory("match"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("match"),
    params:
        experiment=setting("calibrate", "experiment"),
    script:
        "../../scripts/match.py"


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
        mem_mb=memory("calibrate_block"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("calibrate_block"),
    params:
        experiment=setting("calibrate", "experiment"),
        frames=setting("calibrate", "frames"),
    script:
        "../../scripts/calibrate_block.py"


rule align:
    """Find the lag, sign and orientation that best explain the observed frames."""
    input:
        wavefronts=wavefronts,
        observed="<results>/_work/observed/{experiment}/frames.nc",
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
        mem_mb=memory("align"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("align"),
    params:
        experiment=setting("align", "experiment"),
        source=source,
        seed=plan.seed,
    script:
        "../../scripts/align.py"

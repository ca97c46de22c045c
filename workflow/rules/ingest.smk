rule ingest:
    """Put the sensor's record on the pupil's grid, in radians at the science wavelength."""
    input:
        unpack(plan.inputs("ingest")),
    output:
        wavefronts=plan.output("ingest", "wavefronts"),
    log:
        plan.log("ingest"),
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("ingest"),
    params:
        settings=plan.settings("ingest"),
    script:
        "../../scripts/ingest.py"


rule ingest_block:
    """Ingest one block of a long sequence. `ingest` then refers to it, and copies nothing."""
    output:
        block=plan.output("ingest_block", "block"),
    log:
        plan.log("ingest_block"),
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("ingest_block"),
    params:
        settings=plan.settings("ingest_block"),
    script:
        "../../scripts/ingest_block.py"


rule calibrate:
    """Turn observed frames into photons, and match them to the sensor's frames."""
    input:
        unpack(plan.inputs("calibrate")),
    output:
        observed=plan.output("calibrate", "observed"),
    log:
        plan.log("calibrate"),
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("calibrate"),
    params:
        settings=plan.settings("calibrate"),
    script:
        "../../scripts/calibrate.py"


rule match:
    """Find which frames of a long sequence have wavefronts, once for all its blocks."""
    input:
        unpack(plan.inputs("match")),
    output:
        matched=plan.output("match", "matched"),
    log:
        plan.log("match"),
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("match"),
    params:
        settings=plan.settings("match"),
    script:
        "../../scripts/match.py"


rule calibrate_block:
    """Calibrate one block of a long sequence. `calibrate` then refers to it, and copies nothing."""
    input:
        unpack(plan.inputs("calibrate_block")),
    output:
        block=plan.output("calibrate_block", "block"),
    log:
        plan.log("calibrate_block"),
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("calibrate_block"),
    params:
        settings=plan.settings("calibrate_block"),
    script:
        "../../scripts/calibrate_block.py"


rule align:
    """Find the lag, sign and orientation that best explain the observed frames."""
    input:
        unpack(plan.inputs("align")),
    output:
        alignment=plan.output("align", "alignment"),
    log:
        plan.log("align"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("align"),
    params:
        settings=plan.settings("align"),
    script:
        "../../scripts/align.py"

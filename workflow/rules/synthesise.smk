rule synthesise:
    """Propagate the wavefronts to noise-free camera frames."""
    input:
        wavefronts=wavefronts,
        data=user_files("synthesise"),
        settings=settings_file("synthesise"),
    output:
        expected="<results>/_work/expected/{experiment}/frames.nc",
    log:
        "<results>/logs/synthesise/{experiment}.log",
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("synthesise"),
    params:
        work="synthesise.synthesise",
        settings=settings("synthesise"),
    script:
        "../scripts/job.py"


rule diagnose:
    """Measure what the paper's figures show: Strehl ratio, transmission and modulation."""
    input:
        wavefronts=wavefronts,
        data=user_files("diagnose"),
        settings=settings_file("diagnose"),
    output:
        diagnostics="<results>/{experiment}/diagnostics.nc",
    log:
        "<results>/logs/diagnose/{experiment}.log",
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("diagnose"),
    params:
        work="diagnose.diagnose",
        settings=settings("diagnose"),
    script:
        "../scripts/job.py"

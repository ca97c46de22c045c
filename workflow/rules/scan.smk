rule scan:
    """Search a batch of realizations for sources at unknown positions."""
    input:
        unpack(plan.inputs("scan")),
    output:
        scans=plan.output("scan", "scans"),
    log:
        plan.log("scan"),
    priority: 5
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("scan"),
    params:
        settings=plan.settings("scan"),
    script:
        "../../scripts/scan.py"


rule gather_scans:
    """Write the first realization's maps and candidates, and count those of the others."""
    input:
        unpack(plan.inputs("gather_scans")),
    output:
        scan=plan.output("gather_scans", "scan"),
        candidates=plan.output("gather_scans", "candidates"),
        maps=plan.output("gather_scans", "maps"),
    log:
        plan.log("gather_scans"),
    group:
        "summaries"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("gather_scans"),
    params:
        settings=plan.settings("gather_scans"),
    script:
        "../../scripts/gather_scans.py"

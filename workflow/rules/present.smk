# Importing matplotlib takes longer than drawing, so one job draws all the figures of an experiment.
for sheet, pictures in plan.sheets():

    rule:
        name:
            f"draw_{sheet}"
        input:
            unpack(plan.inputs("draw", sheet=sheet)),
        output:
            pdf=[picture.pdf for picture in pictures],
            png=[
                report(picture.png, caption=picture.caption, category="Figures", labels=picture.labels)
                for picture in pictures
            ],
        log:
            plan.log("draw", sheet=sheet),
        priority: 4
        group:
            "figures"
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            **plan.resources("draw", sheet=sheet),
        params:
            settings=plan.settings("draw", sheet=sheet),
        script:
            "../../scripts/draw.py"


rule report:
    """Write the verdicts, tables and figures as one page."""
    input:
        unpack(plan.inputs("report")),
    output:
        page=report(plan.output("report", "page"), caption="../report/report.rst", category="Report"),
    log:
        plan.log("report"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **plan.resources("report"),
    params:
        settings=plan.settings("report"),
    script:
        "../../scripts/report.py"

# Importing matplotlib takes longer than drawing, so one job draws all the figures of an experiment.
for sheet, figures in plan.sheets().items():

    rule:
        name:
            f"draw_{sheet}"
        input:
            results=sorted({f"<results>/{file}" for figure in figures for file in figure["inputs"]}),
            data=user_files("draw", sheet=sheet),
            settings=settings_file("draw", sheet=sheet),
        output:
            others=[f"<results>/{file}" for file in plan.figures(sheet) if not file.endswith(".png")],
            png=[
                report(
                    f"<results>/figures/{figure['stem']}.png",
                    caption=caption_file(figure),
                    category="Figures",
                    labels={"experiment": ", ".join(figure["experiments"]), "figure": figure["title"]},
                )
                for figure in figures
            ],
        log:
            f"<results>/logs/draw/{sheet}.log",
        priority: 4
        group:
            "figures"
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            **needs("draw"),
        params:
            work="draw.draw",
            settings=settings("draw", sheet=sheet),
        script:
            "../scripts/job.py"


rule report:
    """Write the verdicts, tables and figures as one page."""
    input:
        results=expand("<results>/{file}", file=plan.products()),
        settings=settings_file("report"),
    output:
        page=report("<results>/report.html", caption="../report/report.rst", category="Report"),
    log:
        "<results>/logs/report.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **needs("report"),
    params:
        work="report.report",
        settings=settings("report"),
    script:
        "../scripts/job.py"

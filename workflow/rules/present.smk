# Importing matplotlib takes longer than drawing, so one job draws all the figures of an experiment.
for sheet, figures in plan.sheets().items():

    rule:
        name:
            f"draw_{sheet}"
        input:
            results=sorted({f"<results>/{file}" for figure in figures for file in figure["inputs"]}),
            settings=settings_file("draw", sheet=sheet),
        output:
            pdf=[f"<results>/figures/{figure['stem']}.pdf" for figure in figures],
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
            mem_mb=memory("draw"),
            mem_mb_per_cpu=UNSET,
            runtime=minutes("draw"),
        params:
            figures=setting("draw", "figures", sheet=sheet),
        script:
            "../../scripts/draw.py"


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
        mem_mb=memory("report"),
        mem_mb_per_cpu=UNSET,
        runtime=minutes("report"),
    params:
        experiments=setting("report", "experiments"),
    script:
        "../../scripts/report.py"

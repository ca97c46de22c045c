"""The last lines of a run: its results, any warnings, and where to look next."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from millispeckle.pipeline import logs
from millispeckle.pipeline.session import Session

_MOST_FILES = 3
_MOST_WARNINGS = 5
_TOLD = ("summary", "scan", "alignment", "completeness", "forecast", "sweep")
_NOT_FITTING = ("ingest", "calibrate", "align", "synthesise", "diagnose", "draw")


def ending(session: Session) -> list[str]:
    """Only of what the run was asked for. Other files in the folder may be out of date."""
    from millispeckle.files.netcdf import open_result
    from millispeckle.report.answer import answer_lines

    plan, jobs = session.plan, list(session.workflow.dag.jobs)
    made = {str(path) for job in jobs for path in job.output}

    def current(file: str) -> bool:
        path = Path(plan.results, file)
        return str(path) in made and path.exists()

    with ExitStack() as stack:
        results: dict[str, dict[str, Any]] = {}
        for file in map(Path, filter(current, plan.tables())):
            if (
                file.stem in _TOLD and file.suffix == ".nc" and len(file.parts) == 2
            ):  # a sweep speaks for its points
                opened = stack.enter_context(open_result(plan.results / file))
                results.setdefault(file.parts[0], {})[file.stem] = opened
        alignments = {name: own.pop("alignment") for name, own in results.items() if "alignment" in own}
        lines = answer_lines({name: results[name] for name in plan.folders() if results.get(name)})
        for name, alignment in alignments.items():
            if not alignment["aligned"]:
                lines.append(f"Warning, {name}: {alignment['verdict'].item()}")
            elif "summary" not in results[name]:
                lines.append(f"{name}: {alignment['verdict'].item()}")
        told = [dataset.attrs.get("notes", "") for own in results.values() for dataset in own.values()]
        told += [alignment["verdict"].item() for alignment in alignments.values()]
    lines += _other_warnings(session, jobs, "\n".join(told))

    files = [file for file in reversed(plan.products()) if current(file)]
    if current("report.html"):
        lines.append(f"Report: {Path(plan.named, 'report.html')}")
    elif files:
        shown = (
            [Path(plan.named, file) for file in files] if len(files) <= _MOST_FILES else [Path(plan.named)]
        )
        lines.append(f"Results: {', '.join(map(str, shown))}")
    return [logs.printable(line) for line in lines]


def _other_warnings(session: Session, jobs: list[Any], told: str) -> list[str]:
    """Those on the config, and those in the logs that the results have not `told`."""
    folder = Path(session.plan.results, "logs")
    paths = (Path(log) for job in jobs for log in job.log if Path(log).is_relative_to(folder))
    wanted = sorted(path for path in paths if path.relative_to(folder).parts[0] in _NOT_FITTING)
    found = [*session.warnings, *(text for path in wanted for text in logs.messages(path, "WARNING"))]
    lines = [f"Warning: {text}" for text in dict.fromkeys(found) if text not in told]
    if len(lines) > _MOST_WARNINGS:
        lines[_MOST_WARNINGS:] = [f"Warning: {len(lines) - _MOST_WARNINGS} more, above and in the logs."]
    return lines

"""Where each rule writes, under the results folder.

An intermediate file lies under a `key`: a name, and a digest of all that the file depends on. So a file
that exists is current, and changed settings ask for other files.
"""

from pathlib import Path

from millispeckle.config.workflow import WORK_FOLDER as WORK

STATE_FOLDER = Path(".snakemake", "millispeckle")
"""What one call of the workflow keeps in the working directory."""

FIGURE_FORMATS = ("pdf", "png")

_BATCH = "{key}/{estimators}/{first}-{stop}"
_SPLIT = WORK + "/blocks/{key}/{estimator}/{realization}"

OUTPUTS: dict[str, dict[str, str]] = {
    "ingest": {"wavefronts": WORK + "/wavefronts/{key}/phase.nc"},
    "ingest_block": {"block": WORK + "/wavefronts/{key}/{first}-{stop}.nc"},
    "match": {"matched": WORK + "/observed/{key}/matched.nc"},
    "calibrate_block": {"block": WORK + "/observed/{key}/{first}-{stop}.nc"},
    "calibrate": {"observed": WORK + "/observed/{key}/frames.nc"},
    "align": {"alignment": "{experiment}/alignment.nc"},
    "synthesise": {"expected": WORK + "/expected/{key}/frames.nc"},
    "diagnose": {"diagnostics": "{experiment}/diagnostics.nc"},
    "factor": {"theory": WORK + "/factors/{key}/{estimator}.nc"},
    "bound": {"theory": WORK + "/bounds/{key}/{estimator}.nc"},
    "fan_out": {"frames": f"{WORK}/noisy/{_BATCH}.nc"},
    "estimate": {"fits": f"{WORK}/fits/{_BATCH}.nc"},
    "start_fit": {"start": _SPLIT + "/start.nc", "request": _SPLIT + "/start-request.nc"},
    "sum_block": {"sums": _SPLIT + "/round{round}-block{block}.nc"},
    "sum_round": {"total": _SPLIT + "/round{round}.nc", "request": _SPLIT + "/round{round}-request.nc"},
    "finish_fit": {"fits": WORK + "/fits/{key}/{estimator}/{realization}.nc"},
    "scan": {"scans": WORK + "/scans/{key}/{first}-{stop}.nc"},
    "gather_scans": {
        "scan": "{experiment}/scan.nc",
        "candidates": "{experiment}/candidates.csv",
        "maps": "{experiment}/maps.fits",
    },
    "aggregate": {"summary": "{experiment}/summary.nc"},
    "export_aberration": {"image": "{experiment}/aberration.fits"},
    "tabulate": {"table": "summary.csv"},
    "report": {"page": "report.html"},
}
"""For each rule, its outputs by name. Those of `draw` are a sheet: the figures of one experiment."""

LOGS = {
    rule: f"logs/{rule}/{name}.log" if name else f"logs/{rule}.log"
    for name, rules in {
        "": ("tabulate", "report"),
        "{key}": ("ingest", "match", "calibrate", "synthesise"),
        "{experiment}": ("align", "diagnose", "gather_scans", "aggregate", "export_aberration"),
        "{sheet}": ("draw",),
        "{key}/{estimator}": ("factor", "bound"),
        "{key}/{estimators}.{first}-{stop}": ("fan_out", "estimate"),
        "{key}/{first}-{stop}": ("ingest_block", "calibrate_block", "scan"),
        "{key}/{estimator}.{realization}": ("start_fit", "finish_fit"),
        "{key}/{estimator}.{realization}.round{round}": ("sum_round",),
        "{key}/{estimator}.{realization}.round{round}-block{block}": ("sum_block",),
    }.items()
    for rule in rules
}
"""For each rule, its log."""

WILDCARDS = {
    "key": r"[^/]+",
    "estimator": r"[a-z]+",
    "estimators": r"[a-z+]+",
    **dict.fromkeys(("first", "stop", "realization", "round", "block"), r"\d+"),
}
"""What each wildcard may match. The names of experiments come from the plan."""


def figure_path(stem: str, kind: str) -> str:
    """A figure in one of `FIGURE_FORMATS`."""
    return f"figures/{stem}.{kind}"

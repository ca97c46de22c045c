"""Which figures a config gets, and the drawing of them. Planning imports no matplotlib."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from millispeckle.config.experiment import Experiment
from millispeckle.config.figures import Figures
from millispeckle.config.layers import steps
from millispeckle.config.sweep import root
from millispeckle.figures.across import ACROSS, FEWEST
from millispeckle.figures.kinds import KINDS, Kind

if TYPE_CHECKING:
    from millispeckle.figures.subject import Subject

Combinations = Mapping[str, Sequence[str]]

MOST_REPEATS = 4
"""How many simulations get a kind of figure that any simulation could have."""
_LONGEST_SLUG = 60


@dataclass(frozen=True)
class FigureSpec:
    """All that a figure depends on, besides the contents of its inputs. JSON can hold it."""

    stem: str
    """The file's name under `figures/`, without its suffix."""
    kind: str
    title: str
    caption: str
    experiments: tuple[str, ...]
    inputs: tuple[str, ...]
    """Paths from the results folder."""
    variant: str = ""
    """Which of its kind it is: the coronagraph of a layout, or the key of a sweep."""
    distances_pc: tuple[float | None, ...] = ()
    """Of the experiments' stars, which no result depends on."""


class Holding(NamedTuple):
    """A folder of results: an experiment's, a whole sweep's, or a combination's."""

    experiment: Experiment
    files: tuple[str, ...]
    """Its NetCDF files, without their suffix."""
    combined: bool = False


def results_of(experiment: Experiment) -> tuple[str, ...]:
    """The NetCDF files of one experiment, or of one point of a sweep."""
    fitted = experiment.is_fitted
    made = {
        "summary": fitted,
        "diagnostics": fitted and not (experiment.observed or experiment.sweep),
        "alignment": experiment.checks_alignment,
        "scan": fitted and experiment.scan,
        "completeness": fitted and experiment.injection,
        "forecast": experiment.forecast,
    }
    return tuple(file for file, exists in made.items() if exists)


def holdings(
    experiments: Mapping[str, Experiment], combine: Combinations | None = None
) -> dict[str, Holding]:
    """Those that get figures and a chapter. A sweep stands for its points."""
    found = {name: Holding(experiments[parts[0]], ("scan",), True) for name, parts in (combine or {}).items()}
    for name, one in experiments.items():
        found.setdefault(root(name), Holding(one, ("sweep",) if one.sweep else results_of(one)))
    return found


def plan(experiments: Mapping[str, Experiment], combine: Combinations | None = None) -> list[FigureSpec]:
    """The figures, experiment by experiment, and then those across experiments."""
    held = holdings(experiments, combine)
    chosen = {name: _chosen(name, held) for name in KINDS}
    specs = [
        _spec(
            "-".join(filter(None, (slug(name), kind, key and slug("_".join(steps(key)))))),
            kind,
            {name: holding},
            key,
        )
        for name, holding in held.items()
        for kind in KINDS
        if name in chosen[kind]
        for key in ((holding.experiment.sweep or ()) if kind == "sweep" else [""])
    ]
    for name, across in ACROSS.items():
        own = {
            label: one
            for label, one in held.items()
            if across.applies(one.experiment) and {*across.reads} & {*one.files}
        }
        if len(own) >= FEWEST[name]:
            specs.append(_spec(name, name, own))
    return specs


def batches(specs: Iterable[FigureSpec]) -> dict[str, list[FigureSpec]]:
    """Figures of the same experiments, for one job to draw, under names that are safe in a path."""
    found: dict[str, list[FigureSpec]] = {}
    for spec in specs:
        name = f"{slug(spec.experiments[0])}-figures" if spec.kind in KINDS else spec.stem
        found.setdefault(name, []).append(spec)
    return found


def draw(spec: FigureSpec, results: str | Path, look: Figures | None = None) -> None:
    """Write the figure in each format, and its numbers, under `results`/figures."""
    from millispeckle.figures import saving, style, units
    from millispeckle.figures.subject import subjects

    module, function = kind_of(spec).drawer.split(".")
    drawer = getattr(import_module(f"{__package__}.{module}"), function)
    with style.journal(look), subjects(Path(results), spec.experiments, spec.inputs) as opened:
        for subject, distance in zip(opened, spec.distances_pc, strict=False):
            subject.distance_pc = distance
        figure = drawer(*(opened if spec.inputs else ()), *filter(None, [spec.variant]))
        if spec.inputs and (found := flaw(spec, opened[0])):
            style.stamp(figure, f"{found.capitalize()}: not a result")
        if spec.inputs:
            units.convert_angles(figure, opened)
        saving.save(figure, Path(results, "figures"), spec.stem)


def slug(name: str) -> str:
    """A name of letters, digits, `_` and `-`. Where that loses something, a digest keeps names apart."""
    unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", unaccented).lstrip("_-")[:_LONGEST_SLUG]
    return name if plain == name else f"{plain}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def kind_of(spec: FigureSpec) -> Kind:
    """Whether of one experiment or across several."""
    return (KINDS | ACROSS)[spec.kind]


def flaw(spec: FigureSpec, subject: "Subject") -> str:
    """Why the figure's numbers are no result, if they would pass for one. A misfit has its labels."""
    from millispeckle.figures.subject import is_sound
    from millispeckle.statistics.quality import Quality

    kind = kind_of(spec)
    if not kind.result:
        return ""
    if "summary" not in kind.reads:
        return "" if is_sound(subject.files["scan"]) else "poor fit"
    return "" if (found := subject.flaw(subject.lead)) == Quality.DELIBERATE else found


def _spec(stem: str, name: str, held: Mapping[str, Holding], key: str = "") -> FigureSpec:
    kind, first = (KINDS | ACROSS)[name], next(iter(held.values())).experiment
    inputs = tuple(
        f"{folder}/{file}.nc" for folder in held for file in kind.reads if file in held[folder].files
    )
    variant = key if inputs else first.coronagraph.choice[0]
    distances = tuple(one.experiment.distance_pc for one in held.values())
    return FigureSpec(stem, name, kind.title, kind.caption, tuple(held), inputs, variant, distances)


def _chosen(name: str, held: Mapping[str, Holding]) -> set[str]:
    """Of experiments that would give much the same figure, the one with most frames and realizations."""
    kind, experiments = KINDS[name], {label: one.experiment for label, one in held.items()}
    own, alike = set(), dict[str, list[str]]()
    for label, (experiment, files, combined) in held.items():
        has_files = (kind.reads or ("summary",))[0] in files and (combined or name != "sequences")
        if not (has_files and kind.applies(experiment)) or (experiment.alone and not kind.without_record):
            continue
        if not kind.reads:
            alike.setdefault(experiment.coronagraph.choice[0], []).append(label)
        elif kind.once_for is None or experiment.observed or (experiment.scan and "scan" in kind.reads):
            own.add(label)
        else:
            key = experiment.model_dump_json(include=set(kind.once_for))
            alike.setdefault(key + str(bool(experiment.sensor) and "fit" in kind.once_for), []).append(label)

    def size(label: str) -> tuple[float, int]:
        return experiments[label].frames or float("inf"), experiments[label].realizations

    return own | {max(labels, key=size) for labels in list(alike.values())[:MOST_REPEATS]}

"""Which figures a config gets, and the drawing of them. Planning imports no matplotlib."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from millispeckle.config.experiment import Experiment
from millispeckle.figures.across import ACROSS, FEWEST
from millispeckle.figures.kinds import KINDS, Kind

if TYPE_CHECKING:
    from millispeckle.figures.subject import Subject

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
    """For a figure that reads no file, what it shows."""


def plan(experiments: Mapping[str, Experiment]) -> list[FigureSpec]:
    """The figures, experiment by experiment, and then those across experiments."""
    chosen = {name: _chosen(name, experiments) for name in KINDS}
    specs = [
        _spec(f"{slug(name)}-{kind}", kind, {name: experiment})
        for name, experiment in experiments.items()
        for kind in KINDS
        if name in chosen[kind]
    ]
    for name, across in ACROSS.items():
        own = {label: experiment for label, experiment in experiments.items() if across.applies(experiment)}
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


def draw(spec: FigureSpec, results: str | Path) -> None:
    """Write the figure as PDF and PNG under `results`/figures."""
    from millispeckle.figures import style
    from millispeckle.figures.subject import subjects

    module, function = kind_of(spec).drawer.split(".")
    drawer = getattr(import_module(f"{__package__}.{module}"), function)
    with style.journal(), subjects(Path(results), spec.experiments, spec.inputs) as opened:
        figure = drawer(*opened) if spec.inputs else drawer(spec.variant)
        if spec.inputs and (found := flaw(spec, opened[0])):
            style.stamp(figure, f"{found.capitalize()}: not a result")
        style.save(figure, Path(results, "figures"), spec.stem)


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


def _spec(stem: str, name: str, experiments: Mapping[str, Experiment]) -> FigureSpec:
    kind, first = (KINDS | ACROSS)[name], next(iter(experiments.values()))
    files = [file for file in kind.reads if file != "scan" or first.scan]
    inputs = tuple(f"{folder}/{file}.nc" for folder in experiments for file in files)
    variant = "" if inputs else first.coronagraph.choice[0]
    return FigureSpec(stem, name, kind.title, kind.caption, tuple(experiments), inputs, variant)


def _chosen(name: str, experiments: Mapping[str, Experiment]) -> set[str]:
    """Of experiments that would give much the same figure, the one with most frames and realizations."""
    kind = KINDS[name]
    own, alike = set(), dict[str, list[str]]()
    for label, experiment in experiments.items():
        if not kind.applies(experiment) or (experiment.psf and not kind.without_record):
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

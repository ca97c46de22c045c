"""What an experiment was run on: its files and its settings, as its results record them."""

import glob
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import yaml

from millispeckle.config.base import Section
from millispeckle.config.experiment import Experiment
from millispeckle.config.loading import input_paths
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.figures.subject import Subject
from millispeckle.report.text import MISSING, Table

_DIGITS = 12


def _source(subject: Subject) -> dict[str, WavefrontSource]:
    entry = subject.attrs.get("wavefronts")
    return {str(subject.experiment.wavefronts): WavefrontSource.from_dict(json.loads(entry))} if entry else {}


def files(subject: Subject) -> Iterator[Table]:
    """Where it read any."""
    digests = json.loads(subject.attrs["input_sha256"])
    named = [*input_paths(_source(subject), "wavefronts"), *input_paths(subject.experiment)]
    if rows := [[key, path, digests.get(path, MISSING)[:_DIGITS]] for key, path in named]:
        note = "The NetCDF files hold the whole checksums, under `input_sha256`."
        yield Table("Files", ["Key", "Path", "SHA-256"], rows, note, labels=3)


def without_folders(paths: Iterable[str], results: Path) -> Callable[[object], object]:
    """What makes any text fit to pass on: these paths then start beside the results, or lose their folder."""
    base, short = results.resolve().parent, {}
    for path in map(Path, paths):
        fixed = next(folder for folder in path.parents if folder.exists() or not glob.has_magic(str(folder)))
        for folder in (fixed, fixed.resolve(), path.resolve().parent):
            within = folder.resolve().is_relative_to(base)
            short[f"{folder}/"] = (
                f"{folder.resolve().relative_to(base)}/".removeprefix("./") if within else "…/"
            )
    folders = sorted(short.keys() - {"//"}, key=len, reverse=True)
    pattern = re.compile("|".join(map(re.escape, folders)) or "(?!)")
    return lambda text: pattern.sub(lambda found: short[found[0]], text) if type(text) is str else text


def _as_written(experiment: Experiment) -> Experiment:
    """Results count the star from the corner of the fitted window, where the user counted on the detector."""
    observed, star = experiment.observed, experiment.camera.star
    if not (observed and star and observed.corner and observed.corner.from_star):
        return experiment
    place = {"x": round(star.x + observed.corner.x, 9), "y": round(star.y + observed.corner.y, 9)}
    return experiment.replace(
        camera=experiment.camera.replace(star=place), observed=observed.replace(corner=None)
    )


def settings(subject: Subject) -> str:
    """As a config, without the keys that are at their defaults."""
    sections: dict[str, Mapping[str, Section]] = {
        "wavefronts": _source(subject),
        "experiments": {subject.name: _as_written(subject.experiment)},
    }
    config = {
        title: {name: item.model_dump(mode="json", exclude_defaults=True) for name, item in items.items()}
        for title, items in sections.items()
    }
    seed = {"seed": int(subject.attrs["seed"])}
    # A path that is broken over lines would keep its folder.
    width = 90 if not json.loads(subject.attrs["input_sha256"]) else 10_000
    return yaml.safe_dump(
        seed | config, default_flow_style=None, sort_keys=False, allow_unicode=True, width=width
    )

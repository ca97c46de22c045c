"""The whole config: wavefronts, experiments, and how their work is cut into jobs."""

import unicodedata
from operator import attrgetter
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from millispeckle.config.base import Count, Index, Section, suggestion
from millispeckle.config.experiment import Experiment
from millispeckle.config.figures import Figures
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.limits import MAX_FRAMES, MAX_REALIZATIONS

RESERVED_NAMES = ("figures", "logs", "summary.csv", "report.html")
"""What the workflow writes beside the experiments' folders."""

WORK_FOLDER = "_work"
"""Intermediate files under `results`. No experiment's name can start with an underscore."""

SETTINGS_FOLDER = "_settings"
"""The settings that each stage last had, under `results`."""

_NAME_SIGNS = " _-.+"
_NAME_BYTES = 100
_SAME_BAND = 0.1


class Execution(Section):
    """How the work is cut into jobs. No key here changes a result."""

    batch_size: Annotated[Count, Field(le=MAX_REALIZATIONS)] | None = None
    """Realizations in each job; null picks it from the experiment's size."""
    block_frames: Annotated[Count, Field(ge=64, le=MAX_FRAMES)] | None = None
    """About the frames in each job of a long sequence; null is 20,000, or more to keep to 200 blocks."""

    def block(self, frames: int) -> int:
        """The most frames in one block of so many."""
        return self.block_frames or max(20_000, -(-frames // 200))


class Storage(Section):
    """Where the input files lie that are not on disk."""

    provider: Annotated[str, Field(pattern=r"^[a-z][a-z0-9-]*$")]
    """The name of one of Snakemake's storage plugins, such as `fs` or `s3`."""
    prefix: str = ""
    """What stands for the config's folder there, such as `s3://bucket/night`."""


class Config(Section):
    """The keys that stand at the left margin of the file."""

    seed: Annotated[Index, Field(le=10**18)] = 1
    """The seed of every random number."""
    results: str = "results"
    """The folder for all outputs. Left out, it is `results` in the current folder."""
    wavefronts: dict[str, WavefrontSource] = Field(default_factory=dict)
    """Sequences of AO residuals, by name."""
    defaults: dict[str, Any] = Field(default_factory=dict, exclude=True)
    """Any keys of an experiment, applied under each experiment."""
    experiments: dict[str, Experiment] = Field(default_factory=dict)
    """The experiments, by name. Each writes to the folder of its name under `results`."""
    combine: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """Searches to make of several experiments on one star together, by name. Each lists its experiments."""
    figures: Figures = Figures()
    """How the figures look."""
    execution: Execution = Execution()
    """How the work is cut into jobs."""
    storage: Storage | None = None
    """A storage plugin for the workflow's input files."""

    @field_validator("results")
    @classmethod
    def _usable_folder(cls, value: str) -> str:
        if not value.strip():
            raise ValueError("the path is empty; give a folder")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.experiments:
            raise ValueError("experiments: there is none; add one, as `millispeckle init` shows")
        _check_names("wavefronts", list(self.wavefronts), reserved=())
        names = [name.rpartition("/")[0] if one.sweep else name for name, one in self.experiments.items()]
        _check_names("experiments", list(dict.fromkeys(names)), RESERVED_NAMES)
        self._check_combinations(list(dict.fromkeys(names)))
        known = list(self.wavefronts)
        for name, experiment in self.experiments.items():
            key, wanted = f"experiments.{name}.wavefronts", experiment.wavefronts
            unit = self.figures.separation
            if unit != "lambda/D" and not experiment.pupil.diameter_m:
                raise ValueError(f"experiments.{name}.pupil.diameter_m: figures in {unit} need it; add it")
            if unit == "au" and not experiment.distance_pc:
                raise ValueError(f"experiments.{name}.distance_pc: figures in au need it; add it")
            if experiment.psf and not experiment.observed:
                raise ValueError(f"experiments.{name}.psf: it is for observed frames; add `observed: FILE`")
            if experiment.alone and (len(known) < 2 or "wavefronts" in experiment.model_fields_set):
                continue
            if experiment.observed and not known:
                raise ValueError(
                    f"experiments.{name}: its frames have neither `wavefronts` nor `psf`; add the sensor's "
                    "record under `wavefronts`, or `psf: FILE`, an image of the star off the mask"
                )
            if not known:
                raise ValueError(
                    "wavefronts: there is none; add one, such as `mine: {path: FILE, units: nm}` "
                    "or `simulated: {synthetic: {frames: 1000}}`"
                )
            if wanted is None:
                raise ValueError(f"{key}: there are several to choose from; name one of: {', '.join(known)}")
            if wanted not in known:
                raise ValueError(f"{key}: `wavefronts` has no entry '{wanted}'; {suggestion(wanted, known)}")
        return self

    def _check_combinations(self, taken: list[str]) -> None:
        _check_names("combine", list(self.combine), RESERVED_NAMES)
        usable = [name for name, one in self.experiments.items() if not (one.sweep or one.forecast)]
        for name, members in self.combine.items():
            if folded(name) in map(folded, taken):
                raise ValueError(f"combine.{name}: an experiment has this name and its folder; rename one")
            if not members or len(set(members)) < len(members):
                raise ValueError(f"combine.{name}: list its experiments, each once")
            for member in (member for member in members if member not in usable):
                raise ValueError(
                    f"combine.{name}: '{member}' is no experiment, or is a sweep or a forecast; "
                    + suggestion(member, usable)
                )
            if reason := mismatch({member: self.experiments[member] for member in members}):
                raise ValueError(f"combine.{name}: {reason}")

    def source(self, experiment: str) -> WavefrontSource:
        """The wavefronts that the experiment of this name uses."""
        return self.wavefronts[str(self.experiments[experiment].wavefronts)]


def mismatch(parts: dict[str, Experiment]) -> str | None:
    """Why these experiments' searches cannot be combined."""
    (name, first), *others = parts.items()
    for other, one in others:
        if abs(one.wavelength_nm / first.wavelength_nm - 1) > _SAME_BAND:
            return (
                f"'{name}' and '{other}' are in different bands, where contrasts differ; combine each band's"
            )
        for key in ("astrometry", "pupil.diameter_m"):
            if bool(attrgetter(key)(one)) != bool(attrgetter(key)(first)):
                return f"only one of '{name}' and '{other}' has `{key}`; give it to all, or to none"
    return None


def folded(name: str) -> str:
    """A name as a file system that ignores letter case sees it."""
    return unicodedata.normalize("NFC", name).casefold()


def _check_names(section: str, names: list[str], reserved: tuple[str, ...]) -> None:
    """Names become folders and, through Snakemake's executors, words of shell commands."""
    seen: dict[str, str] = {}
    for name in names:
        odd = [
            sign for sign in name if sign not in _NAME_SIGNS and unicodedata.category(sign)[0] not in "LMN"
        ]
        if odd:
            problem = f"holds {odd[0]!r}; use only letters, digits, spaces and _ - . +"
        elif not name[:1].isalnum() or name[-1] in " .":
            problem = "must start with a letter or digit and not end with a space or dot; rename it"
        elif len(name.encode()) > _NAME_BYTES:
            problem = f"is longer than {_NAME_BYTES} bytes; shorten it"
        elif folded(name) in reserved:
            problem = f"is taken by the workflow's own {folded(name)}; rename it"
        elif seen.setdefault(folded(name), name) != name:
            problem = (
                f"would share a folder with {seen[folded(name)]!r} where letter case is ignored; rename one"
            )
        else:
            continue
        raise ValueError(f"{section}: the name {name!r:.110} {problem}")

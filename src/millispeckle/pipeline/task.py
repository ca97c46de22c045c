"""What a stage knows of its job. Libraries load on first use, as some jobs have nothing to do."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from millispeckle.config.experiment import Experiment
    from millispeckle.config.wavefronts import WavefrontSource


@dataclass(frozen=True)
class Task:
    """A job's slice of the config, and the wildcards that say which part of the work is its own."""

    settings: Mapping[str, Any]
    wildcards: Mapping[str, str]

    @cached_property
    def experiment(self) -> "Experiment":
        """Keys outside the slice have their defaults."""
        from millispeckle.config.experiment import Experiment

        return Experiment.from_dict(self.settings["experiment"])

    @property
    def source(self) -> "WavefrontSource":
        """Where the wavefronts come from."""
        from millispeckle.config.wavefronts import WavefrontSource

        return WavefrontSource.from_dict(self.settings["source"])

    @property
    def part(self) -> range:
        """The realizations of a batch, or the frames of a block."""
        return range(int(self.wildcards["first"]), int(self.wildcards["stop"]))

    realizations = part

    @property
    def estimators(self) -> list[str]:
        """Those of the job."""
        return self.wildcards["estimators"].split("+")

    def keys(self, realization: int) -> tuple[int, str, int]:
        """All that a realization's random numbers depend on. The points of a sweep have the same."""
        return self.settings["seed"], self.settings["name"].partition("/")[0], realization

    def stamp(self) -> dict[str, Any]:
        """The attributes that every file has."""
        from millispeckle.files.netcdf import provenance

        experiment = json.dumps(self.settings["experiment"], ensure_ascii=False)
        return {**provenance(None, self.settings["seed"]), "experiment": experiment}

    def attrs(self, *upstream: str | None, read: Any = None, **more: Any) -> dict[str, Any]:
        """The attributes of an output.

        It inherits the notes and checksums of the `upstream` files. The files that the experiment and
        the section `read` name are added to the checksums, unless they are there already.
        """
        from millispeckle.config.loading import input_paths
        from millispeckle.files.linking import sha256
        from millispeckle.files.netcdf import open_plainly

        checksums: dict[str, str] = {}
        notes: list[str] = []
        inherited: dict[str, Any] = {}
        for path in filter(None, upstream):
            with open_plainly(path) as file:
                found = file.__dict__
            checksums |= json.loads(found["input_sha256"])
            notes += found.get("notes", "").splitlines()
            inherited |= {key: found[key] for key in ("synthetic",) if key in found}
        for _, path in input_paths([self.experiment, read]):
            if path not in checksums:
                checksums[path] = sha256(path)
        return {
            **self.stamp(),
            "input_sha256": json.dumps(checksums, ensure_ascii=False),
            "notes": "\n".join(dict.fromkeys(notes)),
            **inherited,
            **more,
        }


def by_estimator(paths: Iterable[str]) -> dict[str, str]:
    """Of files that are named after the estimators in them, as `linear+reduced.nc` is."""
    return {name: path for path in paths for name in Path(path).stem.split("+")}

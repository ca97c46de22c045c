"""`millispeckle follow`: a sequential fit of folders as they are written, which can be killed at any time."""

import json
import sys
import time
import warnings
from pathlib import Path

import netCDF4

from millispeckle.api.arrivals import Listing, arrivals, finished_files, reading_only
from millispeckle.api.sequential import Sequential
from millispeckle.config.base import suggestion
from millispeckle.config.loading import load_config
from millispeckle.config.unstated import completed
from millispeckle.config.workflow import Config
from millispeckle.errors import InputError
from millispeckle.files.atomic import atomic_path
from millispeckle.files.netcdf import open_plainly, write_dataset
from millispeckle.pipeline.digests import digest
from millispeckle.pipeline.ownership import Folder, refusal
from millispeckle.report.text import position, with_error

_POLL_SECONDS = 1
_WRITE_SECONDS = 30  # at most between two writes, while it catches up
_OURS = {"input_sha256": "{}"}  # marks a file that a kill has left unrecorded
_TRIES = 3  # a logger's files of frames and of times may be out of step for a moment


class Follower:
    """The state on disk holds the fit together with how far it has read, so no frame counts twice."""

    def __init__(self, config: Config, name: str) -> None:
        self._name, self._experiment, self._source = name, config.experiments[name], config.source(name)
        completed(self._experiment)
        self._results = Folder(config.results)
        self._state, self.latest = (
            Path(config.results, name, file) for file in ("following.nc", "latest.nc")
        )
        self._keys = digest(self._experiment.model_dump(mode="json"), self._source.model_dump(mode="json"))
        self._fit: Sequential | None = None
        self._read: dict[str, tuple[int, str]] = {}
        self._told: set[str] = set()
        self._check_ownership()
        if self._state.exists():
            with open_plainly(self._state) as file:
                keys, self._read = json.loads(getattr(file, "followed", "[null, {}]"))
            if keys != self._keys:
                raise InputError(
                    f"{self._state} holds a fit of other settings; restore them, or move it to start again"
                )
            self._fit = Sequential.load(self._state)
        self._written = -1

    def listing(self) -> Listing:
        """The files to read now."""
        listing = finished_files(self._experiment, self._source)
        for path, (count, mark) in self._read.items():
            if _mark(listing[path][:count]) != mark:
                raise InputError(
                    f"{path}: files that were fitted have changed or gone, or one has come before them; "
                    f"restore them, or move {self._state} away to start again"
                )
        return listing

    def catch_up(self, listing: Listing) -> None:
        """Fit all that is new in these files."""
        with reading_only(listing), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = self._fit = self._fit or Sequential(self._experiment)
            self._read = {path: (len(files), _mark(files)) for path, files in listing.items()}
            last = time.monotonic()
            for frames, phase in arrivals(self._experiment, self._source, fit.frames_seen):
                fit.update(frames, phase)
                if time.monotonic() - last > _WRITE_SECONDS:
                    self._write(fit)
                    last = time.monotonic()
            self._write(fit)
        for text in (str(warning.message) for warning in caught):
            if (kind := "".join(filter(str.isalpha, text))) not in self._told:
                self._told.add(kind)
                print(f"warning: {text}", file=sys.stderr)

    def _check_ownership(self) -> None:
        if found := self._results.in_the_way([self._state, self.latest]):
            raise InputError(refusal([self._results.root / name for name in found]))

    def _write(self, fit: Sequential) -> None:
        if fit.frames_seen == self._written or not fit.has_frames:
            return
        self._check_ownership()
        self._results.forget([self._state, self.latest])
        with atomic_path(self._state) as path:
            fit.save(path)
            with netCDF4.Dataset(path, "a") as file:
                file.setncatts(_OURS | {"followed": json.dumps([self._keys, self._read])})
        result, self._written = fit.estimate(), fit.frames_seen
        write_dataset(result, self.latest, _OURS | {"frames": fit.frames_seen})
        self._results.record([self._state, self.latest])
        said = ["the fit is poor, and gives no result"]
        if result.good_fit and result.converged:
            fluxes = result[["flux", "flux_sigma", "source_x", "source_y"]].to_dataframe()
            said = [
                f"{with_error(flux, sigma)} photons/frame at {position(x, y)} λ/D"
                for flux, sigma, x, y in fluxes.itertuples(index=False)
            ]
            if "aberration_rms" in result:
                said.append(f"aberration {float(result.aberration_rms):.3f} rad rms")
        print("; ".join([f"{self._name}: {fit.frames_seen:,} frames", *said]), flush=True)


def _mark(files: list[Path]) -> str:
    return digest([(file.name, file.stat().st_size) for file in files])


def _chosen(config: Config, name: str | None) -> str:
    known = [key for key, one in config.experiments.items() if one.observed and not (one.alone or one.sweep)]
    if not known:
        raise InputError("experiments: none has `observed` frames and `wavefronts` to follow; add one")
    if name is None and len(known) == 1:
        return known[0]
    if name is None or name not in known:
        raise InputError(f"--experiment: choose the one to follow; {suggestion(name or '', known)}")
    return name


def follow(file: Path, name: str | None, idle: float) -> None:
    """Until no file has come for `idle` seconds."""
    config = load_config(file)
    follower = Follower(config, _chosen(config, name))
    done, tries, since = None, 0, time.monotonic()
    while True:
        if (listing := follower.listing()) != done:
            try:
                if waiting := [path for path, files in listing.items() if not files]:
                    print(f"Waiting for a finished file at {waiting[0]}", file=sys.stderr)
                else:
                    follower.catch_up(listing)
                done, tries, since = listing, 0, time.monotonic()
            except InputError:
                if (tries := tries + 1) == _TRIES:
                    raise
        if not tries and time.monotonic() - since >= idle:
            return
        time.sleep(_POLL_SECONDS)

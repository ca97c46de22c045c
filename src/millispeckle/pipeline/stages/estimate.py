"""The fits of a batch."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr

from millispeckle import progress
from millispeckle.arrays import Cube
from millispeckle.files.netcdf import open_cube, open_result
from millispeckle.fit.fitter import Fitter
from millispeckle.fit.shared import SharedWeights
from millispeckle.pipeline.fit_files import stack_fits, write_fits
from millispeckle.pipeline.recordings import Part, open_recording, realization
from millispeckle.pipeline.task import Task


def estimate(
    task: Task,
    wavefronts: str,
    fits: str,
    frames: str | None = None,
    expected: str | None = None,
    observed: str | None = None,
    factors: Sequence[str] = (),
) -> None:
    """Write `fits`, of the batch in `frames` or else of `observed`, by each of the job's estimators."""
    experiment, numbers = task.experiment, task.realizations
    recording = open_recording(task, wavefronts, expected, observed)
    batch = open_cube(frames, "frames") if frames else recording.frames
    assert batch is not None
    cubes: list[Cube] = [Part(batch, place, len(recording)) for place in range(len(numbers))]
    shared = {Path(path).stem: path for path in factors}

    def fit_all(estimator: str) -> Iterator[xr.Dataset]:
        if estimator in shared:
            progress.begin(f"{estimator}, realizations {numbers[0]} to {numbers[-1]}")
            with open_result(shared[estimator]) as factor:
                yield from SharedWeights(experiment, estimator, recording).fit(factor.load(), cubes)
            return
        fitter = None
        for number, cube in zip(numbers, cubes, strict=True):
            progress.begin(f"{estimator}, realization {number}")
            if fitter is None or experiment.sensor:  # an imperfect sensor gives each its own record
                own = replace(realization(task, recording, number, expected), frames=cube)
                fitter = Fitter(experiment, estimator, own)
            yield fitter.with_frames(cube).fit()

    stacks = {
        name: stack_fits(fit_all(name), numbers, experiment)
        for name in task.wildcards["estimators"].split("+")
    }
    write_fits(fits, stacks, task.attrs(wavefronts, expected, observed))

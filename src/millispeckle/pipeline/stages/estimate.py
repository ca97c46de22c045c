"""The fits of a batch."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import xarray as xr

from millispeckle import progress
from millispeckle.arrays import Cube
from millispeckle.files.netcdf import open_cube, open_result
from millispeckle.fit.common_start import common_start
from millispeckle.fit.fitter import Fitter
from millispeckle.fit.shared import SharedWeights
from millispeckle.pipeline.fit_files import stack_fits, write_fits
from millispeckle.pipeline.recordings import Part, held, open_recording, realization
from millispeckle.pipeline.task import Task, by_estimator


def estimate(
    task: Task,
    fits: str,
    wavefronts: str | None = None,
    frames: str | None = None,
    expected: str | None = None,
    observed: str | None = None,
    factors: Sequence[str] = (),
) -> None:
    """Write `fits`, of the batch in `frames` or else of `observed`, by each of the job's estimators."""
    if wavefronts is None:
        from millispeckle.pipeline.stages.alone import write_fit

        return write_fit(task, str(observed), fits)
    experiment, numbers, estimators = task.experiment, task.realizations, task.estimators
    recording = open_recording(task, wavefronts, expected, observed)
    batch = open_cube(frames, "frames") if frames else recording.frames
    assert batch is not None
    cubes: list[Cube] = [Part(batch, place, len(recording)) for place in range(len(numbers))]
    factor_of = by_estimator(factors)
    shared = {name: SharedWeights(experiment, name, recording) for name in factor_of}
    if shared:
        progress.begin(f"{' and '.join(shared)}, realizations {numbers[0]} to {numbers[-1]}")
        scores = max(shared.values(), key=len).scores(cubes)
    if len(shared) < len(estimators):
        recording = replace(recording, phase=held(recording.phase))

    def fit_all(estimator: str) -> Iterator[xr.Dataset]:
        if estimator in shared:
            with open_result(factor_of[estimator], estimator) as factor:
                yield from shared[estimator].solve(factor, scores)
            return
        fitter = start = None
        for number, cube in zip(numbers, cubes, strict=True):
            progress.begin(f"{estimator}, realization {number}")
            if fitter is None or experiment.sensor:  # an imperfect sensor gives each its own record
                own = replace(realization(task, recording, number, expected), frames=cube)
                fitter = Fitter(experiment, estimator, own)
                start = common_start(fitter, open_cube(expected, "frames") if expected else None)
            yield fitter.with_frames(held(cube)).fit(start)

    stacks = {name: stack_fits(fit_all(name), numbers, experiment) for name in estimators}
    write_fits(fits, stacks, task.attrs(wavefronts, expected, observed))

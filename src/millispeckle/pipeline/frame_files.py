"""Simulated frames on disk."""

from collections.abc import Iterable, Mapping
from typing import Any

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.files.netcdf import CubeWriter
from millispeckle.instrument.camera import precision


def write_frames(
    path: str,
    blocks: Iterable[Array],
    length: int,
    repeats: int,
    experiment: Experiment,
    long_name: str,
    attrs: Mapping[str, Any],
) -> None:
    """Stream `repeats` sequences of `length` frames into the variable `frames`."""
    shape = experiment.frame_shape
    dims = ("time", *("channel", "y", "x")[-len(shape) :])
    dtype = precision(experiment, length)
    with CubeWriter(
        path,
        "frames",
        dims,
        (repeats * length, *shape),
        dtype,
        units="photon",
        long_name=long_name,
        attrs=attrs,
    ) as writer:
        for block in blocks:
            writer.append(block)

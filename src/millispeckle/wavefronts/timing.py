"""The time of each of the sensor's frames."""

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.files import StoredArray
from millispeckle.files.clocks import Stamps, clocks_among
from millispeckle.files.dates import seconds_in
from millispeckle.files.times import Source, logged_times, times_of
from millispeckle.wavefronts.telemetry import Telemetry


def own_times(
    values: StoredArray, beside: list[StoredArray], key: str, rows: range, notes: list[str]
) -> Stamps | None:
    """The times beside the frames, where they state their unit. Nothing else stands in for spoilt ones."""
    if logged := logged_times(values, key, rows):
        return logged
    count = (values.attribute("frames in each file") or [len(values)])[0]
    clocks = [clock[0] for clock in clocks_among(beside)]
    clocks = [clock for clock in clocks if seconds_in(clock.units or clock.attribute("timeunit") or "")]
    group = values.name.rpartition("/")[0]
    near = [clock for clock in clocks if clock.name.rpartition("/")[0] == group and clock.size > 1]
    fitting = [clock for clock in clocks if clock.size == count]
    fitting.sort(
        key=lambda clock: (clock.name.rpartition("/")[0] != group, clock.name not in (values.dims or ()))
    )
    for clock in (fitting or near)[:1]:
        try:
            return times_of(values, Source(variable=clock.name), f"{key}.timestamps", rows)
        except InputError as error:
            notes.append(f"{error}. Until then the wavefronts have no times")
    return None


def frame_times(
    source: WavefrontSource, telemetry: Telemetry, rows: range, key: str, notes: list[str]
) -> tuple[Array | None, str | None]:
    """The time of each of `rows` in seconds, and the instant that it marks, where known."""
    if source.frame_rate_hz:
        return np.arange(rows.start, rows.stop) / source.frame_rate_hz, None
    stamps: Stamps | None
    if source.timestamps:
        stamps = times_of(telemetry.values, Source.of(source.timestamps), f"{key}.timestamps", rows)
    else:
        stamps = telemetry.times(rows, notes) if telemetry.times else None
    if stamps is None:
        return None, None
    notes += stamps.notes
    return stamps.seconds, stamps.marks

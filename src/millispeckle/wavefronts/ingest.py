"""From a `wavefronts` entry to phase on an experiment's pupil."""

import math

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.plausible import check_wavelengths
from millispeckle.config.wavefronts import SYNTHETIC_RATE_HZ, Synthetic, WavefrontSource
from millispeckle.errors import InputError
from millispeckle.files.streaming import ReadAhead
from millispeckle.limits import MAX_FRAMES
from millispeckle.units import NANOMETRES
from millispeckle.wavefronts import summing, synthetic
from millispeckle.wavefronts.pupil import build_pupil
from millispeckle.wavefronts.sequence import LARGEST_RMS, SMALLEST_RMS, Wavefronts, expand
from millispeckle.wavefronts.telemetry import Telemetry
from millispeckle.wavefronts.units import resolve_unit, to_radians

PLAUSIBLE_RMS = (0.01, 5.0)
"""Radians. A residual outside this range draws a warning."""


def _key(experiment: Experiment, name: str) -> str:
    name = name or experiment.wavefronts or ""
    return f"wavefronts.{name}" if name else "wavefronts"


def _rows(available: int, experiment: Experiment, label: str) -> range:
    first = experiment.first_frame
    if first >= available:
        raise InputError(
            f"{label} has {available} frames, so none from first_frame {first} on; lower first_frame"
        )
    count = experiment.frames or available - first
    if first + count > available:
        raise InputError(
            f"{label} has {available} frames, too few for {count} from first_frame {first} on; "
            f"lower `frames` to {available - first}, or give more"
        )
    if count > MAX_FRAMES:
        raise InputError(f"{label} has {count:,} frames, over the limit of {MAX_FRAMES:,}; set `frames`")
    return range(first, first + count)


def _headers(source: WavefrontSource, experiment: Experiment, key: str) -> tuple[Telemetry, range]:
    from millispeckle.wavefronts.modal import check_basis_size
    from millispeckle.wavefronts.products import tilts_as_lengths
    from millispeckle.wavefronts.sources import open_telemetry

    telemetry = tilts_as_lengths(open_telemetry(source, key), source, experiment.pupil.diameter_m, key)
    check_basis_size(telemetry, experiment.pupil.pixels)
    return telemetry, _rows(len(telemetry.values), experiment, telemetry.values.label)


def count_frames(source: WavefrontSource, experiment: Experiment, name: str = "") -> int:
    """How many frames the experiment uses, from headers alone."""
    key = _key(experiment, name)
    if source.synthetic:
        return len(_rows(source.synthetic.frames, experiment, key))
    return len(_headers(source, experiment, key)[1])


def check_wavefronts(source: WavefrontSource, experiment: Experiment, name: str = "") -> None:
    """Raise `InputError` for whatever the headers and timestamps show to be wrong. No frame is resampled."""
    if source.synthetic:
        count_frames(source, experiment, name)
        check_wavelengths(experiment, absolute=True)
        return
    from millispeckle.wavefronts.timing import frame_times

    key = _key(experiment, name)
    telemetry, rows = _headers(source, experiment, key)
    unit = resolve_unit(source, telemetry.unit, telemetry.values.label, key, [])
    check_wavelengths(experiment, source, absolute=unit in NANOMETRES)
    if source.timestamps:
        frame_times(source, telemetry, rows, key, [])
    for part_key, part in summing.parts(source, len(telemetry.values), key):
        _from_files(part, experiment, build_pupil(experiment.pupil), part_key)


def open_wavefronts(
    source: WavefrontSource, experiment: Experiment, seed: int, name: str = "", timed: bool = True
) -> Wavefronts:
    """The experiment's frames of `source`. A few are read now, to find the aperture and check the unit.

    Without `timed`, no timestamps are read.
    """
    key, pupil = _key(experiment, name), build_pupil(experiment.pupil)
    if source.synthetic:
        return _synthetic(source.synthetic, experiment, pupil, seed, key)
    wavefronts = _from_files(source, experiment, pupil, key, timed)
    if source.plus:
        frames = count_frames(source, experiment.replace(first_frame=0, frames=None), name)
        parts = summing.parts(source, frames, key)
        others = [_from_files(part, experiment, pupil, own_key, timed) for own_key, part in parts]
        wavefronts = summing.summed(wavefronts, others, pupil)
    wavefronts.report()
    return wavefronts


def _synthetic(settings: Synthetic, experiment: Experiment, pupil: Array, seed: int, key: str) -> Wavefronts:
    rows = _rows(settings.frames, experiment, key)
    screens = synthetic.AeosScreens(rows.stop, len(pupil), seed if settings.seed is None else settings.seed)
    factor = synthetic.WAVELENGTH_NM / experiment.wavelength_nm
    return Wavefronts(
        lambda start, stop: (screens[start:stop] * factor, {}),
        rows,
        pupil,
        label=key,
        wavelength_nm=experiment.wavelength_nm,
        times=np.arange(rows.start, rows.stop) / SYNTHETIC_RATE_HZ,
        synthetic=True,
    )


def _from_files(
    source: WavefrontSource, experiment: Experiment, pupil: Array, key: str, timed: bool = True
) -> Wavefronts:
    from millispeckle.wavefronts.modal import ModalScreens
    from millispeckle.wavefronts.screens import Screens, live_sample
    from millispeckle.wavefronts.timing import frame_times

    telemetry, rows = _headers(source, experiment, key)
    values, notes = telemetry.values, list(telemetry.notes)
    unit = resolve_unit(source, telemetry.unit, values.label, key, notes)
    check_wavelengths(experiment, source, absolute=unit in NANOMETRES)
    factor = to_radians(source, unit, values, experiment.wavelength_nm, notes)
    times, marks = frame_times(source, telemetry, rows, key, notes) if timed else (None, None)
    sample = live_sample(values, rows)
    spans_grid = bool(experiment.pupil.mask and experiment.pupil.mask.diameter_pixels)
    convert: Screens | ModalScreens
    if telemetry.basis is None:
        period = {"rad": 2 * math.pi, "waves": 1.0}.get(unit) or (
            (source.wavelength_nm or experiment.wavelength_nm) / NANOMETRES[unit]
        )
        convert = Screens(telemetry, source, pupil, notes, spans_grid, sample, period)
    else:
        convert = ModalScreens(telemetry, source, pupil, notes, spans_grid)
    maps = convert.maps if isinstance(convert, ModalScreens) else None
    buffered = ReadAhead(values)
    last: dict[int, Array] = {}  # the frame before the next block

    def produce(start: int, stop: int) -> tuple[Array, dict[str, Array]]:
        frames = buffered(start, stop)
        screens, findings = convert(frames)
        raw = frames.reshape(len(frames), -1).view(np.uint8)
        repeated = np.array(
            [np.array_equal(a, b) for a, b in zip(raw, [last.get(start, raw[:0]), *raw], strict=False)]
        )
        last.clear()
        last[stop] = raw[-1].copy()
        screens *= factor
        return screens, {**findings, "repeated": repeated & ~findings["dead"]}

    screens, findings = convert(sample[:: 1 + len(sample) * pupil.size // 2**20])
    screens = expand(screens, maps)
    inside = screens[~findings["dead"]][:, pupil != 0]
    if len(inside):
        _check_size(
            float(np.median(inside.std(axis=1))) * abs(factor), source, unit, values.label, key, notes
        )
    return Wavefronts(
        produce,
        rows,
        pupil,
        label=values.label,
        wavelength_nm=experiment.wavelength_nm,
        times=times,
        marks=marks,
        maps=maps,
        frame_values=values.size // len(values),
        is_complex=np.iscomplexobj(screens),
        notes=notes,
    )


def _check_size(
    rms: float, source: WavefrontSource, unit: str, label: str, key: str, notes: list[str]
) -> None:
    if PLAUSIBLE_RMS[0] <= rms <= PLAUSIBLE_RMS[1]:
        return
    text = (
        f"{label} has {rms:.3g} rad rms when read as {unit}, which is implausibly "
        f"{'large' if rms > 1 else 'small'} for an AO residual; check `{key}.units`"
    )
    if source.check_size and not SMALLEST_RMS <= rms <= LARGEST_RMS:
        raise InputError(f"{text}, or if the size is right, set `check_size: false`")
    notes.append(text)

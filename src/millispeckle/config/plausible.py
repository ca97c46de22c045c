"""Settings that the schema allows, and that are nearly always a slip."""

from millispeckle.config.experiment import Experiment, Filter
from millispeckle.config.files import PhaseValues
from millispeckle.errors import InputError

_SHORTEST_NM = 30  # nobody images planets below this, and a wavelength in µm or m is always below it


def check_wavelengths(
    experiment: Experiment, source: PhaseValues | None = None, absolute: bool = False
) -> list[str]:
    """A note for a wavelength that cannot be in nm. It is an error wherever it would change a result.

    `absolute` says that something outside the experiment, such as wavefronts in nm, depends on the unit.
    """
    lengths = {
        f"channels[{index}].wavelength_nm": item.wavelength_nm
        for index, item in enumerate(experiment.channels or ())
    }
    lengths = {"wavelength_nm": experiment.wavelength_nm, **lengths}
    if source and source.wavelength_nm:
        lengths["the wavefronts' wavelength_nm"] = source.wavelength_nm
    short = {key: length for key, length in lengths.items() if length < _SHORTEST_NM}
    if not short:
        return []
    key, length = next(iter(short.items()))
    unit, factor = ("metres", 1e9) if length < 1e-4 else ("microns", 1e3)
    message = f"{key}: {length:g} looks like {unit}, but the wavelength is in nm; write {length * factor:g}"
    absolute = absolute or bool(experiment.camera.plate_scale_mas) or isinstance(experiment.bandwidth, Filter)
    if absolute or len(short) < len(lengths):
        raise InputError(message)
    return [message]

"""What a parameter's name stands for: its unit and its mode."""

import re

import xarray as xr

# The first pattern that a name starts with gives its unit.
_UNITS = {
    r"flux_|sky_|star_flux": "photons/frame",
    r"background": "photons/frame/pixel",
    r"[ab]_\d": "rad",
    r"d_\d|\w+_variance|blind_swing|dimming_swing|variance_beyond": "rad^2",
    r"[xy]_\d": "lambda/D",
    r"star_[xy]": "pixel",
    r"sampling": "pixel/(lambda/D)",
    r"sensor_rotation_deg": "deg",
    r"sensor_shift_": "D",
    r"sensor_scale|sensor_gain|response_": "1",
    r"lag_frames": "sensor frames",
    r"halo_": "rad^2/(cycles/pupil)^2",
}


def unit(parameter: str) -> str:
    """In ASCII, as the result files write units. Empty for a name that is not known."""
    return next((text for pattern, text in _UNITS.items() if re.match(pattern, parameter)), "")


def mode_name(dataset: xr.Dataset, parameter: str) -> str:
    """The mode of a coefficient, or the two of a product. Empty for any other parameter."""
    if not (match := re.match(r"([abd])_(\d+)(?:_(\d+))?", parameter)):
        return ""
    names = dataset["downstream_mode_name" if match[1] == "b" else "mode_name"].values
    return " * ".join(str(names[int(index)]) for index in match.groups()[1:] if index)

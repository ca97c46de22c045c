"""The outcome of the alignment check, in config lines and in words."""

import math
from dataclasses import dataclass

import numpy as np

from millispeckle.alignment.trials import CHANGES
from millispeckle.config.files import PhaseValues
from millispeckle.wavefronts.orientation import orientation_matrix

_KEYS = ("sign", "transpose", "flip_x", "flip_y", "rotation_deg")

Keys = dict[str, float | bool]


def keys_of(settings: PhaseValues) -> Keys:
    """The keys of a wavefronts entry that set its sign and orientation."""
    return {key: getattr(settings, key) for key in _KEYS}


def compose(in_force: PhaseValues, change: PhaseValues) -> Keys:
    """The keys that read a file as `in_force` does and then apply `change`."""
    wanted = orientation_matrix(change) @ orientation_matrix(in_force)
    sign = in_force.sign * change.sign
    # A mirror image turns the other way, so the angle may have to change its sign.
    candidates = (
        flips.replace(sign=sign, rotation_deg=round(angle + change.rotation_deg, 6))
        for angle in (in_force.rotation_deg, -in_force.rotation_deg)
        for flips in CHANGES
    )
    return keys_of(next(item for item in candidates if np.allclose(orientation_matrix(item), wanted)))


def differences(keys: Keys, base: PhaseValues) -> list[str]:
    """The config lines that turn `base` into `keys`."""
    return [
        f"{key}: {str(value).lower() if isinstance(value, bool) else format(value, '.10g')}"
        for key, value in keys.items()
        if value != getattr(base, key)
    ]


def label(keys: Keys) -> str:
    """A name for a sign and an orientation."""
    return ", ".join(differences(keys, PhaseValues())) or "as stored"


def are_twins(one: PhaseValues, other: PhaseValues) -> bool:
    """Whether they differ by the opposite sign together with a half turn."""
    return one.sign == -other.sign and bool(np.allclose(orientation_matrix(one), -orientation_matrix(other)))


def tidy_lag(lag: float, error: float) -> float:
    """A whole number where the measurement allows one, else tenths."""
    return float(round(lag)) if abs(lag - round(lag)) <= max(0.15, 2 * error) else round(lag, 1)


@dataclass(frozen=True)
class Finding:
    """What a conclusive check found."""

    frames: int
    correlation: float
    correlation_in_force: float
    lag: float
    lag_error: float
    at_limit: bool
    """The best lag is the last one tried."""
    wavefront_lines: list[str]
    observed_lines: list[str]
    margin: float
    """Standard errors by which the best setting beats the nearest one that it clearly beats."""
    twin: str | None
    """The label of the setting with the opposite sign and a half turn, where it fits as well."""
    rivals: list[str]
    """The labels of any others that fit as well."""

    def config_lines(self, wavefronts: str | None) -> str:
        """What to change, as YAML."""
        places = {
            f"in the entry wavefronts.{wavefronts}"
            if wavefronts
            else "in the wavefronts": self.wavefront_lines,
            "in the experiment, under observed": self.observed_lines,
        }
        return "\n".join(line for place, lines in places.items() if lines for line in (f"# {place}", *lines))

    def headline(self) -> str:
        """One sentence: are the settings in force the best?"""
        places = {"in the wavefronts' entry": self.wavefront_lines, "under `observed`": self.observed_lines}
        if changes := [f"`{'`, `'.join(lines)}` {place}" for place, lines in places.items() if lines]:
            return (
                f"The frames and the wavefronts are not aligned: with {' and '.join(changes)}, the "
                f"correlation of their flicker is {self.correlation:.2f}, against "
                f"{self.correlation_in_force:.2f} now. "
                "Make these changes and run again before you trust the fit."
            )
        return (
            "The frames and the wavefronts are aligned: no other lag, sign or orientation is clearly better. "
            f"The correlation of their flicker is {self.correlation_in_force:.2f}."
        )

    def verdict(self) -> str:
        """The headline, how sure it is, and what the frames leave open."""
        error = f" ± {max(self.lag_error, 0.01):.2f}" if math.isfinite(self.lag_error) else ""
        lag = round(self.lag, 2) + 0.0
        parts = [
            self.headline(),
            f"Over {self.frames} frames, the best lag is {lag:.2f}{error} sensor frames.",
        ]
        if self.at_limit:
            parts.append("That is as far as the check looks; raise `observed.max_lag_frames`.")
        if self.rivals:
            parts.append(f"The frames cannot rule out: {'; '.join(self.rivals)}.")
        if math.isfinite(self.margin):
            parts.append(
                f"Other signs and orientations fit worse by {self.margin:.0f} standard errors or more."
            )
        if self.twin:
            parts.append(
                f"The exception is the opposite sign with a half turn ({self.twin}), which a symmetric pupil "
                "cannot tell apart. It gives the same fluxes and positions, and the same aberration once "
                "that is taken back to the sensor's own sign and orientation."
            )
        return " ".join(parts)

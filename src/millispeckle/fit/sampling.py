"""When a fit's Fisher matrix comes from probes, and from how many."""

from millispeckle.config.fit import Fit
from millispeckle.solver.terms import Model

_SHORT = 256  # frames
_GAIN = 3  # times fewer transforms that probes must take
_PASSES = 6  # transforms of each frame in the further passes that they need
_TRIAL_VALUES = 2**21
_IMAGES = ("flux", "sky", "halo", "halo_slope")  # these unknowns take no transform of their own


def probe_count(model: Model, final: bool) -> int:
    """To step with, or for `final` error bars.

    Their noise mixes √(unknowns / probes) of the other scores into each, which the sandwich formula takes for
    scatter. So it gets more.
    """
    count = len(model.unknowns)
    return 2500 + (4 if model.correlated else 3) * count if final else 200 + 4 * count


def transforms(model: Model) -> int:
    """That the whole Jacobian takes of each frame."""
    unknowns = model.unknowns
    return len(unknowns) - sum(unknowns[part].size for part in _IMAGES if part in unknowns)


def is_sampled(fit: Fit, model: Model, frames: int, trial_values: int = 0) -> bool:
    """For a sequence of that many frames, and a search whose trial images hold that many values in each.

    A flux's exact error bar takes two transforms of each frame. A sequential fit counts as having no frames.
    """
    if not (model.real_optics and frames) or fit.fisher != "auto":
        return model.real_optics and frames > 0 and fit.fisher == "sampled"
    passes = _PASSES + 2 * int(model.unknowns.exact.sum())
    sampled = 2 * probe_count(model, True) + frames * passes
    return frames > _SHORT and (frames * transforms(model) > _GAIN * sampled or trial_values > _TRIAL_VALUES)

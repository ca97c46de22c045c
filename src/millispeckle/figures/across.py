"""The kinds of figure that are drawn across all the experiments that they apply to."""

from millispeckle.figures import needs
from millispeckle.figures.kinds import Kind

ACROSS = {
    "contrast_curves": Kind(
        "search.contrast",
        "All contrast curves",
        "The contrast that a source needs to be found at 5σ, against its separation. A forecast is dashed, "
        "and a search whose fit is poor is left out.",
        ("forecast", "scan"),
        lambda experiment: True,
    ),
    "sensor_bias": Kind(
        "sensor.bias",
        "Bias against the sensor's error",
        "The mean error over the realizations, with its standard error, for the naive fit and the corrected "
        "one, on one scale. On the right, the corrected bias in units of the fit's own σ. A line joins "
        "experiments that differ only in the size of the error; unseen phase and noise add in quadrature. "
        "Points of one size are set slightly apart.",
        ("summary",),
        needs.senses,
    ),
    "leakage": Kind(
        "leakage.leakage",
        "Leakage from a source that the fit leaves out",
        "A deliberate misfit: the flux is fitted where there is no source. Left, what it comes to, as a "
        "share of the source's own. Right, the mean error of the aberration's coefficients.",
        ("summary",),
        needs.leaks,
    ),
}
FEWEST = {"contrast_curves": 2, "sensor_bias": 2, "leakage": 1}
"""How many experiments each takes."""

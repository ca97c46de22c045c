"""What an observer looks at first."""

import numpy as np
import scipy

from millispeckle.adi.calibrated import Calibrated
from millispeckle.arrays import Array
from millispeckle.instrument.camera import camera_axes
from millispeckle.model.estimates import ANGLE, Result

CAMERA = ("camera_y", "camera_x")


def pictures(state: Calibrated) -> dict[str, Result]:
    """The mean frame, and the mean of the derotated frames without each pixel's fitted terms.

    Those terms are fitted with the sources left in, so that no model puts light into the picture.
    """
    night, fit = state.night, state.fit
    series, unit, shape = night.series, night.experiment.flux_unit, night.series.pixels.shape
    known = np.isfinite(series.values)
    frames = np.diff(series.first, append=len(night.numbers))
    mean = _ratio(np.nan_to_num(series.values) @ frames, known @ frames).reshape(shape)
    left = fit.noise.filtered(known * (fit.residuals + night.fitter.light(fit.sources)))
    total = np.zeros((2, *shape))
    for angle, *images in zip(series.angles, (left * known).T, known.T.astype(float), strict=True):
        places = series.pixels * np.exp(1j * angle) - series.pixels[0, 0]
        total += [_sampled(image.reshape(shape), places, 0) for image in images]
    results = {
        "mean_frame": Result(CAMERA, mean, "mean of the fitted frames", unit),
        "without_starlight": Result(
            CAMERA, _ratio(*total), "mean of the derotated frames, less the fitted starlight", unit
        ),
    }
    for dim, axis in zip(CAMERA, camera_axes(night.experiment), strict=True):
        results[f"angle_{dim[-1]}"] = Result((dim,), axis, f"angle from the star along {dim[-1]}", ANGLE)
    return results


def detection_map(state: Calibrated) -> Result:
    """On the camera's pixels, as they lie at a field angle of 0."""
    grid, night = state.grid, state.night
    places = (night.series.pixels / night.experiment.sampling - complex(grid.x[0], grid.y[0])) / grid.step
    image = _sampled(grid.image(state.flux / state.sigma), places, np.nan)
    return Result(CAMERA, image, "signal-to-noise of a point source here")


def _sampled(image: Array, places: Array, outside: float) -> Array:
    return scipy.ndimage.map_coordinates(image, [places.imag, places.real], order=1, cval=outside)


def _ratio(total: Array, weight: Array) -> Array:
    return total / np.where(weight > 0, weight, np.nan)

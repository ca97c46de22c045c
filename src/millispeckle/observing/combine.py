"""One search of several sequences on a star: its noise, its threshold and its candidates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.scan import Scan
from millispeckle.errors import FitWarning, warn
from millispeckle.fit.result import variable
from millispeckle.model.estimates import ANGLE
from millispeckle.observing.astrometry import calibration_errors, to_sky, with_astrometry
from millispeckle.observing.parts import SAME, Part, Whole
from millispeckle.observing.photometry import with_photometry
from millispeckle.optics.sky_grid import SkyGrid
from millispeckle.search.found import found_sources
from millispeckle.search.limits import contrast_curve, with_magnitudes
from millispeckle.search.threshold import threshold
from millispeckle.solver.rings import SOURCE_RADIUS, as_gaussian, noise_beside_sources

_CHANCE = 0.01  # that maps of plain noise are taken to share some
_SUSPECT = 3.5  # σ: a peak above this may be a source, and says nothing of ρ
_PLACE = 1.5  # (λ/D)² for each independent place


def combine(searches: Mapping[str, tuple[xr.Dataset, Experiment]]) -> xr.Dataset:
    """Laid out as any search, in the frame and against the star of the first."""
    (reference, first), sound = (
        next(iter(searches.values())),
        {name: bool(scan["converged"] and scan["good_fit"]) for name, (scan, _) in searches.items()},
    )
    used = [name for name in searches if sound[name]] or list(searches)
    notes = [f"combine: '{name}' is left out, since its fit is poor" for name in searches if name not in used]
    parts, scan = [Part(*searches[name], first) for name in used], first.scan or Scan()
    grid = _common_grid(parts, scan.step)
    correlation, shared = _correlation(parts, grid)
    whole = Whole(parts, correlation)
    (contrast, residual, sigma), shares = whole.at(grid.positions)
    noise = noise_beside_sources(grid.positions, residual / sigma, _fitted_places(parts, first))
    measured = shared or noise.chance < _CHANCE

    def widening(places: Array) -> Array:
        return np.maximum(noise.scatter_at(places), 1) if measured else np.ones(len(places))

    sigma = sigma * widening(grid.positions)
    level = _threshold(
        grid, residual / sigma, scan, noise.freedom_at(grid.positions) if measured else None, whole, shares
    )
    peaks = _peaks(grid, contrast / sigma, level)
    if len(peaks) > (most := scan.max_candidates or Scan().max_candidates):
        notes.append(
            f"combine: {len(peaks)} peaks pass the threshold; raise the first one's scan.max_candidates"
        )
    star, unit = float(reference["star_flux"]), first.flux_unit
    fit = _sources(whole, peaks[:most], widening(peaks[:most]), star, unit)
    residual[_near(grid.positions, peaks)] = np.nan
    maps = {
        "flux": (star * contrast, "flux of a point source here", unit),
        "flux_sigma": (star * sigma, "standard error of the flux", unit),
        "snr": (contrast / sigma, "signal-to-noise", "1"),
        "residual_snr": (residual / sigma, "signal-to-noise away from the candidates", "1"),
    }
    for note in notes:
        warn(note, FitWarning)
    good = any(sound.values())
    single: dict[str, tuple[Any, ...]] = {
        "threshold": (level, "signal-to-noise at which a peak becomes a candidate"),
        "false_alarm": (scan.false_alarm, "chance that noise passes the threshold anywhere"),
        "star_flux": (star, "the star's flux, to which the contrast curve refers", unit),
        "error_correlation": (correlation, "correlation of the sequences' errors"),
        "converged": (good or all(bool(part.scan["converged"]) for part in parts), "the fits converged"),
        "good_fit": (good, "whether the model describes the sequences that are used"),
        "warnings": ("\n".join(notes), "warnings, one a line"),
    }
    result = xr.Dataset(
        {name: variable(("y", "x"), grid.image(values), *words) for name, (values, *words) in maps.items()}
        | {name: variable((), *item) for name, item in single.items()},
        {
            name: variable(name, getattr(grid, name), f"angle from the star along {name}", ANGLE)
            for name in "yx"
        }
        | {"sequence": variable("sequence", np.array(used, str), "name of the experiment")},
    )
    bare = first.replace(psf=None, scan=scan.replace(max_candidates=most))
    result = result.merge(found_sources(fit, fit["snr"].values, 0, bare))
    result = result.rename(
        {
            name: str(name).replace("candidate_", "sequence_")[:-5]
            for name in result
            if str(name).endswith("_each")
        }
    )
    result = with_photometry(result.merge(with_magnitudes(contrast_curve(grid, sigma, 1))), bare, None)
    if not first.astrometry:
        return result
    # One instrument's calibration errs alike in all its sequences.
    errors = np.max([calibration_errors(part.scan, part.experiment) for part in parts], axis=0)
    epoch = round(shares.mean(axis=1) @ [float(part.scan["epoch_mjd"]) for part in parts], 8)
    return with_astrometry(result, first, epoch, errors)


def _common_grid(parts: list[Part], step: float) -> SkyGrid:
    reach = int(2 * max(float(abs(part.scan[axis]).max()) for part in parts for axis in "xy") / step)
    cells = np.argwhere(np.ones((2 * reach + 1,) * 2)) - reach
    cells = cells[np.any([np.isfinite(part.at(step * cells)[2]) for part in parts], axis=0)]
    first, last = cells.min(axis=0), cells.max(axis=0)
    x, y = (np.round(step * np.arange(start, stop + 1), 12) for start, stop in zip(first, last, strict=True))
    return SkyGrid(step, y, x, *(cells - first).T[::-1])


def _fitted_places(parts: list[Part], first: Experiment) -> Array:
    """(source, xy) of all that the parts have taken out of their residuals."""
    return np.concatenate(
        [
            np.column_stack([part.scan[f"{kind}_{axis}"] for axis in "xy"])
            @ np.linalg.solve(to_sky(first), to_sky(part.experiment)).T
            for part in parts
            for kind in ("source", "candidate")
            if f"{kind}_x" in part.scan
        ]
    )


def _near(positions: Array, places: Array) -> Array:
    return np.any(np.linalg.norm(positions[:, None] - places, axis=-1) <= SOURCE_RADIUS, axis=1)


def _peaks(grid: SkyGrid, snr: Array, level: float) -> Array:
    """(peak, xy), the highest first."""
    image = grid.image(snr, -np.inf)
    tops = (image == scipy.ndimage.maximum_filter(image, 2 * max(int(SAME / grid.step), 1) + 1))[
        grid.rows, grid.columns
    ]
    order = np.argsort(-snr)
    return grid.positions[order[(tops & (snr > level))[order]]]


def _correlation(parts: list[Part], grid: SkyGrid) -> tuple[float, bool]:
    """ρ, and whether it is clearly above 0. What chance could give of it is left out."""
    (contrast, _, sigma), positions = Whole(parts).at(grid.positions)[0], grid.positions
    noise = noise_beside_sources(positions, contrast / sigma, np.zeros((0, 2)))
    height = as_gaussian(contrast / sigma / noise.scatter_at(positions), noise.freedom_at(positions))
    empty = positions[~_near(positions, _peaks(grid, height, _SUSPECT))]
    snr = np.array([residual / sigma for _, residual, sigma in (part.at(empty) for part in parts)])
    seen, pairs = 1.0 * (snr != 0), np.triu_indices(len(parts), 1)
    counts, squares = (seen @ seen.T)[pairs], snr**2 @ seen.T
    if not counts.sum():
        return 0, False
    each = (snr @ snr.T)[pairs] / np.sqrt(np.maximum((squares * squares.T)[pairs], 1e-300))
    mean = float(np.average(each, weights=counts))
    error = (1 - mean**2) * (_PLACE / grid.step**2 / counts.sum()) ** 0.5
    return (mean if mean > error else 0), mean > 2.33 * error


def _threshold(
    grid: SkyGrid, snr: Array, scan: Scan, freedom: Array | None, whole: Whole, shares: Array
) -> float:
    """A part whose own noise was measured has paid for that, and its penalty falls with its share."""
    image = grid.image(snr)
    steps = np.concatenate([np.diff(image, axis=axis).ravel() for axis in (0, 1)])
    correlation = (
        1 - np.mean(steps[np.isfinite(steps)] ** 2) / 2 / np.mean(snr**2) if np.isfinite(steps).any() else 0
    )

    def level(false_alarm: float, freedom: Array | float = np.inf) -> float:
        return threshold(false_alarm, np.isfinite(image), correlation, freedom=freedom)

    excess = [
        float(part.scan["threshold"]) / level(float(part.scan["false_alarm"])) - 1 for part in whole.parts
    ]
    own = level(scan.false_alarm) * (1 + shares.mean(axis=1) ** 2 @ np.clip(excess, 0, None))
    return own if freedom is None else max(own, level(scan.false_alarm, freedom))


def _sources(whole: Whole, starts: Array, widenings: Array, star: float, unit: str) -> xr.Dataset:
    """As a fit has them. A part's own fit of a source stands for its map, whose cells are coarse."""
    count, parts = len(starts), whole.parts
    places, covariance = np.zeros((count, 2)), np.zeros((count, 2, count, 2))
    each, totals = np.zeros((2, count, len(parts))), np.zeros((3, count))
    for index, (start, widening) in enumerate(zip(starts, widenings, strict=True)):
        place, spread = whole.peak(start)
        fits, shares = [part.fitted(place) for part in parts], whole.at(place[None])[1][:, 0]
        weights = shares * [fit is not None for fit in fits]
        if weights.sum() > 1 - 1e-6:  # where only some parts fitted it, chance has picked those
            place = np.sum(
                [weight * fit[0] for weight, fit in zip(weights, fits, strict=True) if fit], axis=0
            )
            spread = np.sum(
                [weight**2 * fit[1] for weight, fit in zip(weights, fits, strict=True) if fit], axis=0
            )
            spread = spread * (1 - whole.correlation + whole.correlation / np.sum(weights**2))
        else:
            fits = [None] * len(parts)
        contrast, _, sigma = np.array([part.at(place[None])[:, 0] for part in parts]).T
        errors = np.hypot(sigma, contrast * [part.star_error for part in parts])
        for number, fit in enumerate(fits):
            contrast[number], errors[number] = fit[2] if fit else (contrast[number], errors[number])
        # What a part's error has beyond its map's is that of the star and the fluxes' scale, and is common.
        seen = shares > 0
        common = shares[seen] @ np.sqrt(np.maximum(errors[seen] ** 2 - sigma[seen] ** 2, 0))
        totals[:, index] = shares @ contrast, widening * whole.at(place[None])[0][2, 0], common
        places[index], covariance[index, :, index] = place, widening**2 * spread
        each[:, index] = np.where(seen, [contrast, errors], np.nan)
    names, both = [f"{axis}_{index}" for index in range(count) for axis in "xy"], ("source", "sequence")
    results = {
        "source_x": variable("source", places[:, 0], "position along x", ANGLE),
        "source_y": variable("source", places[:, 1], "position along y", ANGLE),
        "snr": variable("source", totals[0] / totals[1], "flux over its standard error"),
        "covariance": variable(
            ("parameter", "parameter_2"), covariance.reshape(2 * count, 2 * count), "covariance"
        ),
        "flux": variable("source", star * totals[0], "flux beside the first sequence's star", unit),
        "flux_sigma": variable("source", star * totals[1], "standard error of the flux", unit),
        "contrast": variable("source", totals[0], "flux over the star's"),
        "contrast_sigma": variable("source", np.hypot(*totals[1:]), "standard error of the contrast"),
        "flux_each": variable(
            both, star * each[0], "each sequence's flux, beside the first one's star", unit
        ),
        "flux_sigma_each": variable(both, star * each[1], "its standard error", unit),
        "contrast_each": variable(both, each[0], "each sequence's own contrast"),
        "contrast_sigma_each": variable(both, each[1], "its standard error"),
    }
    return xr.Dataset(results, dict.fromkeys(("parameter", "parameter_2"), np.array(names, str)))

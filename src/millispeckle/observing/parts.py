"""Several sequences' maps, laid on one sky.

A map holds all that its frames say of a source at each place, with that sequence's own unknowns marginalised:
a contrast c_k and its error σ_k. For the shares w_k ∝ 1/σ_k², the whole has

    c = Σ w_k c_k,    σ² = (1 − ρ) Σ w_k² σ_k² + ρ (Σ w_k σ_k)²

where ρ is the correlation of the sequences' errors, which their empty sky shows.
"""

from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr

from millispeckle.arrays import Array
from millispeckle.config.experiment import Experiment
from millispeckle.config.scan import Scan
from millispeckle.observing.astrometry import to_sky

SAME = 0.75
"""λ/D within which two peaks are one source."""
_PROBE = 0.2  # λ/D over which a peak's curvature is taken


class Part:
    """One sequence's search, in contrast, at places (..., xy) in the frame of the first."""

    def __init__(self, scan: xr.Dataset, experiment: Experiment, first: Experiment) -> None:
        self.scan, self.experiment, self._star = scan, experiment, float(scan["star_flux"])
        self._matrix = np.linalg.solve(to_sky(experiment), to_sky(first))
        self._step, self._corner = (experiment.scan or Scan()).step, np.array([scan["x"][0], scan["y"][0]])
        self._known = np.isfinite(scan["snr"].values)
        nearest = tuple(scipy.ndimage.distance_transform_edt(~self._known, return_indices=True)[1])
        maps = scan["snr"].values, scan["residual_snr"].values, np.log(scan["flux_sigma"].values / self._star)
        self._splines = [
            scipy.ndimage.spline_filter(np.nan_to_num(one)[nearest], mode="nearest") for one in maps
        ]

    def at(self, places: Array) -> Array:
        """(3, place): the contrast, the same without fitted sources, and its error; infinite if unseen."""
        cells = ((places @ self._matrix.T - self._corner) / self._step).T[::-1]
        seen = scipy.ndimage.map_coordinates(1.0 * self._known, cells, order=0, mode="grid-constant") > 0
        *snr, log = (
            scipy.ndimage.map_coordinates(one, cells, mode="nearest", prefilter=False)
            for one in self._splines
        )
        return np.where(seen, [*np.multiply(snr, np.exp(log)), np.exp(log)], np.array([[0], [0], [np.inf]]))

    def fitted(self, place: Array) -> tuple[Array, Array, Array] | None:
        """Its own fit of a source there: the position, its covariance, and the contrast with its error."""
        back, scan = np.linalg.inv(self._matrix), self.scan
        for kind in (kind for kind in ("source", "candidate") if f"{kind}_x" in scan):
            for one in (scan.isel({kind: index}) for index in range(scan.sizes[kind])):
                position, sigma = (
                    np.array([one[f"{kind}_{axis}{end}"] for axis in "xy"]) for end in ("", "_sigma")
                )
                if np.linalg.norm(back @ position - place) < SAME and np.isfinite(sigma).all():
                    contrast, error = (one[f"{kind}_contrast{end}"].values for end in ("", "_sigma"))
                    photometry = np.array([contrast.mean(), np.linalg.norm(error) / error.size])
                    return back @ position, back @ np.diag(sigma**2) @ back.T, photometry
        return None

    @property
    def star_error(self) -> float:
        """As a share of its flux."""
        error = self.scan.get("psf_star_flux_sigma", self.scan.get("star_flux_sigma", 0))
        return float(error) / self._star


@dataclass(frozen=True)
class Whole:
    """The parts together, for a correlation of their errors."""

    parts: list[Part]
    correlation: float = 0

    def at(self, places: Array) -> tuple[Array, Array]:
        """As `Part.at`; and (part, place), their shares."""
        each = np.array([part.at(places) for part in self.parts])
        with np.errstate(invalid="ignore"):
            shares = each[:, 2] ** -2 / np.sum(each[:, 2] ** -2, axis=0)
        errors = shares * np.where(shares > 0, each[:, 2], 0)
        variance = (1 - self.correlation) * np.sum(errors**2, 0) + self.correlation * np.sum(errors, 0) ** 2
        return np.vstack([np.sum(shares[:, None] * each[:, :2], axis=0), np.sqrt(variance)]), shares

    def peak(self, start: Array) -> tuple[Array, Array]:
        """Where the log-likelihood ½ (S/N)² is highest near there, and the inverse of its curvature."""

        def height(places: Array) -> Array:
            contrast, _, sigma = self.at(np.atleast_2d(places))[0]
            return np.nan_to_num(contrast / sigma)

        simplex = {"initial_simplex": start + _PROBE * np.array([[0, 0], [1, 0], [0, 1]]), "xatol": 1e-3}
        place = scipy.optimize.minimize(
            lambda at: -height(at)[0], start, method="Nelder-Mead", options=simplex
        ).x
        ring = np.exp(0.25j * np.pi * np.arange(8))
        x, y, top = ring.real, ring.imag, height(place)[0]
        fall = -np.log(np.clip(height(place + _PROBE * np.column_stack([x, y])) / top, 0.1, 0.999))
        xx, xy, yy = np.linalg.lstsq(np.column_stack([x * x, 2 * x * y, y * y]), fall)[0]
        values, vectors = np.linalg.eigh(2 * (top / _PROBE) ** 2 * np.array([[xx, xy], [xy, yy]]))
        return place, vectors / np.maximum(values, 1) @ vectors.T

"""What breaks the symmetry on which a learnt halo rests: symmetric skies, and scintillation."""

import argparse
import logging
import warnings

import numpy as np
import xarray as xr
from scipy import ndimage, signal

import millispeckle as ms
from benchmarks.instrument.observatory import Array, Turbulence, detected
from benchmarks.instrument.small import STAR, TOLD, observatory

_FRAMES, _TOTAL, _UNSEEN = 500, 200, 0.05
SKIES = {
    "One planet": np.array([2.8]),
    "Two planets, opposite": np.array([2.8, -2.8]),
    "A disk, edge-on": np.array([1.9, 2.8, -1.9, -2.8]),
    "A ring, face-on": 2.8 * np.exp(2j * np.pi * np.arange(16) / 16),
}


def _observe(seed: int, places: Array, flux: float, span_deg: float, lopsided: float) -> tuple[Array, Array]:
    """Frames, and a record that lacks some phase. `lopsided` is the log-amplitude over the phase."""
    rng, site = np.random.default_rng(seed), observatory()
    seen = Turbulence(site, _FRAMES, rng, rms=0.4, cycles=6).seen()
    unseen = ndimage.gaussian_filter(rng.normal(size=seen.shape), (2, 0.7, 1.4), mode="wrap")
    true = seen + _UNSEEN * unseen / unseen.std()
    # The wind sets a high layer's scintillation a quarter wave from the phase that the loop leaves of it.
    true = true + 1j * lopsided * signal.hilbert(true).imag
    turns = np.exp(1j * np.radians(span_deg) * np.linspace(-0.5, 0.5, _FRAMES))
    photons = [
        site.frame(phase, [(0, 0, STAR), *((z.real, z.imag, flux) for z in places * turn if flux)])
        for phase, turn in zip(true, turns, strict=True)
    ]
    return detected(np.array(photons), rng), seen


def _experiment(places: Array, **keys: object) -> ms.Experiment:
    sources = [{"x": z.real, "y": z.imag} for z in places]
    return TOLD.replace(sensor={"calibrate": True}, fit_sources=sources, **keys)


def _total(fit: xr.Dataset) -> str:
    count = fit.sizes["source"]
    return f"{float(fit.flux.sum()):.0f} ± {np.sqrt(fit.covariance.values[:count, :count].sum()):.0f}"


def main() -> None:
    """Print the two tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=100)
    seed = parser.parse_args().seed
    warnings.simplefilter("ignore", ms.FitWarning)
    logging.getLogger("millispeckle").setLevel(logging.ERROR)
    print("| Sky | Total, fixed field | Total, turning | Found blind, fixed | Found blind, turning |")
    for name, places in SKIES.items():
        totals, found = [], []
        for span in (0, 90):
            data = _observe(seed, places + 0j, _TOTAL / len(places), span, 0)
            keys = {"rotation": {"span_deg": span}} if span else {}
            totals.append(_total(ms.estimate(*data, _experiment(places + 0j, **keys))))
            blind = _experiment(np.zeros(0), scan={"inner": 2, "outer": 3.2, "max_candidates": 3}, **keys)
            found.append(str(ms.scan(*data, blind).sizes["candidate"]) if len(places) < 3 else "")
        print(f"| {' | '.join([name, *totals, *found])} |", flush=True)
    print("\n| Amplitude over phase | Empty places, rms | Their σ | Good fit |")
    empty = 2.8 * np.exp(2j * np.pi * np.arange(7) / 7)
    for lopsided in (0, 0.03, 0.1, 0.3):
        fit = ms.estimate(*_observe(seed, empty, 0, 0, lopsided), _experiment(empty))
        rms, sigma = (float(np.sqrt((fit[name] ** 2).mean())) for name in ("flux", "flux_sigma"))
        print(f"| {lopsided:.0%} | {rms:.1f} | {sigma:.1f} | {'Yes' if fit.good_fit else 'No'} |", flush=True)


if __name__ == "__main__":
    main()

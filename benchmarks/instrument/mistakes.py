"""One thing wrong at a time: the flux and the diagnosis with its effect off, and the flux with it on."""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import millispeckle as ms
from benchmarks.instrument.observatory import Array, Observatory, Turbulence, detected, flat_band
from millispeckle.config.fit import GEOMETRY
from millispeckle.fit.keys import changed

Keys = dict[str, Any]
_HEADER = "| Wrong | Flux, off | χ² | Cause named | Flux, on | χ² | Fit | Flux, on, no noise |"


@dataclass
class Case:
    name: str
    photons: Array
    """Free of noise."""
    frames: Array
    phase: Array
    told: ms.Experiment
    remedy: Keys = field(default_factory=lambda: {"fit": {"calibrate": GEOMETRY}})


def geometry(rng: np.random.Generator) -> Iterator[Case]:
    """The tutorial's instrument, and a planet of 40."""
    told = ms.Experiment.from_dict(
        {
            "wavelength_nm": 1650,
            "pupil": {"pixels": 40, "diameter_m": 8, "obstruction": 0.15},
            "coronagraph": {"lyot": {"mask_radius": 2, "stop": {"outer": 0.9, "inner": 0.3}}},
            "camera": {"plate_scale_mas": 14, "pixels": 29, "read_noise": 0.8},
            "star_flux": 2e5,
            "aberration": {"modes": [{"zernike": {"first": 4, "last": 15}}]},
            "fit_sources": [{"x": -2.5, "y": 2.0}],
            "fit": {"star_flux": True},
        }
    )
    site = Observatory(40, 0.15, 29, told.sampling, mask_radius=2, stop=(0.3, 0.9))
    site.upstream, air = site.zernikes(rng.normal(0, 0.04, 12), 4), Turbulence(site, 500, rng)
    phase = air.seen()
    photons = site.frames(phase, [(0, 0, 2e5), (-2.5, 2, 40)])
    frames = detected(photons, rng, read_noise=0.8)
    yield Case("Nothing", photons, frames, phase, told)
    for off in (0.1, 0.3, 2):
        star = {"camera": {"star": {"x": 14 + off, "y": 14}}}
        yield Case(f"The star is {off} pixels off", photons, frames, phase, changed(told, star))
    yield Case(
        "The plate scale is 5% high",
        photons,
        frames,
        phase,
        changed(told, {"camera": {"plate_scale_mas": 14.7}}),
    )
    for angle in (2, 7):
        yield Case(f"The sensor is turned by {angle}°", photons, frames, air.seen(angle), told)
    yield Case(
        "1600 nm is given for 1650", photons, frames, phase * 1650 / 1600, told.replace(wavelength_nm=1600)
    )


def optics(rng: np.random.Generator) -> Iterator[Case]:
    """The paper's instrument, and a planet of 10."""
    told = ms.Experiment.from_dict(
        {
            "aberration": {
                "modes": [{"zernike": {"first": 41, "last": 50}}, {"sinusoid": {"x": 0, "y": -3.125}}]
            },
            "fit_sources": [{"x": 0, "y": -3.125}],
            "fit": {"star_flux": True, "background": True},
        }
    )
    site, beams = Observatory(80, 0, 27, 3.2), [(0.0, 0.0, 1e5), (0.0, -3.125, 10.0)]
    site.upstream = site.zernikes(rng.normal(0, 0.02, 10), 41) + 0.05 * np.cos(
        2 * np.pi * 3.125 * site.grid.y
    )
    phase = Turbulence(site, 300, rng, rms=0.7, cycles=17).seen()

    def case(name: str, remedy: Keys, jitter: float = 0, emccd: bool = False, **changes: Any) -> Case:
        tilts = rng.normal(0, jitter, (len(phase), 2)) @ (2 * np.pi * site.grid.points.T)
        photons = replace(site, **changes).frames(phase + tilts.reshape(phase.shape), beams)
        return Case(name, photons, detected(photons, rng, emccd), phase, told, remedy)

    yield case("Nothing", {})
    yield case("Pixels have an area", {"camera": {"pixel_fill": 1}}, pixel_fill=1)
    for width in (0.1, 0.2):
        yield case(f"A band of {width:.0%}", {"bandwidth": width}, band=flat_band(width))
    behind = {"aberration": {"downstream": {"modes": [{"zernike": {"first": 4, "last": 15}}]}}}
    for rms in (0.05, 0.2):
        flaw = site.zernikes(rms * (shape := rng.normal(size=12)) / np.linalg.norm(shape), 4)
        yield case(f"{rms} rad behind the coronagraph", behind, downstream=flaw)
    for rms in (0.02, 0.05):
        yield case(f"Jitter of {rms} λ/D", {"fit": {"per_frame": ["pointing"]}}, jitter=rms)
    yield case("An EMCCD", {"camera": {"excess_noise": 1.414}}, emccd=True)


def _row(case: Case) -> str:
    mended = changed(case.told, case.remedy)
    cells = [case.name]
    for fit in (ms.estimate(case.frames, case.phase, experiment) for experiment in (case.told, mended)):
        verdict = "good" if fit.good_fit else f"`{fit.likeliest_cause.item()}`"
        cells += [
            f"{fit.flux.item():.1f} ± {fit.flux_sigma.item():.1f}",
            f"{fit.chi2_reduced.item():.2f}",
            verdict,
        ]
    return (
        "| " + " | ".join([*cells, f"{ms.estimate(case.photons, case.phase, mended).flux.item():.2f}"]) + " |"
    )


def main() -> None:
    """Print the two tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=100)
    seed = parser.parse_args().seed
    warnings.simplefilter("ignore", ms.FitWarning)
    for table in (geometry, optics):
        print(f"\n{table.__doc__}\n\n{_HEADER}", "|---" * 8 + "|", sep="\n")
        for case in table(np.random.default_rng(seed)):
            print(_row(case), flush=True)


if __name__ == "__main__":
    main()

"""Several sequences as one search, on frames that HCIPy makes."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from nights import STAR, counts, site

import millispeckle as ms

SEPARATION, ANGLE, FLUX = 112.0, 305.0, 6.7  # mas, degrees east of north, and about 3σ in a sequence
NORTHS = (0, 20, 55, 130, 200, 310)


def on_camera(north, east, separation=SEPARATION):
    """North lies `north` from +y towards −x, and east a quarter turn on, one way or the other."""
    turn = np.radians(north + (ANGLE if east == "left" else -ANGLE))
    return -separation / 40 * np.sin(turn), separation / 40 * np.cos(turn)


def frames(phases, number, north=0, east="left", flux=FLUX, ghosts=0):
    """Each sequence has its own flaw, which for `ghosts` is light that the model lacks."""
    built = site()
    built.upstream = built.upstream + built.zernikes(np.random.default_rng(number).normal(0, 0.03, 7), 4)
    return counts(
        built.frames(phases(number), [(0, 0, STAR), (*on_camera(north, east), flux)]) + ghosts, number
    )


def search(phases, keys, number, north=0, east="left", **sky):
    astrometry = {"north_deg": north, "east": east, "epoch_mjd": 61000 + number}
    experiment = ms.Experiment.from_dict(keys | {"astrometry": astrometry})
    return ms.scan(frames(phases, number, north, east, **sky), phases(number), experiment)


@pytest.mark.parametrize("east", ["left", "right"])
def test_a_planet_too_faint_for_any_of_six_sequences_is_found_in_all(phases, keys, east):
    parts = [search(phases, keys, number, north, east) for number, north in enumerate(NORTHS)]
    whole = ms.combine(parts)
    assert whole.sizes["candidate"] == 1
    one = whole.isel(candidate=0)
    assert 2.4 < FLUX / STAR / one.sequence_contrast_sigma.median() < 3.6
    truths = {"separation_mas": SEPARATION, "position_angle": ANGLE, "contrast": FLUX / STAR}
    for name, truth in truths.items():
        assert abs(one[f"candidate_{name}"] - truth) < 3.5 * one[f"candidate_{name}_sigma"], name
    assert one.candidate_separation_mas_sigma < 40 / 7, "a λ/D over the signal-to-noise"
    independent = (one.sequence_contrast_sigma**-2).sum() ** -0.5
    assert one.candidate_contrast_sigma / independent == pytest.approx(1, abs=0.2)
    assert whole.epoch_mjd == pytest.approx(61002.5, abs=0.5)


def test_what_the_sequences_share_does_not_average_down(phases, keys):
    from scipy.ndimage import gaussian_filter

    ghosts = gaussian_filter(np.random.default_rng(3).normal(size=(21, 21)), 1.2)
    ghosts = 0.9 * (ghosts / ghosts.std()).clip(-1.5) + 1.35
    keys = keys | {"camera": keys["camera"] | {"background": 1.35}}
    parts = [search(phases, keys, number, flux=0, ghosts=ghosts) for number in range(6)]
    whole = ms.combine(parts)
    independent = sum(part.flux_sigma**-2 for part in parts) ** -0.5
    assert (whole.flux / independent).std() > 1.5, "as it would be without the correlation"
    assert whole.sizes["candidate"] == 0
    assert (whole.snr**2).mean() ** 0.5 == pytest.approx(1, abs=3 / np.sqrt(2 * 40))
    twice = ms.combine([parts[0], parts[0]])
    assert (twice.flux_sigma / parts[0].flux_sigma).min() > 0.999


def test_one_bright_planet_keeps_the_accuracy_of_each_fit(phases, keys):
    parts = [search(phases, keys, number, north, flux=2000) for number, north in enumerate(NORTHS[:2])]
    one = ms.combine({"first": parts[0], "second": parts[1]}).isel(candidate=0)
    assert one.sequence.values.tolist() == ["first", "second"]
    for name, truth in (("separation_mas", SEPARATION), ("position_angle", ANGLE), ("flux", 2000)):
        assert abs(one[f"candidate_{name}"] - truth) < 3.5 * one[f"candidate_{name}_sigma"], name
        assert one[f"candidate_{name}_sigma"] < 0.85 * parts[0][f"candidate_{name}_sigma"].item()
    parts[1]["good_fit"] = False
    with pytest.warns(ms.FitWarning, match="'1' is left out"):
        assert ms.combine(parts).sequence.values.tolist() == ["0"]


def test_the_workflow_combines_and_a_further_sequence_refits_only_itself(phases, keys, project):
    def write(count):
        experiments, records = {}, {}
        for number, north in enumerate(NORTHS[:count]):
            if not (path := project.folder / f"frames{number}.npy").exists():
                np.save(path, frames(phases, number, north, "right", 2 * FLUX))
                np.save(project.folder / f"phase{number}.npy", phases(number))
            records[f"w{number}"] = {"path": f"phase{number}.npy", "units": "rad", "time_axis": "first"}
            experiments[f"part{number}"] = {
                "wavefronts": f"w{number}",
                "observed": {"path": path.name, "gain": 1, "time_axis": "first", "check_alignment": False},
                "astrometry": {"north_deg": north},
            }
        astrometry = {"east": "right", "epoch_mjd": 61000.1, "target": "05h47m17.1s -51d03m59s"}
        defaults = keys | {"astrometry": astrometry}
        return project.write(
            experiments, wavefronts=records, defaults=defaults, combine={"night": list(experiments)}
        )

    write(2).run("results/night/orbitize.csv")
    ran = write(3).run("results/night/orbitize.csv")
    assert {job.wildcards.get("experiment") for job in ran} == {None, "part2", "night"}
    (row,) = pd.read_csv(project.results / "night" / "orbitize.csv").itertuples()
    assert (row.epoch, row.object) == (pytest.approx(61000.1), 1)
    assert abs(row.sep - SEPARATION) < 3.5 * row.sep_err and abs(row.pa - ANGLE) < 3.5 * row.pa_err

    scan, header = project.result("night", "scan.nc"), fits.getheader(project.results / "night" / "maps.fits")
    cells = [(np.array([scan[f"candidate_{axis}"].item(), 0]) - scan[axis].values[0]) / 0.5 for axis in "xy"]
    planet, star = WCS(header).pixel_to_world(*cells)
    assert star.ra.hms[:2] == (5, 47)
    assert star.separation(planet).to_value("mas") == pytest.approx(row.sep, abs=0.01)
    assert star.position_angle(planet).deg == pytest.approx(row.pa, abs=0.01)
    project.run()
    page = (project.results / "report.html").read_text(encoding="utf-8")
    assert "Contrast in each sequence" in page and "east of north" in page


@pytest.mark.parametrize(
    ("combine", "message"),
    [
        ({"night": ["a", "c"]}, "'c' is no experiment"),
        ({"night": ["a", "a"]}, "each once"),
        ({"A": ["a"]}, "an experiment has this name"),
        ({"night": ["a", "b"]}, "different bands"),
    ],
)
def test_what_cannot_be_combined_is_refused(project, combine, message):
    with pytest.raises(ms.InputError, match=message):
        project.write({"a": {}, "b": {"wavelength_nm": 2200}}, combine=combine).plan()

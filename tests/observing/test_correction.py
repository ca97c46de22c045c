"""The exported correction, against the flaw as a displaced sensor would see it."""

import re
import subprocess
import sys

import hcipy
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from nights import STAR, air, counts, site
from scipy.ndimage import binary_erosion

PLACING, GAIN, NM = {"rotation_deg": 7, "shift": (0.03, -0.02), "scale": 1.04}, 0.8, 1100 / (2 * np.pi)
FLAW = np.array([0.12, -0.1, 0.08, 0.1, -0.08, 0.06, 0.08])


def as_saved(maps):
    """The sensor's files have x reversed, the other sign, and a margin."""
    return np.pad(-NM * np.asarray(maps)[..., ::-1], [(0, 0)] * (np.ndim(maps) - 2) + [(2, 4), (3, 1)])


@pytest.fixture(scope="module")
def exported(tmp_path_factory, keys):
    from workflow.conftest import Project

    project, built = Project(tmp_path_factory.mktemp("correction")), site()
    built.upstream, disc = built.zernikes(FLAW, 4), built.annulus(0, 1).shaped
    np.save(project.folder / "frames.npy", counts(built.frames(air().seen(), [(0, 0, 10 * STAR)])))
    np.save(project.folder / "record.npy", as_saved(GAIN * air().seen(**PLACING) * disc))
    pokes = hcipy.make_gaussian_influence_functions(built.grid, 8, 1 / 6.5).transformation_matrix.toarray()
    np.save(project.folder / "pokes.npy", pokes := as_saved(pokes.T.reshape(-1, 24, 24) * disc) / -NM)
    calibrate = ["sensor_rotation", "sensor_shift", "sensor_scale", "sensor_gain"]
    keys = keys | {
        "star_flux": 10 * STAR,
        "observed": {"path": "frames.npy", "gain": 1, "time_axis": "first", "check_alignment": False},
        "fit": {"calibrate": calibrate},
    }
    record = {"path": "record.npy", "units": "nm", "time_axis": "first", "sign": -1, "flip_x": True}

    def run(**correction):
        ran = project.write({"a": keys | {"correction": correction or None}}, record, {}).run(
            "results/a/correction.csv"
        )
        with fits.open(project.results / "a" / "correction.fits") as hdus:
            maps = {hdu.name: hdu.data.copy() for hdu in hdus}
            return maps, hdus[0].header, pd.read_csv(project.results / "a" / "correction.csv"), ran

    places = (
        built.grid.scaled(PLACING["scale"])
        .rotated(np.radians(PLACING["rotation_deg"]))
        .shifted(PLACING["shift"])
    )
    flaw = sum(
        size * hcipy.zernike_noll(noll, 1, places, radial_cutoff=False) for noll, size in enumerate(FLAW, 4)
    )
    flaw = np.reshape(flaw, (24, 24))
    return run, as_saved(-GAIN * (flaw - flaw[disc > 0].mean()) * disc), pokes


def rms(values, inside):
    """The sensor's rim lies off the camera's pupil."""
    return np.std(values[binary_erosion(inside > 0, iterations=2)])


def test_the_map_is_on_the_sensors_own_grid_with_its_sign_and_gain(exported):
    (maps, header, *_), true = exported[0](), exported[1]
    assert (header["BUNIT"], header["QUANTITY"], header["GAIN"]) == (
        "nm",
        "wavefront",
        pytest.approx(GAIN, abs=0.02),
    )
    assert rms(maps["CORRECTION"] - true, maps["APERTURE"]) < 0.06 * rms(true, maps["APERTURE"])
    np.testing.assert_allclose(
        WCS(header).wcs_pix2world([[14.5, 13.5], [26.5, 13.5]], 0), [[0, 0], [0.5, 0]], atol=0.01
    )
    assert 0 < np.median(maps["SIGMA"][maps["APERTURE"] > 0]) < 0.03 * rms(true, maps["APERTURE"])


def test_the_tables_make_the_same_map_in_the_stated_unit_and_say_what_is_unseen(exported):
    run, true, pokes = exported
    run()
    maps, _, table, ran = run(
        units="um", quantity="surface", sign=-1, modes={"path": "pokes.npy", "mode_axis": "first"}
    )
    assert [job.rule for job in ran] == ["export_correction"]
    true, inside = -true / 2000, maps["APERTURE"]
    zernikes, modes = (table[table.basis == name].set_index("number") for name in ("zernike", "mode"))
    grid = hcipy.make_pupil_grid(24, 1)
    shapes = [np.pad(hcipy.zernike_noll(noll, 1, grid).shaped, [(2, 4), (3, 1)]) for noll in zernikes.index]
    for own, basis in ((zernikes, shapes), (modes, pokes)):
        assert rms(np.tensordot(own.correction, basis, 1) - true, inside) < 0.15 * rms(true, inside)
    assert zernikes.seen.loc[5:10].min() > 0.8 and zernikes.seen.loc[22:].max() < 0.05


@pytest.mark.slow
def test_three_corrections_close_the_loop_of_a_misregistered_pyramid(repository, tmp_path):
    """On this night the first rough fit has patches that are a wave off, and the wind shifts the response."""
    command = [sys.executable, repository / "examples/closed_loop/correct.py", tmp_path, "--seed", "12"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    left = [float(rms) for rms in re.findall(r"([\d.]+) rad rms inside", printed)]
    assert left[0] > 0.4 and left[1] < 0.12 and left[3] < 0.06

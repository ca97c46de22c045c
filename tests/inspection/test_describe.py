import re

import numpy as np
import pytest
import yaml
from astropy.io import fits
from observatory_files import EPOCH, milk
from saved_arrays import WRITERS, disc_cube, save, without_piston

from millispeckle.config.experiment import Experiment
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import InputError
from millispeckle.inspection import describe
from millispeckle.optics.grid import annulus
from millispeckle.preflight import check_experiment
from millispeckle.wavefronts.ingest import open_wavefronts

SMALL = Experiment.from_dict({"pupil": {"pixels": 32}})
NM = 1100 / (2 * np.pi)


def suggested(path):
    """The entry in each block of config lines."""
    blocks = re.findall(r"^(?:wavefronts|experiments):\n(?:  .*\n?)+", describe(path), re.MULTILINE)
    return [next(iter(yaml.safe_load(block).values()))["mine"] for block in blocks]


def ingested(entry):
    return open_wavefronts(WavefrontSource.from_dict(entry), SMALL, 0)[:]


@pytest.mark.parametrize("name", list(WRITERS)[::2])
def test_the_lines_for_a_cube_of_phase_read_it(tmp_path, name):
    folder = tmp_path / "l'été: #2 [b]"
    folder.mkdir()
    entry = suggested(save(folder, name, disc_cube() * NM))[0]
    np.testing.assert_allclose(ingested(entry), without_piston(disc_cube()), atol=1e-5)


def test_guesses_are_marked(tmp_path):
    text = describe(save(tmp_path, "a.npy", disc_cube(frames=32)))
    assert re.search(r"units: rad +# CHECK.*could be .*um", text)
    assert re.search(r"time_axis: first +# CHECK", text)
    fits.writeto(tmp_path / "b.fits", disc_cube() * NM / 1e3, fits.Header({"BUNIT": "micron"}))
    assert "CHECK" not in describe(tmp_path / "b.fits")


def test_a_folder(tmp_path):
    for number, screen in enumerate(disc_cube(frames=11)):
        save(tmp_path, f"s{number}.fits", screen)
    assert "11 files, from s0.fits to s10.fits" in describe(tmp_path)
    assert len(ingested(suggested(tmp_path)[0])) == 11


def test_camera_frames(tmp_path):
    light = np.abs(np.fft.fft2(np.exp(1j * disc_cube()) * annulus(32), (64, 64))) ** 2 / 20
    counts = np.random.default_rng(0).poisson(np.fft.fftshift(light, (1, 2))[:, 19:46, 19:46]) + 100
    path = save(tmp_path, "a.fits", counts.astype(np.uint16))
    (entry,) = suggested(path)
    experiment = Experiment.from_dict(entry)
    assert experiment.observed.gain == experiment.camera.pixel_fill == 1 and experiment.fit.calibrate
    assert list(suggested(save(tmp_path, "less the sky.npy", counts - np.median(counts) - 0.1))[0]) == list(
        entry
    )
    fits.setval(path, "BUNIT", value="photon")
    assert suggested(path) == [entry | {"observed": {"path": str(path)}}]


def test_coefficients_and_timestamps(tmp_path):
    (entry,) = suggested(save(tmp_path, "a.npy", np.random.default_rng(0).normal(0, 30, (9, 50))))
    assert ingested(entry).shape == (50, 32, 32)
    (tmp_path / "t.csv").write_text("time (ms)\n1\n2\n3\n")
    assert suggested(tmp_path / "t.csv") == [{"timestamps": {"path": str(tmp_path / "t.csv")}}]


def test_milks_timing_file_is_no_table_of_modes(tmp_path):
    cube = milk(tmp_path, "camera", np.ones((9, 4, 4)), EPOCH + np.arange(9) / 1e3)
    assert [list(entry) for entry in suggested(cube.with_suffix(".txt"))] == [["timestamps"]]


def test_detector_maps(tmp_path):
    random = np.random.default_rng(0)
    images = {"bad_pixels": random.random((27, 27)) < 0.02, "flat": random.normal(1, 0.02, (27, 27))}
    for role, image in {**images, "dark": random.normal(100, 2, (27, 27))}.items():
        assert list(suggested(save(tmp_path, f"{role}.npy", image))[0]["observed"]) == [role]


def test_an_empty_file(tmp_path):
    fits.PrimaryHDU().writeto(tmp_path / "a.fits")
    with pytest.raises(InputError, match="is empty"):
        describe(tmp_path / "a.fits")


@pytest.mark.filterwarnings("ignore:.*uncovered")
@pytest.mark.parametrize(
    ("name", "role"),
    [
        ("keck/NCPA_Keck_Aug_2013", "units: nm"),
        ("keck/keck_pupil_open_240px", "234 pixels across"),
        ("vlt/ut4pupil160", "a pupil"),
        ("vlt/APO1Apodizer_measured_All", "apodizer:"),
        ("vlt/ALC2LyotStop_measured", "stop:"),
    ],
)
def test_maps_and_masks_from_elsewhere(shared_data, name, role):
    path = shared_data / f"{name}.fits"
    assert role in describe(path)
    for entry in suggested(path):
        check_experiment(Experiment.from_dict(entry))

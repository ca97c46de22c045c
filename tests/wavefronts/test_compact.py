"""Sources that are linear in a few numbers a frame stay so on disk."""

import numpy as np
import pytest
import xarray as xr
from reading import COEFFICIENTS, MODES, NM, SMALL, ZERNIKES, phase_of

from millispeckle.config.experiment import Experiment
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import DataWarning
from millispeckle.optics.grid import annulus
from millispeckle.wavefronts.ingest import open_wavefronts
from millispeckle.wavefronts.store import open_phase, write_wavefronts

SIDE, FRAMES = 16, 900
DISC = annulus(SIDE) > 0


def ingested(folder, values, modes, matrix=None):
    """The file, and the phase that the arrays stand for, worked out in double precision."""
    keys = {"path": "values.npy", "units": "rad", "basis": {"file": {"path": "modes.npy"}}}
    for name, array in {"values": values, "modes": np.where(DISC, modes, np.nan), "matrix": matrix}.items():
        if array is not None:
            np.save(folder / f"{name}.npy", array)
    source = WavefrontSource.from_dict(
        keys | ({} if matrix is None else {"reconstructor": "matrix.npy"}), folder
    )
    wavefronts = open_wavefronts(source, Experiment.from_dict({"pupil": {"pixels": SIDE}}), 0)
    write_wavefronts(wavefronts, folder / "phase.nc")
    phase = np.tensordot(values if matrix is None else values @ matrix, modes, 1)
    piston = np.average(phase.real.reshape(len(phase), -1), axis=1, weights=annulus(SIDE).ravel() ** 2)
    return folder / "phase.nc", (phase - piston[:, None, None]) * DISC


@pytest.mark.parametrize(
    ("slopes", "modes", "imaginary", "stored"),
    [
        (None, 12, None, (12,)),
        (40, 12, None, (12,)),
        (9, 12, None, (9,)),
        (None, 12, "modes", (12,)),
        (None, 12, "values", (24,)),
        (None, 300, None, (SIDE, SIDE)),
    ],
)
def test_the_file_holds_the_fewest_numbers_and_reads_as_the_phase(tmp_path, slopes, modes, imaginary, stored):
    random = np.random.default_rng(0)
    arrays = {
        "values": random.normal(0, 1, (FRAMES, slopes or modes)),
        "modes": random.normal(1e4, modes**-0.5, (modes, SIDE, SIDE)),  # a piston must cost no precision
    }
    if imaginary:
        arrays["modes"] -= 1e4
        arrays[imaginary] = arrays[imaginary] + 0.3j * arrays[imaginary][::-1]
    matrix = slopes and random.normal(0, slopes**-0.5, (slopes, modes))
    path, phase = ingested(tmp_path, **arrays, matrix=matrix)
    with xr.open_dataset(path, auto_complex=True) as file:
        assert file["coefficients" if len(stored) == 1 else "phase"].shape == (FRAMES, *stored)
    assert path.stat().st_size < 4 * np.prod(stored) * (FRAMES + 2 * SIDE**2) + 30_000
    cube = open_phase(path)
    assert (cube.shape, cube[:1].dtype) == (phase.shape, np.complex64 if imaginary else np.float32)
    np.testing.assert_allclose(cube[:], phase, atol=5e-6)
    np.testing.assert_allclose(cube[17:18], phase[17:18], atol=5e-6)


def test_a_frame_is_judged_by_its_phase_and_not_by_its_coefficients(tmp_path):
    random = np.random.default_rng(0)
    modes, values = random.normal(0, 1, (3, SIDE, SIDE)), random.normal(0, 0.3, (FRAMES, 3))
    modes[1] = modes[0]
    values[[100, 200, 300]] = [100, -100, 0.5], [100, 100, 0], [1e300, 0, 0]
    with pytest.warns(DataWarning) as caught:
        path, _ = ingested(tmp_path, values, modes)
    dead, wild = (str(warning.message) for warning in caught)
    assert "(300) are dead" in dead
    assert "frames (200" in wild
    assert not open_phase(path)[300:301].any()


def test_a_sum_of_modal_files_stays_compact(tmp_path):
    values = np.tile(COEFFICIENTS, (40, 1))
    np.save(tmp_path / "high.npy", values[:, 2:])
    np.save(tmp_path / "modes.npy", MODES[2:] * DISC)
    np.save(tmp_path / "tilts.npy", values[:, :2] * NM)
    tilts = {"path": "tilts.npy", "basis": ZERNIKES, "units": "nm"}
    keys = {"path": "high.npy", "basis": {"file": "modes.npy"}, "units": "rad", "plus": [tilts]}
    write_wavefronts(open_wavefronts(WavefrontSource.from_dict(keys, tmp_path), SMALL, 0), tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as file:
        assert "phase" not in file and file["coefficients"].shape == values.shape
    assert (tmp_path / "a.nc").stat().st_size < 0.1 * 4 * len(values) * SIDE**2
    np.testing.assert_allclose(open_phase(tmp_path / "a.nc")[:], phase_of(values), atol=1e-5)

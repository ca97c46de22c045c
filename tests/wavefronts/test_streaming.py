import gzip
import tracemalloc

import numpy as np
import pytest
from astropy.io import fits
from saved_arrays import disc_cube, without_piston

from millispeckle.config.experiment import Experiment
from millispeckle.config.loading import load_config
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import DataWarning, InputError
from millispeckle.files import raw, streaming
from millispeckle.files.netcdf import open_result
from millispeckle.wavefronts.ingest import check_wavefronts, count_frames, open_wavefronts
from millispeckle.wavefronts.store import write_wavefronts

EXPERIMENT = Experiment.from_dict({"pupil": {"pixels": 32}})


def test_the_written_file(saved, tmp_path, read):
    cube = disc_cube(frames=300)
    cube[200] = 0
    source = WavefrontSource(path=saved(cube), units="rad", frame_rate_hz=100)
    with pytest.warns(DataWarning, match="dead"):
        write_wavefronts(open_wavefronts(source, EXPERIMENT, 0), tmp_path / "w.nc", {"seed": 4})
    with open_result(tmp_path / "w.nc") as dataset:
        np.testing.assert_allclose(dataset.phase, without_piston(cube), atol=1e-6)
        assert (np.flatnonzero(dataset.dead).tolist(), float(dataset.timestamp[-1])) == ([200], 2.99)
        assert (dataset.seed, dataset.synthetic) == (4, 0)
        assert "(200) are dead" in dataset.notes
    again = read(tmp_path / "w.nc", {"wavelength_nm": 2200, "frames": 9}, units=None)
    np.testing.assert_allclose(again, without_piston(cube[:9]) / 2, atol=1e-6)


def test_any_range_equals_the_whole(saved):
    source = WavefrontSource(path=saved(disc_cube(40, 37, frames=400)), units="rad")
    wavefronts = open_wavefronts(source, EXPERIMENT, 0)
    whole = wavefronts[:]
    for start, stop in np.sort(np.random.default_rng(0).integers(0, 420, (8, 2))):
        np.testing.assert_allclose(wavefronts[start:stop], whole[start:stop], atol=1e-6)


def test_checks_from_headers(saved):
    source = WavefrontSource(path=saved(disc_cube()))
    assert count_frames(source, EXPERIMENT.replace(first_frame=2)) == 3
    with pytest.raises(InputError, match=r"^wavefronts\.mine: .*`wavefronts\.mine\.units`"):
        check_wavefronts(source, EXPERIMENT, "mine")


@pytest.mark.parametrize("form", ["plain", "gzip", "time last"])
def test_memory_does_not_grow_with_the_frames(tmp_path, form, monkeypatch):
    monkeypatch.setattr(streaming, "_AHEAD_VALUES", 2**18)  # so that a short file fills every buffer
    monkeypatch.setattr(raw, "_SLAB_BYTES", 2**18)
    peaks = []
    for frames in (2100, 6300):
        cube = np.tile(disc_cube(frames=7).astype(np.float32), (frames // 7, 1, 1))
        path = tmp_path / f"{frames}.fits"
        fits.writeto(path, np.moveaxis(cube, 0, -1).copy() if form == "time last" else cube)
        if form == "gzip":
            path.write_bytes(gzip.compress(path.read_bytes(), 0))
        tracemalloc.start()
        write_wavefronts(
            open_wavefronts(WavefrontSource(path=path, units="rad"), EXPERIMENT, 0), tmp_path / "w.nc"
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 0.4 * cube.nbytes


def test_the_example_reads_a_users_file(repository, tmp_path):
    config = tmp_path / "mine.yaml"
    config.write_bytes((repository / "examples/own_wavefronts.yaml").read_bytes())
    fits.writeto(tmp_path / "residuals.fits", disc_cube(66, 64, frames=30) * 1100 / (2 * np.pi))
    loaded = load_config(config)
    ((name, experiment),) = loaded.experiments.items()
    phase = open_wavefronts(loaded.source(name), experiment, loaded.seed)[:]
    truth = without_piston(disc_cube(80, frames=30))[experiment.first_frame :]
    assert np.std(phase - truth) < 2e-3

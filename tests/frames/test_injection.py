"""Frames that the library makes or adds to lie as those that it reads."""

import numpy as np
import pytest

import millispeckle as ms
from millispeckle.wavefronts.synthetic import aeos_screens

PHASE = aeos_screens(40, 16, 0)
KEYS = {"pupil": {"pixels": 16}, "coronagraph": "none", "camera": {"pixels": 31, "sampling": 2.5}}


@pytest.mark.parametrize("by_file", [False, True])
def test_a_companion_turns_with_the_field(tmp_path, by_file):
    np.savetxt(tmp_path / "angles.txt", np.linspace(10, 70, 40))
    turn = {"path": str(tmp_path / "angles.txt"), "units": "deg"} if by_file else {"span_deg": 60}
    experiment = ms.Experiment.from_dict(KEYS | {"rotation": turn | {"sign": -1}})
    np.save(tmp_path / "star.npy", star := ms.simulate(PHASE, experiment).values)
    planet = ms.simulate(PHASE, experiment.replace(sources=[{"x": 2, "y": -1.2, "flux": 1e4}])).values - star
    keys = {"gain": 1, "time_axis": "first", "inject": [{"x": 5, "y": -3, "contrast": 0.1}]}
    added = ms.read_frames(tmp_path / "star.npy", experiment, **keys).values - star
    assert np.abs(added - planet).max() < 0.03 * planet.max()


def test_a_window_is_simulated_where_it_is_read(tmp_path):
    camera = {"sampling": 2.5, "star": {"x": 19.3, "y": 13.6}}
    whole = ms.Experiment.from_dict(KEYS | {"camera": camera | {"pixels": 31}})
    np.save(path := tmp_path / "frames.npy", ms.simulate(PHASE, whole).values)
    part = whole.replace(camera=camera | {"pixels": 11}, observed={"path": str(path), "gain": 1})
    read = ms.read_frames(path, part).values
    np.testing.assert_allclose(ms.simulate(PHASE, part), read, atol=1e-5 * read.max())

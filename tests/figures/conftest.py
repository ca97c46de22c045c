"""Small results of many kinds, made by the workflow's own stages."""

import warnings
from contextlib import contextmanager
from importlib import import_module

import numpy as np
import pytest
from workflow.conftest import SMALL, Project

import millispeckle as ms
from millispeckle.config.loading import load_config
from millispeckle.figures import catalogue, style
from millispeckle.figures.subject import Subject
from millispeckle.wavefronts.synthetic import aeos_screens

LAG = 3
DRIFT = {"knots": 2, "truth": [[0, 0, 0], [0.04, 0, -0.04]]}
NO_MODES = {"modes": [], "truth": None}
ONE = {"realizations": 1}
EXPERIMENTS = {
    "plain": {"estimators": ["linear", "exact"], "realizations": 4},
    "failed": {"fit": {"max_iterations": 1}, "aberration": {"truth": [0.4, -0.3, 0.3]}, "realizations": 2},
    "colours": {
        "channels": [1200, 1000],
        "sources": [{"x": 0, "y": -2, "flux": [400, 100]}, {"x": 2, "y": 1, "flux": [200, 300]}],
        "aberration": {"complex": True, "drift": DRIFT},
        **ONE,
    },
    "ring": {"sources": [], "aberration": NO_MODES, "extended": {"image": "glow.npy", "step": 1}, **ONE},
    "search": {"scan": {}, "fit_sources": [], "sources": [{"x": 1.5, "y": -1, "flux": 900}], **ONE},
    "β Pic é": {
        "wavefronts": "file",
        "fit": {"calibrate": False},
        "observed": {"path": "late.npy", "gain": 1, "time_axis": "first", "max_lag_frames": 8},
    },
    "calibrated": {
        "camera": {"truth": {"star": {"x": 6.4, "y": 5.8}}},
        "aberration": {"downstream": {"modes": [{"zernike": {"first": 4, "last": 5}}], "truth": [0.1, 0]}},
        "fit": {"calibrate": ["star", "sampling"], "per_frame": ["flux"], "hold_out": 8},
        "realizations": 2,
    },
    "learnt": {
        "sensor": {"unseen_rms": 0.1, "max_cycles": 6, "gain": 0.8, "calibrate": True},
        "estimators": ["naive", "exact"],
        **ONE,
    },
    "leak": {
        "sources": [{"x": 1, "y": -2, "flux": 1000}],
        "fit_sources": [{"x": 0, "y": -2}],
        **Project.paper,
    },
    "small error": {"sensor": {"unseen_rms": 0.05, "max_cycles": 6}, "estimators": ["exact", "naive"]},
    "large error": {"sensor": {"unseen_rms": 0.2, "max_cycles": 6, "correct": False}},
}


@pytest.fixture(scope="session")
def made(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("figures"))
    experiment = ms.Experiment.from_dict(SMALL)
    phase = aeos_screens(128 + LAG, 24, 1)
    np.save(project.folder / "phase.npy", phase)
    np.save(
        project.folder / "late.npy", ms.add_noise(ms.simulate(phase[LAG:], experiment), experiment, seed=0)
    )
    glow = np.zeros((5, 5))
    glow[3, 0] = 500  # at (-2, 1)
    np.save(project.folder / "glow.npy", glow)
    wavefronts = {
        "screens": {"synthetic": {"frames": 128}},
        "file": {"path": "phase.npy", "units": "rad", "time_axis": "first"},
    }
    project.write(EXPERIMENTS, wavefronts=wavefronts).compute(
        "aggregate", "diagnose", "align", "gather_scans"
    )
    project.experiments = load_config(project.config).experiments
    return project


@pytest.fixture(scope="session")
def specs(made):
    """One figure of each kind, drawn."""
    chosen = {spec.kind: spec for spec in reversed(catalogue.plan(made.experiments))}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # a collapsed layout, or a missing glyph
        warnings.simplefilter("error", RuntimeWarning)
        for spec in chosen.values():
            catalogue.draw(spec, made.results)
    return chosen


@pytest.fixture
def subject(made):
    """An experiment's results in memory, free to be changed."""

    def load(name):
        files = sorted((made.results / name).glob("*.nc"), key=lambda path: path.stem != "summary")
        return Subject(name, {path.stem: made.result(name, path.name) for path in files})

    return load


@pytest.fixture
def drawn():
    @contextmanager
    def draw(drawer, *subjects):
        module, function = drawer.split(".")
        with style.journal():
            yield getattr(import_module(f"millispeckle.figures.{module}"), function)(*subjects)

    return draw

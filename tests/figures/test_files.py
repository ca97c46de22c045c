"""The files that a journal gets."""

import matplotlib
import numpy as np
import pytest
from PIL import Image
from workflow.conftest import SMALL, Project

from millispeckle.config.loading import load_config
from millispeckle.figures import catalogue
from millispeckle.figures.across import ACROSS
from millispeckle.figures.kinds import KINDS


@pytest.fixture(scope="module")
def observers(tmp_path_factory):
    """The files of the kinds that plan or gather several searches."""
    optics = {key: SMALL[key] for key in ("wavefronts", "pupil", "camera")}
    plan = {"band": "J", "magnitude": 7, "throughput": 0.2, "hours": 1, "area_m2": 40, "exposure_ms": 1}
    search = SMALL | {"sources": [{"x": 1.5, "y": -1, "flux": 900}], "fit_sources": [], "realizations": 1}
    experiments = {
        "first": search | {"injection": {"separations": [2.5], "sigmas": [8], "angles": 2}},
        "second": search,
        "hour": optics | {"forecast": plan, "bandwidth": 0},
        "stars": optics | {"forecast": plan, "bandwidth": 0, "sweep": {"forecast.magnitude": [5, 9]}},
    }
    project = Project(tmp_path_factory.mktemp("observers"))
    project.write(experiments, defaults={}, combine={"night": ["first", "second"]})
    project.compute("combine", "gather_injections", "forecast")
    project.compute("sweep")
    config, new = load_config(project.config), {}
    for spec in catalogue.plan(config.experiments, config.combine):
        if spec.kind in ("completeness", "sequences", "forecast", "sweep", "sweep_curves", "contrast_curves"):
            catalogue.draw(new.setdefault(spec.kind, spec), project.results)
    return [(project, spec) for spec in new.values()]


def test_every_kind_fits_a_column_or_a_page_and_nothing_is_cut_off(made, specs, observers):
    every = [*((made, spec) for spec in specs.values()), *observers]
    assert {spec.kind for _, spec in every} == {*KINDS, *ACROSS}
    for project, spec in every:
        with Image.open(project.results / "figures" / f"{spec.stem}.png") as image:
            pixels = np.asarray(image.convert("L"))
        assert round(pixels.shape[1] / 300 * 25.4) in (85, 178), spec.stem
        assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 255, spec.stem
        assert np.mean(pixels < 250) > 0.01, spec.stem


def test_pdfs_embed_truetype_fonts(made, specs):
    for spec in specs.values():
        pdf = (made.results / "figures" / f"{spec.stem}.pdf").read_bytes()
        assert b"/FontFile2" in pdf
        assert b"/Type3" not in pdf


def test_a_redraw_gives_the_same_bytes_whatever_the_users_settings_and_clock(made, specs, monkeypatch):
    spec = specs["mean_star"]
    paths = [made.results / "figures" / f"{spec.stem}.{suffix}" for suffix in ("pdf", "png")]
    before = [path.read_bytes() for path in paths]
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        catalogue.draw(spec, made.results)
    assert [path.read_bytes() for path in paths] == before

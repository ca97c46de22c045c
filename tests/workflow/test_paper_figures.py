"""What the config's `figures` changes, and what lies beside each figure."""

import csv
import re

import numpy as np
import pytest
from PIL import Image

from millispeckle import InputError
from millispeckle.config.loading import load_config
from millispeckle.pipeline.ownership import Folder
from millispeckle.wavefronts.synthetic import aeos_screens

SEARCH = {"scan": {}, "fit_sources": [], "realizations": 1, "pupil": {"diameter_m": 8}, "distance_pc": 20}
LOOK = {
    "style": "mine.mplstyle",
    "column_width_mm": 120,
    "formats": ["svg", "eps"],
    "separation": "au",
    "brightness": "delta_mag",
}
AU = np.degrees(1100e-9 / 8) * 3600 * 20  # in a λ/D


def numbers(project, stem, **where):
    with (project.results / "figures" / f"{stem}.csv").open(encoding="utf-8") as stream:
        rows = [row for row in csv.DictReader(stream) if where.items() <= row.items()]
    return rows[0], *(np.array([float(row[name] or "nan") for row in rows]) for name in ("x", "y", "value"))


@pytest.fixture(scope="module")
def paper(new_project, tmp_path_factory):
    project, screens = new_project(), tmp_path_factory.mktemp("far away") / "screens.npy"
    np.save(screens, aeos_screens(100, 24, 0))
    (project.folder / "mine.mplstyle").write_text("axes.facecolor: 123456\nsavefig.bbox: tight\n")
    experiments = {"near": SEARCH, "faint": SEARCH | {"star_flux": 3e4}}

    def write(experiments=experiments, **keys):
        return project.write(experiments, {"path": str(screens), "units": "rad"}, **keys)

    write(figures=LOOK).run("report")
    return project, write


def test_the_style_the_width_and_the_formats_are_the_configs(paper):
    folder = paper[0].results / "figures"
    assert {path.suffix for path in folder.iterdir()} == {".svg", ".eps", ".png", ".csv"}
    assert "#123456" in (folder / "near-contrast.svg").read_text()
    assert Image.open(folder / "near-contrast.png").width == pytest.approx(120 / 25.4 * 300, abs=1)


def test_each_figures_numbers_are_in_its_own_units(paper):
    project, scan = paper[0], paper[0].result("near", "scan.nc")
    for stem, series in (("near-contrast", "5σ limit"), ("contrast_curves", "near")):
        first, x, y, _ = numbers(project, stem, series=series)
        assert first["x_label"] == "Separation (au)" and first["y_label"].endswith("Δmag")
        np.testing.assert_allclose(x, scan["separation"] * AU, rtol=1e-5)
        np.testing.assert_allclose(y, -2.5 * np.log10(scan["contrast_5sigma"]), rtol=1e-5)
    assert len(numbers(project, "contrast_curves", series="faint")[1]) == len(x)
    x, y, value = (column[-scan["snr"].size :] for column in numbers(project, "near-scan", panel="2")[1:])
    np.testing.assert_allclose(value, scan["snr"].values.ravel(), rtol=1e-5)
    np.testing.assert_allclose([x[np.nanargmax(value)], y[np.nanargmax(value)]], [0, -2 * AU], atol=1e-4)


def test_every_format_is_known_as_ours_without_its_record(paper, tmp_path):
    (tmp_path / "figures").symlink_to(paper[0].results / "figures")
    (tmp_path / "_work").mkdir()
    assert not Folder(tmp_path).in_the_way((tmp_path / "figures").iterdir())


def test_the_report_names_no_folder(paper):
    page = (paper[0].results / "report.html").read_text(encoding="utf-8")
    assert "…/screens.npy" in page
    assert "far away" not in page and str(paper[0].folder.parents[1]) not in page


def test_another_look_or_distance_only_draws_again(paper):
    project, write = paper
    changes = [
        {"figures": {}},
        {
            "figures": LOOK,
            "experiments": {"near": SEARCH | {"distance_pc": 5}, "faint": SEARCH | {"star_flux": 3e4}},
        },
    ]
    for keys in changes:
        rules = {re.sub("draw_.*", "draw", job.rule) for job in write(**keys).run("--dry-run")}
        assert rules == {"draw", "report"}
    write(figures=LOOK)
    assert not project.run("--dry-run")


def test_an_experiment_that_leaves_the_config_leaves_the_report(paper):
    project, write = paper
    write({"near": SEARCH}, figures=LOOK).run()
    for file in ("report.html", "summary.csv"):
        assert not re.search(
            r"\bfaint\b|contrast_curves", (project.results / file).read_text(encoding="utf-8")
        )


@pytest.mark.parametrize(
    ("look", "message"),
    [
        ({"style": "greyscale"}, "did you mean 'grayscale'"),
        ({"separation": "mas"}, "pupil.diameter_m: figures in mas need it"),
        ({"formats": ["gif"]}, "figures.formats"),
    ],
)
def test_a_look_that_cannot_be_had_is_refused_at_once(project, look, message):
    with pytest.raises(InputError, match=message):
        load_config(project.write({"one": {}}, figures=look).config)

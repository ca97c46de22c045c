"""The files that a journal gets, and the page that holds them."""

import base64
import re
import shutil
import warnings
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from PIL import Image

from millispeckle.figures import catalogue
from millispeckle.figures.kinds import KINDS
from millispeckle.report.page import write_report

ODD = "<img src=x onerror=alert(1)> $a_1$ & {{ é }}"


@pytest.fixture(scope="module")
def specs(made):
    """One figure of each kind, drawn."""
    chosen = {spec.kind: spec for spec in reversed(catalogue.plan(made.experiments))}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # a collapsed layout, or a missing glyph
        warnings.simplefilter("error", RuntimeWarning)
        for spec in chosen.values():
            catalogue.draw(spec, made.results)
    return chosen


def test_every_kind_fits_a_column_or_a_page_and_nothing_is_cut_off(made, specs):
    assert set(specs) == {*KINDS, "sensor_bias"}
    for spec in specs.values():
        with Image.open(made.results / "figures" / f"{spec.stem}.png") as image:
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


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def values(self, key):
        return [attrs[key] for _, attrs in self.tags if key in attrs]


@pytest.fixture(scope="module")
def report(made, specs, tmp_path_factory):
    """Of all experiments, one of them under a name and with a note that look like markup."""
    results = tmp_path_factory.mktemp("report")
    experiments = {ODD if name == "plain" else name: keys for name, keys in made.experiments.items()}
    for name, original in zip(experiments, made.experiments, strict=True):
        shutil.copytree(made.results / original, results / name)
    summary = made.result("plain").assign_attrs(notes="<script>3 dead frames</script>")
    summary.to_netcdf(results / ODD / "summary.nc")
    (results / "figures").mkdir()
    for spec in catalogue.plan(experiments):
        shutil.copy(
            made.results / "figures" / f"{specs[spec.kind].stem}.png",
            results / "figures" / f"{spec.stem}.png",
        )
    write_report(experiments, results, results / "report.html")
    return (results / "report.html").read_text(encoding="utf-8"), catalogue.plan(experiments)


def test_the_page_holds_every_figure_and_asks_for_nothing(report):
    text, planned = report
    page = Page(text)
    assert len(page.values("src")) == len(planned)
    for source in page.values("src"):
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True)[1:4] == b"PNG"
    assert {link.removeprefix("#") for link in page.values("href")} <= set(page.values("id"))
    assert len(set(page.values("id"))) == len(page.values("id"))
    assert "url(" not in text


def test_users_text_stays_text(report):
    page = Page(report[0])
    assert ODD in page.text
    assert "<script>3 dead frames</script>" in page.text
    assert "script" not in dict(page.tags)
    assert not page.values("onerror")


def test_troubles_come_before_any_table_or_figure(report):
    opening = " ".join(Page(re.split("<table|<figure", report[0])[0]).text.split())
    for words in (
        "2 of 2 exact fits did not converge",
        "lag_frames: 3",
        "3 dead frames",
        "finds 1 candidate",
    ):
        assert words in opening
    synthetic = re.search("The phase screens are synthetic in (.*?)They were", opening)[1]
    assert "failed" in synthetic
    assert "β Pic" not in synthetic


def test_the_page_shows_no_undefined_number_and_no_paper_for_another_set_up(report):
    text = Page(report[0]).text
    assert not re.search(r"\b(nan|inf|None)\b", text)
    assert "Frazin (2013), " not in text

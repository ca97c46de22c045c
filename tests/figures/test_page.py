"""report.html: what it holds, in which order, and how it lies on a phone."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
import yaml

import millispeckle as ms
from millispeckle.config.loading import load_config
from millispeckle.figures import catalogue
from millispeckle.figures.across import ACROSS
from millispeckle.figures.kinds import KINDS
from millispeckle.report import inputs
from millispeckle.report.captions import particulars
from millispeckle.report.page import write_report

ODD = "<img src=x onerror=alert(1)> $a_1$ & {{ é }}"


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


def words(markup):
    return " ".join(Page(markup).text.split())


def section(report, name):
    return re.search(f'<section id="results-{catalogue.slug(name)}">.*?</section>', report, re.S)[0]


def page_of(made, specs, results, sources):
    """`sources` gives, by the name on the page, the results and any settings to pass them off under."""
    experiments = {}
    for name, (original, disguise) in sources.items():
        shutil.copytree(made.results / original, results / name)
        experiments[name], summary = disguise or made.experiments[original], made.result(original)
        if disguise:
            summary.attrs |= {"experiment": disguise.model_dump_json(), "frames": disguise.frames}
        if name == ODD:
            summary.attrs["notes"] = "<script>3 dead frames</script> `<b>` `"
        if disguise or name == ODD:
            summary.to_netcdf(results / name / "summary.nc")
    (results / "figures").mkdir()
    for spec in catalogue.plan(experiments):
        shutil.copy(
            made.results / f"figures/{specs[spec.kind].stem}.png", results / f"figures/{spec.stem}.png"
        )
    write_report(experiments, results, results / "report.html")
    return (results / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def report(made, specs, tmp_path_factory):
    """Of all experiments, one of them under a name and with a note that look like markup."""
    sources = {ODD if name == "plain" else name: (name, None) for name in made.experiments}
    return page_of(made, specs, tmp_path_factory.mktemp("report"), sources)


@pytest.fixture(scope="module")
def papers(made, specs, repository, tmp_path_factory):
    """Small results, under the settings of the paper's second and third experiments."""
    default = load_config(repository / "config.yaml").experiments
    sources = {
        name: (own, default[name].replace(estimators=["linear"]))
        for name, own in (("exp2", "plain"), ("exp3_near", "leak"))
    }
    return page_of(made, specs, tmp_path_factory.mktemp("papers"), sources)


@pytest.mark.parametrize("which", ["report", "papers"])
def test_the_page_numbers_its_figures_in_order_and_asks_for_nothing(request, which):
    text = request.getfixturevalue(which)
    page, numbers = Page(text), re.findall(r"<strong>Figure (\d+)\.", text)
    assert list(map(int, numbers)) == list(range(1, text.count("<figure") + 1)) != []
    for source in page.values("src"):
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True)[1:4] == b"PNG"
    assert {link.removeprefix("#") for link in page.values("href")} <= set(page.values("id"))
    assert len(set(page.values("id"))) == len(page.values("id"))
    assert "url(" not in text


def test_every_figure_is_shown_or_named_as_left_out(made, report):
    stems = [spec.stem for spec in catalogue.plan(made.experiments) if spec.experiments != ("plain",)]
    assert [stem for stem in stems if f"figures/{stem}.pdf" not in report] == []


def test_a_chapter_leads_with_the_planet_and_observations_come_first(report):
    text = words(section(report, ODD))
    marks = [
        "The speckles, and what lies under",
        "Flux at",
        "The aberration",
        "Settings",
        "Checks and details",
    ]
    assert (places := [text.index(mark) for mark in marks]) == sorted(places)
    observed = section(report, "β Pic é")
    assert report.index("<section") == report.index(observed)
    assert re.findall("<h3>(.*?)</h3>", observed)[:3] == ["Calibration", "Input files", "Settings"]
    assert re.search(r"wavefronts\.file\.path\S+phase\.npy[0-9a-f]{12} observed\.path", words(observed))


def test_a_poor_fit_has_its_diagnosis_before_any_picture_and_no_estimate(report):
    poor = section(report, "β Pic é")
    opening = words(poor.partition("<figure")[0])
    assert "The alignment is off" in opening and "observed.lag_frames is the likeliest reason" in opening
    assert "2 of 2 exact fits did not converge" in words(section(report, "failed").partition("<figure")[0])
    for markup in (poor, section(report, "failed")):
        assert not re.search("Flux|Contrast|σ from zero|nm rms|The linear coefficients", words(markup))


def test_the_settings_are_a_config_of_the_same_experiment(made, subject):
    for name, experiment in made.experiments.items():
        config = yaml.safe_load(inputs.settings(subject(name)))
        shown = ms.Experiment.from_dict(config["experiments"][name])
        if experiment.observed:
            assert config["wavefronts"]["file"]["units"] == "rad"
            assert shown.observed.model_dump() == experiment.observed.model_dump()
        else:
            assert shown.model_dump() == experiment.model_dump()


def test_a_caption_speaks_only_of_what_its_figure_has(subject):
    observed, simulated = subject("β Pic é"), subject("plain")
    for kind in ("coefficients", "fitted_aberration", "residual"):
        assert not re.search(
            "truth|realization|lower panel", KINDS[kind].caption + particulars(kind, observed)
        )
        assert "first of 4 realizations" in particulars(kind, simulated)
    assert "The ring marks the candidate. Crosses" in particulars("scan", subject("search"))
    assert not [name for name, kind in (KINDS | ACROSS).items() if re.search(r"\b(Where|any) ", kind.caption)]


def test_the_papers_report_opens_with_what_is_reproduced_and_maps_the_figures(papers):
    opening = words(papers[papers.index("<main>") : papers.index("<figure")])
    assert opening.startswith("What of Frazin (2013) is reproduced") and "Not reproduced" in opening
    titles = re.findall(r"Figure (\d+)\. ([\w' ]+) \(the paper's Figure (\d+)\)", words(papers))
    assert [(ours, theirs) for ours, _, theirs in titles] == [(str(n), str(n)) for n in range(1, 10)]
    assert titles[3][1] == "Strehl ratio and transmission"
    assert "Figure 10. Leakage from a source that the fit leaves out (the paper's Experiment 3)" in words(
        papers
    )
    third = section(papers, "exp3_near")
    assert "Deliberate misfit" in third and not {"warning", "fail", "poor-fit"} & set(
        Page(third).values("class")
    )


def test_users_text_stays_text(report):
    page = Page(report)
    assert ODD in page.text
    assert "<script>3 dead frames</script>" in page.text
    assert not {"script", "b"} & set(dict(page.tags))
    assert not page.values("onerror")


def test_the_page_shows_no_undefined_number_and_no_paper_for_another_set_up(report):
    text = Page(report).text
    assert not re.search(r"\b(nan|inf|None)\b", text)
    assert "reproduced" not in text


MEASURE = """
<script>
const views = () => [...document.querySelectorAll("iframe")];
onload = () => document.body.textContent = JSON.stringify(views().map(frame => {
  const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
  all("details").forEach(one => one.open = true);
  const box = one => one.getBoundingClientRect(), style = one => frame.contentWindow.getComputedStyle(one);
  return {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    text: Math.min(...all("p, li div, td, pre, figcaption").map(one => parseFloat(style(one).fontSize))),
    lettering: Math.min(...all("img").map(one => 7 / 72 * 300 * box(one).width / one.naturalWidth)),
    panels: all(".panels img").slice(0, 3).map(one => Math.round(box(one).top)),
  };
}));
</script>"""


def test_on_a_phone_nothing_runs_off_the_screen_and_all_can_be_read(report, papers, tmp_path):
    """A headless window is never as narrow as a phone, so the pages lie in frames."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("no Chromium or Chrome is on the PATH")
    for name, text in (("report", report), ("papers", papers)):
        assert '<meta name="viewport" content="width=device-width, initial-scale=1">' in text
        (tmp_path / f"{name}.html").write_text(text, encoding="utf-8")
    views = [("report", 360), ("papers", 360), ("report", 1200)]
    frames = "".join(
        f'<iframe src="{name}.html" width="{width}" height="800"></iframe>' for name, width in views
    )
    (tmp_path / "frames.html").write_text(frames + MEASURE, encoding="utf-8")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    options = [
        *(f"--disable-{name}" for name in quiet),
        "--no-first-run",
        f"--user-data-dir={tmp_path}/profile",
    ]
    options += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        "--headless",
        "--hide-scrollbars",
        "--allow-file-access-from-files",
        *options,
        "--dump-dom",
    ]
    dom = subprocess.run(
        [*command, (tmp_path / "frames.html").as_uri()], capture_output=True, text=True, timeout=300
    )
    phone, paper, desktop = json.loads(html.unescape(re.search("<body>(.*)</body>", dom.stdout, re.S)[1]))
    for view in (phone, paper, desktop):
        assert view["overflow"] == 0
        assert view["text"] >= 12.5 and view["lettering"] >= 9  # in CSS pixels
    assert (len(set(phone["panels"])), len(set(desktop["panels"]))) == (3, 1)

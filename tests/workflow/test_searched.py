"""The search's last fit as an observed experiment's own, and the parts of its error bars."""

import csv

import numpy as np
import pytest
from astropy.io import fits
from workflow.conftest import SMALL

import millispeckle as ms
from millispeckle.figures.subject import Subject
from millispeckle.report import budget
from millispeckle.report.answer import answer_lines
from millispeckle.report.chapter import chapter
from millispeckle.wavefronts.synthetic import aeos_screens

KNOWN, HIDDEN = {"x": 0, "y": -2}, {"x": 2, "y": 1}
SEARCHED = {
    "observed": {"path": "frames.npy", "gain": 1, "time_axis": "first", "check_alignment": False},
    "scan": {"step": 1},
    "fit_sources": [KNOWN],
}
SCREENS = {"path": "screens.npy", "units": "rad", "time_axis": "first"}
PARTS = ["flux_sigma_photon", "flux_sigma_sensor", "flux_sigma_unexplained"]


def observe(project, keys=None, **top):
    truth = ms.Experiment.from_dict(SMALL | {"sources": [KNOWN | {"flux": 50}, HIDDEN | {"flux": 300}]})
    phase = aeos_screens(200, 24, 0)
    np.save(project.folder / "screens.npy", phase)
    np.save(project.folder / "frames.npy", ms.add_noise(ms.simulate(phase, truth), truth, seed=0))
    return project.write({"sky": SEARCHED | (keys or {})}, SCREENS, **top)


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.fixture(scope="module")
def searched(new_project):
    project = observe(new_project(), {"estimators": ["linear", "exact"]})
    project.ran = project.compute("export_aberration", "gather_scans", "tabulate")
    return project


@pytest.fixture
def subject(searched):
    return Subject("sky", {name: searched.result("sky", f"{name}.nc") for name in ("summary", "scan")})


def said(subject):
    return "\n".join(answer_lines({"sky": {file: subject.files[file] for file in ("summary", "scan")}}))


def test_the_exact_fit_knows_the_candidate_and_is_not_made_twice(searched):
    assert [job.wildcards["estimators"] for job in searched.ran if job.rule == "estimate"] == ["linear"]
    exact = {
        row["parameter"]: row for row in rows(searched.results / "summary.csv") if row["estimator"] == "exact"
    }
    assert {row["quality"] for row in exact.values()} == {"good"}
    for name, truth in {"flux_0": 50, "flux_1": 300, "x_1": 2, "a_0": 0.05, "a_1": -0.03}.items():
        assert abs(float(exact[name]["mean"]) - truth) < 4 * float(exact[name]["sigma_analytic"])
    assert fits.getheader(searched.results / "sky" / "aberration.fits")["GOODFIT"]


def test_the_console_gives_each_result_once(subject):
    text = said(subject)
    assert text.count("Flux at") == text.count("finds 1 candidate") == text.count("Static aberration") == 1
    assert "The linear fit leaves out the search's candidates" in text and "Warning" not in text
    subject.files["scan"]["good_fit"].values[...] = subject.summary["good_fit"].values[...] = False
    text = said(Subject("sky", subject.files))
    assert "The search's fit is poor" in text and "exact fit is poor" not in text and "±" not in text


@pytest.mark.parametrize(
    ("keys", "fitted"),
    [
        ({}, ()),
        ({"scan": {"max_candidates": 0}}, ("exact",)),
        ({"fit_sources": None}, ("exact",)),
        ({"observed": None}, ("exact",)),
    ],
)
@pytest.mark.parametrize("block_frames", [128, 1000])
def test_a_fit_is_made_apart_only_where_the_search_cannot_stand_for_it(project, keys, fitted, block_frames):
    plan = observe(project, keys, execution={"block_frames": block_frames}).plan()
    assert {name for batch in plan.cuts["fit"]["sky"] for name in batch.estimators} == set(fitted)


@pytest.mark.slow
def test_a_split_search_gives_the_same_fit(searched, project):
    ran = observe(project, execution={"block_frames": 128}).compute("aggregate")
    assert {job.wildcards["estimator"] for job in ran if job.rule == "sum_block"} == {"scan"}
    whole, split = (one.result("sky").sel(estimator="exact") for one in (searched, project))
    np.testing.assert_allclose(split["flux"], whole["flux"], rtol=1e-3)


def test_the_candidates_table_has_the_parts_after_the_released_columns(searched):
    (row,) = rows(searched.results / "sky" / "candidates.csv")
    after = list(row).index("good_fit") + 1
    assert list(row)[after : after + 3] == [*PARTS]
    assert np.linalg.norm([float(row[name]) for name in PARTS]) == pytest.approx(float(row["flux_sigma"]))


def test_a_model_that_lacks_nothing_gets_one_sentence(subject):
    assert not [*budget.allowances(subject), *budget.tables(subject)]
    assert "all photon and read noise" in next(budget.verdicts(subject)).text


def test_the_report_gives_each_part_and_what_was_allowed_for(subject, searched):
    scan = subject.files["scan"]
    for name, sigma in zip(PARTS, (3, 4, 12), strict=True):
        subject.summary[name].values[...], scan[f"candidate_{name}"].values[...] = sigma, sigma / 10
    scan["unexplained_rms"].values[...], scan["drift_rms"].values[...] = 0.25, 2 * np.pi / 100
    assert next(budget.tables(subject)).rows == [
        ["At (0, −2) λ/D", "13", "3.0 (5%)", "4.0 (9%)", "12 (85%)"],
        ["Candidate 0", "1.3", "0.30 (5%)", "0.40 (9%)", "1.2 (85%)"],
    ]
    assert chapter(subject, [], searched.results).answer.tables[-1].title == "What the error bars are made of"
    assert "The search allows for light that its model lacks: 0.25 photons/frame rms" in said(subject)
    assert "The search follows a drift of the aberration: 11 nm rms" in said(subject)


def test_files_that_lack_the_parts_still_give_a_report(subject, searched):
    new = [*PARTS, *(f"candidate_{name}" for name in PARTS), "unexplained_rms", "drift_rms", "from_search"]
    old = Subject("sky", {key: file.drop_vars(new, errors="ignore") for key, file in subject.files.items()})
    answer = chapter(old, [], searched.results).answer
    assert [table.title for table in answer.tables] == ["Listed sources", "Candidates"]
    assert not any("error bars" in verdict.text for verdict in answer.verdicts)

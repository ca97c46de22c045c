"""A poor fit is given as a result nowhere, and a misfit that is meant raises no alarm."""

import subprocess
import sys
import warnings

import pytest

import millispeckle as ms
from millispeckle.figures import catalogue
from millispeckle.pipeline.stages.aggregate import _pass_on_warnings
from millispeckle.report import calibration, search
from millispeckle.report.answer import answer_lines
from millispeckle.report.tables import tables
from millispeckle.statistics import table
from millispeckle.statistics.quality import misfits

POOR = "β Pic é"


def answer(*subjects):
    return answer_lines({one.name: one.files for one in subjects})


def spoilt(subject, file="summary"):
    subject.files[file]["good_fit"].values[...] = False
    return subject


def flags(subject):
    rows = [dict(zip(table.COLUMNS, row, strict=True)) for row in table.rows({"x": subject.summary})]
    return {row["estimator"]: (row["quality"], row["good_fit"], row["likeliest_cause"]) for row in rows}


def test_the_console_ends_with_results_and_then_warnings(subject):
    learnt = subject("learnt")
    lines = answer(subject(POOR), learnt, subject("search"))
    fit = learnt.first_fit("exact")
    assert lines[0].startswith(
        f"learnt: Flux at (0, −2) λ/D: {fit.flux.item():.1f} ± {fit.flux_sigma.item():.1f}"
    )
    assert any(line.startswith("search: The search finds 1 candidate: (1.5, −1)") for line in lines)
    own = [line for line in lines if POOR in line]
    assert own == lines[-len(own) :] and all(line.startswith("Warning, ") for line in own)
    assert "`observed.lag_frames` is the likeliest reason" in own[0]
    assert not any("±" in line or "σ from zero" in line for line in own if "The alignment" not in line)


def test_a_name_cannot_move_the_cursor(subject):
    (line, *_) = answer_lines({"a\x1b[2J\nb": {"summary": subject("plain").summary}})
    assert line.startswith("a [2J b: Flux")


def test_the_answer_needs_no_plotting_library():
    code = "import sys, millispeckle.report.answer; print({'matplotlib', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_no_table_holds_a_poor_fits_estimates(subject):
    assert [one.title for one in tables(subject(POOR))] == ["Fits"]
    calibrated = spoilt(subject("calibrated"))
    assert not list(calibration.tables(calibrated))
    assert not any(verdict.code for verdict in calibration.verdicts(calibrated))


def test_a_poor_search_names_no_candidate(subject):
    poor = spoilt(subject("search"), "scan")
    (verdict,) = search.verdicts(poor)
    assert verdict.level == "poor fit"
    assert not list(search.tables(poor)) and not poor.shows_planet


def test_a_fit_that_only_lacks_the_searchs_candidates_raises_no_alarm(subject):
    found = subject("search")
    found.summary.attrs["experiment"] = subject(POOR).summary.attrs["experiment"]
    assert found.grade("exact") == "poor"
    assert not any(line.startswith("Warning") for line in answer(found))


def test_the_figures_of_a_poor_fit_show_no_detection_or_are_stamped(made, subject, drawn, monkeypatch):
    with drawn("planet.planet", subject(POOR)) as figure:
        assert [axes.get_title() for axes in figure.axes[:3]] == ["Mean frame", "What the fit leaves", ""]
        assert "observed.lag_frames" in figure.axes[2].texts[0].get_text()
    saved = {}
    monkeypatch.setattr(
        "millispeckle.figures.saving.save", lambda figure, _, stem: saved.update({stem: figure})
    )
    for spec in catalogue.plan(made.experiments):
        if spec.kind == "fitted_aberration" and spec.experiments[0] in (POOR, "plain"):
            catalogue.draw(spec, made.results)
    stamps = [[text.get_text() for text in figure.texts] for figure in saved.values()]
    assert stamps == [[], ["Poor fit: not a result"]]


def test_the_table_flags_each_estimator(subject):
    assert flags(subject(POOR)) == {"exact": ("poor", "false", "observed.lag_frames")}
    assert flags(subject("failed"))["exact"][:2] == ("not converged", "false")
    assert flags(subject("large error")) == {"exact": ("deliberate misfit", "false", "")}
    plain = subject("plain")
    assert flags(plain)["exact"] == ("good", "true", "")
    plain.summary["good_fit"].loc["exact", 1] = False
    assert flags(plain)["exact"][:2] == ("mixed", "true")


def test_every_parameter_has_a_unit_which_agrees_with_its_variables(made):
    seen = {}
    for name in made.experiments:
        summary = made.result(name)
        for row in table.rows({name: summary}):
            cells = dict(zip(table.COLUMNS, row, strict=True))
            seen[cells["parameter"]] = cells["unit"], cells["mode_name"]
            if cells["parameter"] in summary:
                assert cells["unit"].startswith(summary[cells["parameter"]].attrs["units"])
    assert [name for name, (unit, _) in seen.items() if not unit] == []
    assert [seen[name] for name in ("flux_0", "a_1_imag_t1", "b_0", "d_0_2", "star_x")] == [
        ("photons/frame", ""),
        ("rad", "Z6"),
        ("rad", "Z4"),
        ("rad^2", "Z5 * Z7"),
        ("pixel", ""),
    ]


def test_a_deliberate_misfit_is_marked_on_the_console_and_gets_no_error_bar(subject):
    large = subject("large error")
    (line,) = answer(large)
    assert line.startswith("large error: Deliberate misfit of exact: the fit ignores the sensor's error.")
    assert "the truth is 50" in line and "±" not in line
    with pytest.warns(ms.FitWarning, match="does not describe"):
        _pass_on_warnings("exact", large.of("exact"), False)
    with warnings.catch_warnings(action="error"):
        _pass_on_warnings("exact", large.of("exact"), True)


@pytest.mark.parametrize(
    ("keys", "meant"),
    [
        ({}, False),
        ({"fit_sources": [{"x": 1, "y": 1}]}, True),
        ({"fit_sources": [{"x": 1, "y": 1}], "fit": {"positions": True}}, False),
        ({"fit_sources": [], "fit": {"positions": True}}, True),
        ({"fit_sources": [{"x": 1, "y": 1}], "observed": "frames.fits"}, False),
        ({"sensor": {"unseen_rms": 0.1}}, False),
        ({"sensor": {"unseen_rms": 0.1, "correct": False}}, True),
        ({"physics": "paper"}, True),
    ],
)
def test_only_a_simulation_that_keeps_something_from_its_fit_is_excused(keys, meant):
    experiment = ms.Experiment.from_dict({"sources": [{"x": 0, "y": -3}]} | keys)
    assert bool(misfits(experiment, "exact")) == meant

import numpy as np
import pytest
import yaml

from millispeckle.figures.subject import Subject
from millispeckle.report import calibration, text
from millispeckle.report.findings import findings
from millispeckle.report.fluxes import fluxes
from millispeckle.report.tables import tables
from millispeckle.report.troubles import troubles
from millispeckle.report.verdicts import checks


@pytest.mark.parametrize(
    ("value", "error", "written"),
    [
        (1.2345, 0.0678, "1.234 ± 0.068"),
        (-0.001, 0.52, "0.00 ± 0.52"),
        (10.04, 0.996, "10.0 ± 1.0"),
        (1.06e-5, 5.1e-6, "(1.06 ± 0.51)×10⁻⁵"),
        (-2e-7, 3e-5, "(0.0 ± 3.0)×10⁻⁵"),
        (3.0, np.nan, "3.00"),
        (np.nan, 1.0, "–"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, written):
    assert text.with_error(value, error) == written


def test_a_position_has_no_negative_zero():
    assert text.position(-0.0, -3.125) == "(0, −3.125)"


def test_any_number_reads_back_to_three_figures():
    random = np.random.default_rng(1)
    plain = str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")
    for value in random.normal(size=500) * 10.0 ** random.integers(-12, 12, 500):
        assert float(text.number(value).replace("×10", "e").translate(plain)) == pytest.approx(
            value, rel=5e-3
        )


def test_a_failed_fit_is_named_and_kept_out_of_the_flux(subject):
    plain = subject("plain")
    kept = plain.summary["flux"].sel(estimator="exact").values[[0, 1, 3]]
    for name, value in (("converged", False), ("flux", 1e9)):
        plain.summary[name].loc[{"estimator": "exact", "realization": 2}] = value
    plain.summary["failed"].loc["exact"] = 1
    (flux,) = fluxes(plain, "exact")
    assert (flux.value, flux.spread, flux.contrast) == pytest.approx(
        (kept.mean(), kept.std(ddof=1), kept.mean() / 1e5)
    )
    (failure,) = (verdict for verdict in troubles(plain) if verdict.level == "fail")
    assert failure.headline == "1 of 4 exact fits did not converge."
    assert "realization 2." in failure.detail


def test_with_no_converged_fit_there_is_no_flux_and_no_pass(subject):
    failed = subject("failed")
    assert {verdict.level for verdict in [*findings(failed), *checks(failed)]} == {"note"}


def test_each_flux_meets_its_own_truth_in_each_channel(subject):
    found = [(flux.place, flux.channel, flux.truth) for flux in fluxes(subject("colours"), "exact")]
    assert found == [
        ("(0, −2)", "1200", 400),
        ("(0, −2)", "1000", 100),
        ("(2, 1)", "1200", 200),
        ("(2, 1)", "1000", 300),
    ]
    assert all(abs(flux.value - flux.truth) < 4 * flux.sigma for flux in fluxes(subject("colours"), "exact"))


@pytest.mark.parametrize("key", ["variance_agrees", "unbiased"])
def test_verdicts_follow_the_summary(subject, key):
    plain = subject("plain")
    plain.summary["variance_agrees"][:] = plain.summary["unbiased"][:] = 1
    assert {verdict.level for verdict in checks(plain)} == {"pass"}
    plain.summary[key].loc["exact"] = 0
    (failed,) = (verdict for verdict in checks(Subject("again", plain.files)) if verdict.level == "fail")
    assert "exact" in failed.headline
    assert "linear" not in failed.headline


def test_only_a_bias_that_the_settings_can_cause_is_explained_by_them(subject):
    plain = subject("plain")
    plain.summary["unbiased"][:] = 0
    linear, exact = (verdict for verdict in checks(plain) if verdict.headline.startswith("Bias"))
    assert (linear.level, exact.level) == ("deliberate", "fail")
    assert "set-up" not in exact.detail


def test_a_warning_is_given_once_with_its_count(subject):
    plain = subject("plain")
    plain.summary["warnings"] = plain.summary["warnings"].astype(object)
    plain.summary["warnings"].loc["exact"] = [f"exact: {count} pixels are odd" for count in (3, 4, 5)] + [""]
    (warning,) = troubles(plain)
    assert warning.headline == "From the fits of exact (3 of 4):"
    assert warning.detail.startswith("3 pixels are odd.")


def test_tables_of_observed_frames_have_no_truth(subject):
    observed = subject("β Pic é")
    observed.summary["good_fit"][:] = True
    found = {table.title: table for table in tables(observed)}
    assert list(found["Fluxes"].header) == ["Estimator", "Position (λ/D)", "Flux", "Contrast"]
    assert list(found["Parameters of exact"].header) == ["Parameter", "Mode", "Estimate"]


def test_the_calibration_is_shown_with_its_truth_and_the_lines_that_fix_it(subject):
    calibrated = subject("calibrated")
    learnt, own, held = calibration.verdicts(calibrated)
    assert learnt.headline == "The frames give 3 values of the calibration."
    assert yaml.safe_load(learnt.code)["camera"]["star"] == pytest.approx({"x": 6.4, "y": 5.8}, abs=0.01)
    assert "the flux by" in own.detail
    assert held.level == "result" and held.headline.startswith("On 16 frames left out of the fit")
    (table,) = calibration.tables(calibrated)
    assert [(row[1], row[3]) for row in table.rows] == [
        ("star_x", "6.400"),
        ("star_y", "5.800"),
        ("sampling", "2.000"),
    ]
    assert not list(calibration.verdicts(subject("plain")))


def test_a_learnt_sensor_is_reported_with_what_the_fluxes_rest_on(subject):
    learnt = subject("learnt")
    (verdict,) = calibration.verdicts(learnt)
    assert (
        f"explains {text.percent(learnt.of('exact').explained_share.item())} of the speckles"
        in verdict.headline
    )
    assert "rests on star_flux" in verdict.detail

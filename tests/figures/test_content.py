"""What the figures show is what the results hold, the right way round."""

import json

import numpy as np
import pytest

from millispeckle.config.sensor import Sensor
from millispeckle.figures.sensor import classify
from millispeckle.figures.subject import slope


def series(axes):
    """The (x, y) of each set of markers, by label."""
    return {bars.get_label(): bars.lines[0].get_xydata().T for bars in axes.containers}


def peak(axes):
    """Where a reader sees the brightest pixel."""
    (image,) = axes.images
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row, column = np.unravel_index(values.argmax(), values.shape)
    assert image.origin == "lower"
    rows, columns = values.shape
    return left + (column + 0.5) * (right - left) / columns, bottom + (row + 0.5) * (top - bottom) / rows


def test_the_search_shows_the_source_where_it_was_put(subject, drawn):
    with drawn("search.scan", subject("search")) as figure:
        assert peak(figure.axes[0]) == pytest.approx((1.5, -1))
        assert figure.axes[0].lines[0].get_xydata() == pytest.approx(np.array([[1.5, -1]]), abs=0.1)
    with drawn("search.contrast", subject("search")) as figure:
        assert series(figure.axes[0])["candidates"].ravel() == pytest.approx(
            [np.hypot(1.5, 1), 9e-3], rel=0.05
        )


@pytest.mark.parametrize(("name", "place"), [("search", (1.5, -1)), ("calibrated", (0, -2))])
def test_the_planet_comes_out_where_it_was_put(subject, drawn, name, place):
    with drawn("planet.planet", subject(name)) as figure:
        mean, light, snr = figure.axes[:3]
        assert peak(light) == pytest.approx(place, abs=0.26)
        assert peak(snr) == pytest.approx(place, abs=0.26)
        assert snr.lines[0].get_xydata() == pytest.approx(np.array([place]), abs=0.05)
        if name == "calibrated":  # the star lies at column 6.4, and the config says 6
            assert mean.images[0].get_extent()[0] == pytest.approx((-0.5 - 6.4) / 2, abs=0.02)


def test_the_leak_is_drawn_as_a_share_of_the_source_at_its_distance(subject, drawn):
    leak = subject("leak")
    with drawn("leakage.leakage", leak) as figure:
        drawn_at = series(figure.axes[0])["linear"].ravel()
    assert drawn_at == pytest.approx([1, leak.summary["flux"].mean().item() / 10])


def test_extended_emission_and_its_truth_lie_where_the_file_put_them(subject, drawn):
    with drawn("maps.extended", subject("ring")) as figure:
        assert peak(figure.axes[0]) == peak(figure.axes[1]) == pytest.approx((-2, 1))


def test_spectra_run_in_order_of_wavelength_with_each_sources_own_truth(subject, drawn):
    with drawn("series.spectra", subject("colours")) as figure:
        axes = figure.axes[0]
        truths = [list(line.get_ydata()) for line in axes.lines if line.get_label() == "truth"]
        assert truths == [[100, 400], [300, 200]]
        for (x, y), truth in zip(series(axes).values(), truths, strict=True):
            assert list(x) == [1000, 1200]
            assert y == pytest.approx(truth, rel=0.25)


def test_drift_follows_each_mode_from_the_first_frame_to_the_last(subject, drawn):
    with drawn("series.drift", subject("colours")) as figure:
        panels = {axes.get_title(): axes.lines for axes in figure.axes}
    for mode, ends in {"Z5": [0.05, 0.09], "Z7": [0.02, -0.02], "Z7, imaginary part": [0, 0]}.items():
        fitted, true = (line.get_xydata()[[0, -1]].T for line in panels[mode])
        assert true == pytest.approx(np.array([[0, 127], ends]))
        assert fitted == pytest.approx(true, abs=0.01)


def test_the_aberration_is_in_nanometres_and_its_truth_is_averaged_over_the_drift(subject, drawn):
    with drawn("maps.fitted_aberration", subject("colours")) as figure:
        fitted, true, error = (float(axes.get_title().split()[-3]) for axes in figure.axes[:3])
    # Zernikes have unit rms, up to the coarse grid.
    assert true == pytest.approx(np.hypot(0.07, 0.03) * 1100 / (2 * np.pi), rel=0.05)
    assert abs(fitted - true) <= error < 0.1 * true


def test_estimators_are_measured_in_the_bound_of_exact(subject, drawn):
    plain = subject("plain")
    linear = plain.of("linear").sel(parameter=["flux_0", "a_0", "a_1", "a_2"])
    bound = plain.of("exact")["sigma_analytic"].values
    with drawn("statistics.estimators", plain) as figure:
        bias, scatter = figure.axes
        assert series(bias)["linear"][1] == pytest.approx((linear["mean"] - linear["truth"]).values / bound)
        assert next(iter(series(scatter).values()))[1] == pytest.approx(linear["sd"].values / bound)
        assert [label.get_text() for label in scatter.get_xticklabels()] == ["flux_0", "Z5", "Z6", "Z7"]


def test_the_monte_carlo_band_is_the_chi_square_interval(subject, drawn):
    with drawn("statistics.monte_carlo", subject("plain")) as figure:
        band = figure.axes[1].patches[0]
    # χ² with 3 degrees of freedom lies between 0.2158 and 9.348 in 95% of draws.
    ends = [band.get_y(), band.get_y() + band.get_height()]
    assert ends == pytest.approx(np.sqrt(np.array([0.2158, 9.348]) / 3), rel=1e-3)


def test_the_slope_is_that_of_the_last_factor_of_four():
    frames = np.array([62, 125, 250, 500, 1000])
    assert slope(frames, np.where(frames < 250, 1e3, frames**-0.7)) == pytest.approx(-0.7)
    assert np.isnan(slope(frames[:1], np.ones(1)))


def test_naive_and_corrected_bias_go_to_their_own_panels(subject, drawn):
    small, large = subject("small error"), subject("large error")

    def bias(one, estimator):
        return float(one.of(estimator)["flux"].mean()) - 50

    with drawn("sensor.bias", small, large) as figure:
        naive, corrected, _ = (series(axes)["unseen"] for axes in figure.axes)
    assert naive == pytest.approx(np.array([[0.05, 0.2], [bias(small, "naive"), bias(large, "exact")]]))
    assert corrected.ravel() == pytest.approx([0.05, bias(small, "exact")])


def test_no_line_joins_experiments_that_differ_in_more_than_the_error(subject, drawn):
    small, large = subject("small error"), subject("large error")
    large.summary.attrs["experiment"] = json.dumps(
        json.loads(large.summary.attrs["experiment"]) | {"frames": 99}
    )
    with drawn("sensor.bias", small, large) as figure:
        sizes = {label: list(x) for label, (x, _) in series(figure.axes[0]).items()}
    assert sizes == {"unseen": [0.05], "unseen, set-up 2: other frames": [0.2]}


@pytest.mark.parametrize(
    ("keys", "size", "kind"),
    [
        ({}, 0, "no error"),
        ({"unseen_rms": 0.3, "noise_rms": 0.4, "fit_rms": True}, 0.5, "unseen + noise, size fitted"),
        ({"delay_frames": 2}, 2, "delay"),
        ({"gain": 0.8, "noise_rms": 0.1}, "noise 0.1\ngain 0.8", "other errors"),
    ],
)
def test_kinds_of_sensor_error(keys, size, kind):
    assert classify(Sensor.from_dict(keys))[1:] == (size, kind)


def test_the_alignment_curve_peaks_at_the_true_lag(subject, drawn):
    with drawn("alignment.alignment", subject("β Pic é")) as figure:
        (best,) = (line for line in figure.axes[0].lines if line.get_label().startswith("best"))
    assert best.get_xdata()[best.get_ydata().argmax()] == 3


def test_failed_fits_are_marked(subject, drawn):
    with drawn("coefficients.linear", subject("failed")) as figure:
        assert list(series(figure.axes[0])) == ["exact (not converged)"]
    with drawn("statistics.monte_carlo", subject("failed")) as figure:
        assert figure.axes[1].texts[0].get_text() == "Fewer than two fits converged"


def test_an_undetermined_mode_does_not_set_the_scale(subject, drawn):
    plain = subject("plain")
    plain.summary["sigma"].loc[{"parameter": "a_1"}] = 1.0
    with drawn("coefficients.linear", plain) as figure:
        assert np.ptp(figure.axes[0].get_ylim()) < 0.2

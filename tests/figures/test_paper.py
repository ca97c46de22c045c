"""The paper's experiments are known by their settings, and the explanations follow our numbers."""

import numpy as np
import pytest
import xarray as xr

from millispeckle.config.loading import load_config
from millispeckle.figures import paper
from millispeckle.report.claims import claims
from millispeckle.report.comparison import against, compare


@pytest.fixture(scope="module")
def default(repository):
    return load_config(repository / "config.yaml").experiments


def test_the_default_config_holds_the_papers_experiments(default):
    found = [paper.recognise(experiment, experiment.frames) for experiment in default.values()]
    assert found == [paper.FIRST, paper.SECOND, paper.SECOND, paper.FIRST, paper.FAR, paper.NEAR, None]


@pytest.mark.parametrize(
    "change",
    [
        {"star_flux": 1e4},
        {"pupil": {"obstruction": 0.2}},
        {"camera": {"pixels": 31}},
        {"camera": {"read_noise": 1}},
        {"weights": "model"},
        {"estimators": ["reduced"]},
        {"sources": [{"x": 0, "y": -3.125, "flux": 10}]},
        {"fit_sources": [{"x": 1, "y": -3.125}]},
        {"fit": {"background": True}},
        {"aberration": {"modes": [{"zernike": {"first": 41, "last": 51}}], "truth": [0.01] * 11}},
        {"frames": 2000},
    ],
)
def test_another_set_up_is_not_taken_for_the_papers(default, change):
    experiment = default["exp1"].replace(**change)
    assert paper.recognise(experiment, experiment.frames) is None


def test_settings_that_change_nothing_do_not_hide_the_paper(default):
    experiment = default["exp2"].replace(
        pupil={"diameter_m": 3.63}, wavefronts="mine", frames=None, realizations=3
    )
    assert paper.recognise(experiment, 1000) is paper.SECOND


def disguised(plain, experiment):
    """Small results, under the settings of one of the paper's experiments."""
    plain.summary.attrs |= {"experiment": experiment.model_dump_json(), "frames": experiment.frames}
    return plain


def rows(plain):
    (part,) = compare(plain).values()
    return {row.quantity: row for row in part}


def holding(*subjects):
    return {claim.name: claim.holds for claim in claims(subjects)}


@pytest.mark.parametrize(
    ("power", "fold", "words"),
    [(-0.5, "2.0", "about as 1/T"), (-1.0, "4.0", "faster than 1/T"), (-0.25, "1.4", "more slowly than 1/T")],
)
def test_the_scaling_is_reported_as_found(subject, default, power, fold, words):
    plain = disguised(subject("plain"), default["exp1"])
    frames = np.array([62, 250, 1000, 4000])
    sigma = plain.summary["sigma_analytic"] * xr.DataArray(frames**power, {"frames_used": frames})
    plain.files["summary"] = plain.summary.drop_dims("frames_used").assign(sigma_by_frames=sigma)
    found = rows(plain)
    row = found["Fall in the flux's σ, from 1000 to 4000 frames"]
    assert (row.paper, row.ours) == ("5.5-fold", f"{fold}-fold")
    assert f"Here the variance falls {words}" in row.why
    assert holding(plain)["The variance falls faster than 1/T"] is (power < -0.5)
    assert found["The same for the products' mean variance"].ours == f"{16**-power:.1f}-fold"


@pytest.mark.parametrize(("mean", "words"), [(1.0, "so chance explains both"), (40.0, "more than chance")])
def test_a_biased_flux_is_not_put_down_to_chance(subject, default, mean, words):
    plain = disguised(subject("plain"), default["exp2"])
    plain.summary["mean"].loc["linear", "flux_0"] = mean
    assert words in rows(plain)["Mean flux; the truth is 1"].why


@pytest.mark.parametrize(
    ("leaks", "biases", "expected"),
    [
        ((25, 120), (1, 2), [True, True, True, True]),
        ((11, 50), (2, 1), [False, False, True, False]),
        ((60, 110), (1, 2), [False, True, False, True]),
    ],
)
def test_what_is_reproduced_follows_from_the_results(subject, default, leaks, biases, expected):
    subjects = [disguised(subject("plain"), default[name]) for name in ("exp3_far", "exp3_near")]
    for one, leak, bias in zip(subjects, leaks, biases, strict=True):
        one.summary["mean"][:] = one.summary["truth"] + bias * 1e-3
        one.summary["mean"].loc["linear", "flux_0"] = leak
    assert list(holding(*subjects).values()) == expected
    assert rows(subjects[1])["Share of its flux that leaks in"].ours.startswith(f"{leaks[1] // 10}")


@pytest.mark.parametrize(("flag", "holds"), [(1, True), (0, False), (-1, None)])
def test_a_check_that_was_not_made_is_not_called_reproduced(subject, default, flag, holds):
    plain = disguised(subject("plain"), default["exp2"])
    plain.summary["variance_agrees"][:] = flag
    assert holding(plain)["The scatter matches the analytic covariance"] is holds


def test_differences_in_words():
    assert [against(ours, 2) for ours in (2.05, 1.6, -1)] == [
        "Close: within 3%.",
        "Ours is 20% lower.",
        "Ours is −0.50 times the paper's.",
    ]

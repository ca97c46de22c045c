"""The PSF's file, and the keys that go with it."""

import numpy as np
import pytest
import yaml

import millispeckle as ms
from millispeckle.adi.psf import Psf
from millispeckle.adi.series import bin_frames
from millispeckle.config.loading import load_config

Y, X = np.indices((21, 24))


def spot(x=9.3, y=11.8, sigma=1.3):
    return np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * sigma**2))


def test_the_psf_is_centred_whatever_hot_pixel_it_holds():
    image = spot()
    image[2, 20], image[0, 0] = 3, np.nan
    psf, offsets = Psf(image), np.array([0, 0.7, -0.7, 1.1j, -1.1j])
    assert psf(offsets) * psf.total == pytest.approx(np.exp(-(np.abs(offsets) ** 2) / 3.38), abs=0.01)
    assert psf.fwhm == pytest.approx(2.355 * 1.3, rel=0.02)
    assert Psf(image, 10.3 + 11.8j)(np.array([-1 + 0j])) == pytest.approx(psf(offsets[:1]), rel=0.01)


@pytest.mark.parametrize(
    ("image", "centre", "message"),
    [
        (-spot(), None, "adds up to"),
        (spot(x=0), None, "at the edge"),
        (np.ones((9, 9)), None, "at the edge"),
        (np.where((X == 9) & (Y == 12), np.nan, spot()), None, "NaN"),
        (spot(9, 12, 0.3), None, "too coarse"),
        (spot(), 3 + 3j, "psf.centre"),
    ],
)
def test_an_image_that_is_no_psf_is_refused(image, centre, message):
    with pytest.raises(ms.InputError, match=message):
        Psf(image, centre)


def test_bins_follow_the_rotation():
    """Near the zenith most of the turn falls in a few frames. The angles wrap round, too."""
    angles = np.angle(-np.exp(1j * np.arctan(np.linspace(-30, 30, 5000))))
    series = bin_frames(np.zeros((5000, 9, 9)), angles, 4 + 4j, fwhm=1, screen=False)
    assert series.smear <= 0.2
    assert 64 < len(series.angles) < 160


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"psf": None}, "psf: frames with no sensor's record need it"),
        ({"channels": [1000, 1200]}, "channels: a fit with `psf`"),
        ({"estimators": "linear"}, "needs a sensor's record"),
        ({"fit_sources": [{"x": 90, "y": 0}]}, "no usable pixel"),
    ],
)
def test_what_such_a_fit_cannot_do_is_refused(observe, set_up, keys, message):
    with pytest.raises(ms.InputError, match=message):
        ms.estimate(observe().frames, None, set_up(observe(), **keys))


def test_frames_that_teach_no_noise_are_refused(observe, set_up):
    frames, experiment = observe().frames, set_up(observe())
    for bad, message in (
        (frames[:1], "at least two"),
        (frames[[0, 0, 0]], "alike"),
        (frames[:, :3, :3], "too few"),
    ):
        with pytest.raises(ms.InputError, match=message):
            ms.scan(bad, None, experiment.replace(scan={"inner": 0}))


def test_frames_from_a_file_keep_their_star_their_angles_and_their_gain(observe, set_up, tmp_path):
    night = observe(planets=((3.1, -2.3, 5e-4),))
    np.save(tmp_path / "cube.npy", np.pad(night.frames, ((0, 0), (0, 3), (5, 0)), constant_values=np.nan))
    np.savetxt(tmp_path / "angles.txt", night.angles)
    keys = {"psf": {"path": "psf.npy", "scale": 10}, "rotation": {"path": "angles.txt", "units": "deg"}}
    camera = {"sampling": 3, "star": {"x": 22, "y": 17}}
    experiment = set_up(night, camera=camera, fit_sources=[{"x": 3.1, "y": -2.3}], **keys)
    fit = ms.estimate(ms.read_frames(tmp_path / "cube.npy", experiment, gain=2)[4:], None, experiment)
    assert fit.flux.units == "photons/frame"
    assert abs(fit.flux - 2 * 5e3) < 3.5 * fit.flux_sigma < 3e3
    assert abs(fit.contrast - 5e-5) < 3.5 * fit.contrast_sigma


def test_frames_with_a_psf_take_the_only_wavefronts_unless_told_not_to(tmp_path):
    def load(experiments, **top):
        (tmp_path / "config.yaml").write_text(yaml.safe_dump({"experiments": experiments, **top}))
        return [one.wavefronts for one in load_config(tmp_path / "config.yaml").experiments.values()]

    alone, one = {"observed": "a.fits", "psf": "p.fits"}, {"wavefronts": {"w": {"synthetic": {"frames": 9}}}}
    assert load({"a": alone}) == load({"a": alone | {"wavefronts": None}}, **one) == [None]
    assert load({"a": alone, "b": {"observed": "a.fits"}}, **one) == ["w", "w"]
    for keys, top, message in (
        ({"observed": "a.fits"}, {}, "neither `wavefronts` nor `psf`"),
        ({"psf": "p.fits"}, {}, "it is for observed frames"),
    ):
        with pytest.raises(ms.InputError, match=message):
            load({"a": keys}, **top)

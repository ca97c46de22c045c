"""A fit in blocks of time, or frame by frame, is the fit of the whole."""

import numpy as np
import pytest
import xarray as xr
from support import observe, paper, screens, slow, small

import millispeckle as ms
from millispeckle.fit.fitter import Fitter, Request, Start, Sums
from millispeckle.recording import Recording


def stored(record, path):
    record.to_dataset().to_netcdf(path)
    return type(record).from_dataset(xr.load_dataset(path))


def gap(fit, reference):
    return np.abs((fit.estimate - reference.estimate) / reference.sigma).max()


@pytest.mark.parametrize(
    ("estimator", "changes"),
    [
        ("exact", {}),
        ("exact", {"sensor": {"unseen_rms": 0.1, "noise_rms": 0.1, "delay_frames": 1}}),
        ("linear", {"physics": "paper"}),
    ],
)
def test_blocks_summed_by_separate_fitters(estimator, changes, tmp_path):
    experiment = small(**changes)
    expected, phase = ms.sense(screens(300), experiment)
    recording = Recording(phase.values, ms.add_noise(expected, experiment).values)

    def fitter():
        return Fitter(experiment, estimator, recording)

    start, history = stored(fitter().start(), tmp_path / "start.nc"), []
    assert isinstance(start, Start)
    while isinstance(request := fitter().advance(start, history), Request):
        request = stored(request, tmp_path / "request.nc")
        parts = [fitter().sums(request, range(first, min(first + 128, 300))) for first in (0, 128, 256)]
        history.append(sum((stored(part, tmp_path / "sums.nc") for part in parts), Sums()))
    whole, split = fitter().fit(), fitter().fit(start, history)
    # The order of the sums may change a sample of the aberration by its last bit, and with it all rounding.
    assert gap(split, whole) < 1e-4
    np.testing.assert_allclose(split.sigma, whole.sigma, rtol=1e-6)
    assert gap(fitter().fit(start, history[:1]), whole) < 1e-4


@pytest.mark.slow
def test_sequential_agrees_with_the_batch_fit_at_the_papers_set_up(tmp_path):
    experiment, phase = paper(), screens(4000, 80)
    frames, running, sizes = observe(experiment, phase), ms.Sequential(experiment), []
    for start in range(0, 4000, 512):
        running.update(frames[start : start + 512], phase[start : start + 512])
        if start in (2048, 3072):
            running.save(tmp_path / "state.nc")
            sizes.append((tmp_path / "state.nc").stat().st_size)
            running = ms.Sequential.load(tmp_path / "state.nc")
    fit, batch = running.estimate(), ms.estimate(frames, phase, experiment)
    assert running.frames_seen == 4000
    assert sizes[0] == sizes[1]
    assert gap(fit, batch) < 0.1
    np.testing.assert_allclose(fit.sigma, batch.sigma, rtol=0.03)
    assert fit.chi2_reduced.item() == pytest.approx(batch.chi2_reduced.item(), abs=1e-3)


@pytest.mark.parametrize(
    ("estimator", "changes"),
    [
        ("reduced", {"physics": "paper", "camera": {"exposure_frames": 2}}),
        slow("exact", {"sensor": {"unseen_rms": 0.1, "delay_frames": 2}, "rotation": {"span_deg": 30}}),
        ("exact", {"aberration": {"drift": {"knots": 3, "degree": 1}}}),
    ],
)
@pytest.mark.filterwarnings("ignore::millispeckle.FitWarning")
def test_sequential_reading_and_saving_on_the_way_change_nothing(estimator, changes, tmp_path, monkeypatch):
    monkeypatch.setattr("millispeckle.api.sequential._KEPT", 512)
    experiment = small(**changes)
    expected, phase = ms.sense(screens(2400), experiment)
    frames, depth = ms.add_noise(expected, experiment), experiment.camera.exposure_frames
    whole, pieces = (ms.Sequential(experiment, estimator, len(frames)) for _ in range(2))
    whole.update(frames, phase)
    for start, stop in ((0, 3), (3, 70), (70, 1100), (1100, 2400)):
        pieces.update(frames[start:stop], phase[start * depth : stop * depth])
        assert np.isfinite(pieces.estimate().flux).all()
        pieces.save(tmp_path / "state.nc")
        pieces = ms.Sequential.load(tmp_path / "state.nc")
    assert gap(pieces.estimate(), whole.estimate()) < 1e-3
    assert gap(whole.estimate(), ms.estimate(frames, phase, experiment, estimator)) < 0.1


def test_a_sequential_fit_of_many_modes_takes_probes_and_agrees_with_the_whole(tmp_path, monkeypatch):
    """Probes leave each coefficient about 0.06 σ from the whole fit's, and its σ about 1% off."""
    monkeypatch.setattr("millispeckle.api.sequential._KEPT", 256)
    experiment = small().replace(aberration={"modes": [{"zernike": {"first": 4, "last": 45}}]})
    frames, running = observe(small(), phase := screens(1536)), ms.Sequential(experiment)
    running.update(frames[:700], phase[:700])
    running.save(tmp_path / "state.nc")
    assert xr.load_dataset(tmp_path / "state.nc")["sums_probes"] > 0
    running = ms.Sequential.load(tmp_path / "state.nc")
    running.update(frames[700:], phase[700:])
    fit, whole = running.estimate(), ms.estimate(frames, phase, experiment.replace(fit={"fisher": "full"}))
    assert fit.good_fit and gap(fit, whole) < 0.2
    np.testing.assert_allclose(fit.sigma, whole.sigma, rtol=0.05)


def test_a_bad_block_leaves_the_sequential_state_alone():
    experiment, phase = small(), screens(40).copy()
    frames, running = observe(experiment, phase), ms.Sequential(experiment)
    running.update(frames[:20], phase[:20])
    phase[30, 16, 16] = np.nan
    with pytest.raises(ms.InputError, match="NaN"):
        running.update(frames[20:], phase[20:])
    assert running.frames_seen == 20

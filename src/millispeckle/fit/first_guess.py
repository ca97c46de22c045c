"""Starting values for what may be far off: the star's flux, and the geometry that is to be calibrated."""

from dataclasses import replace

import numpy as np

from millispeckle.arrays import Array
from millispeckle.fit.problem import Problem
from millispeckle.instrument.camera import star_pixel
from millispeckle.model.bare_star import BareStar
from millispeckle.model.effects.sensor_pupil import SensorPupil
from millispeckle.model.exact import ExactModel
from millispeckle.optics.registration import ANGLE_STEP, Pose, Registration
from millispeckle.recording import Chunk

_FAR = 1.5  # a first guess of the star's flux that is off by a smaller factor is left alone
_FRAMES = (16, 160)
_SAMPLES = 2**23
_LAGS = range(-8, 9)
_GAINS = [2 ** (step / 4) for step in range(-6, 7)]
_ANGLES = ANGLE_STEP * np.arange(-3, 4)
_BETTER = 3  # standard errors by which a guess must beat the config's values


def with_star_flux(problem: Problem, model: ExactModel, theta: Array, chunks: list[Chunk]) -> Array:
    """`theta`, with the star's flux, and any background, that explain the frames' overall level."""
    unknowns, theta = model.unknowns, theta.copy()
    if "star" not in unknowns:
        return theta
    terms, rows = model.at(theta), [list[Array]() for _ in problem.stars]
    for chunk in chunks:
        assert chunk.frames is not None
        for term in terms(chunk):
            rows[term.channel].append(
                np.stack([term.view.mean.ravel(), chunk.frames[:, term.channel].ravel()])
            )
    level = problem.experiment.camera.background
    for channel, pairs in enumerate(rows):
        light, counts = (values := np.hstack(pairs).astype(float))[:, np.isfinite(values).all(axis=0)] - level
        if not light.size:
            continue
        # The faintest tenth of the values are nearly dark, wherever the model may put its speckles.
        dark = (np.quantile(counts, 0.1), np.quantile(light, 0.1)) if "background" in unknowns else (0, 0)
        factor = (counts.mean() - dark[0]) / max(light.mean() - dark[1], 1e-300)
        if 0 < factor < 1e6 and abs(np.log(factor)) > np.log(_FAR):
            theta[unknowns["star"][channel]] *= factor
            if "background" in unknowns:
                theta[unknowns["background"][channel]] = level + max(dark[0] - factor * dark[1], 0)
    return theta


def registered(problem: Problem, theta: Array) -> Array | None:
    """`theta` with the calibration under which the flicker agrees best; None if the config's is as good."""
    experiment, unknowns, recording = problem.experiment, problem.model.unknowns, problem.recording
    rows = problem.spread(min(_FRAMES[1], _SAMPLES // (recording.depth * experiment.pupil.pixels**2)))
    if not experiment.fit.calibrate or experiment.coronagraph.matrix or len(rows) < _FRAMES[0]:
        return None
    channel, (y, x) = problem.shape[0] // 2, np.indices(experiment.camera.shape)
    star, chunk = BareStar(problem.design.instrument, channel), recording.read(rows)
    assert chunk.frames is not None
    start = Pose(*np.r_[star_pixel(experiment), experiment.sampling].tolist())
    registration = Registration(chunk.frames[:, channel], (x + 1j * y).ravel(), start)
    if not registration.usable:
        return None
    start = start._replace(angle=problem.design.effect(SensorPupil).given.angle)

    def model(lag: int, gain: float) -> Array:
        return chunk.expose(star(replace(recording.shifted(lag), frames=None).read(rows).phase / gain))

    def score(lag: int, gain: float, pose: Pose) -> float:
        return float(registration.agreement(model(lag, gain), pose).mean())

    free = ("star_pixel" in unknowns,) * 2 + ("sampling" in unknowns, "sensor_rotation" in unknowns)
    lags = list(_LAGS) if "lag" in unknowns else [0]
    gains = _GAINS if "sensor_gain" in unknowns else [1.0]
    # Too small a phase still flickers in step with the true one, and too large a one does not.
    lag, gain, pose = 0, 2.0 if len(gains) > 1 else 1.0, start
    for _ in range(2):
        lag = max(lags, key=lambda lag: score(lag, gain, pose))
        images = model(lag, gain)
        pose = registration.coarse(
            images, start.angle + (_ANGLES if free[3] else np.zeros(1)), free[0], free[2]
        )
        pose = registration.refined(images, pose, free, 2)
        gain = max(gains, key=lambda gain: score(lag, gain, pose))
        lags = [lag + step for step in (-1, 0, 1)] if len(lags) > 1 else lags
    lead = registration.agreement(model(lag, gain), pose) - registration.agreement(model(0, 1), start)
    if not lead.mean() > _BETTER * lead.std() / np.sqrt(len(lead)):
        return None
    moves = {
        "star_pixel": np.subtract(pose, start)[:2],
        "sampling": pose.sampling - start.sampling,
        "sensor_rotation": np.degrees(pose.angle - start.angle),
        "sensor_gain": (gain - 1) * unknowns.value(theta, "sensor_gain", 0),
        "lag": lag,
    }
    theta = theta.copy()
    for part in filter(unknowns.__contains__, moves):
        theta[unknowns[part]] += moves[part]
    return theta

"""The angle between the sensor's pupil and the camera's, where it is no multiple of 90°."""

from functools import reduce

import numpy as np

from millispeckle.alignment.flicker import Agreement, Flicker
from millispeckle.alignment.trials import CHANGES, Stretch, Trial
from millispeckle.arrays import Array
from millispeckle.config.files import PhaseValues
from millispeckle.model.bare_star import BareStar
from millispeckle.optics.registration import ANGLE_STEP, SCALES, Pose, Registration

_FRAMES = 192
_CLEARLY = 4.0  # standard errors
_RINGS = 3  # in each λ/D
_FAMILIES = [PhaseValues(sign=sign, flip_x=mirror) for sign in (1, -1) for mirror in (False, True)]
_CIRCLE = np.arange(0, 2 * np.pi - 1e-9, ANGLE_STEP)


def better_pose(stretch: Stretch, best: Trial, settled: bool) -> Pose | None:
    """The pose under which the flicker clearly agrees better than under `best`, with its angle within ±45°.

    The star's pixel and the sampling are found with it, since an error in them would pass for an angle.
    Where `best` is `settled`, only its own sign, handedness and lag are tried.
    """
    instrument = stretch.instrument
    if instrument.experiment.coronagraph.matrix:
        return None
    rows = np.arange(min(stretch.frames, _FRAMES))
    start, star = stretch.pose, BareStar(instrument, stretch.channel)
    registration = Registration(stretch.flicker.frames[rows], stretch.places, start)
    if not registration.usable:
        return None

    def model(change: PhaseValues, shift: int) -> Array:
        images = (star(stretch.phase(change, index + shift)) for index in stretch.flicker.index[rows].T)
        return reduce(np.add, map(np.multiply, stretch.flicker.weight[rows].T[..., None], images))

    own = model(best.change, best.shift)
    options = [(own, registration.coarse(own, _CIRCLE))]
    if not settled:
        for shift in {0, best.shift, _lag_by_rings(stretch, start)}:
            options += [
                (images := model(change, shift), registration.coarse(images, _CIRCLE)) for change in _FAMILIES
            ]
    images, pose = max(options, key=lambda option: registration.agreement(*option).mean())
    pose = registration.refined(images, pose)
    if (
        Agreement(registration.agreement(images, pose)).lead_over(
            Agreement(registration.agreement(own, start))
        )
        < _CLEARLY
    ):
        return None
    return pose._replace(angle=(pose.angle + np.pi / 4) % (np.pi / 2) - np.pi / 4)


def _lag_by_rings(stretch: Stretch, pose: Pose) -> int:
    """A ring about the star holds the same light at any angle and in a mirror, so it shows the lag alone."""
    radius = np.abs(stretch.places - complex(pose.x, pose.y)) / pose.sampling * _RINGS
    model, seen, curves = stretch.model(CHANGES[0]), stretch.flicker, []
    ours = radius.astype(int)
    for scale in SCALES:  # the camera's rings lie where its true sampling puts them
        theirs = (radius / scale).astype(int)
        rings = np.intersect1d(ours, theirs)
        if len(rings):
            light = Flicker(seen.frames @ (theirs[:, None] == rings).astype("f4"), seen.index, seen.weight)
            curves.append(light.curve(model @ (ours[:, None] == rings).astype("f4"), stretch.shifts))
    return int(stretch.shifts[np.max(curves, axis=0).argmax()])

"""When the frames were taken, and the parallactic angles that follow from it."""

import warnings
from functools import lru_cache

import numpy as np

from millispeckle.arrays import Array
from millispeckle.config.astrometry import Site, Target
from millispeckle.config.experiment import Experiment
from millispeckle.errors import InputError
from millispeckle.files.times import Source, logged_times, times_of
from millispeckle.frames.detector import open_frames, settings_of

_A_DATE = 1e8  # seconds; an earlier time counts from the start of a run
_SAMPLES = 2000


def frame_dates(experiment: Experiment, key: str, remedy: str) -> Array:
    """The middle of each frame in the file, in seconds of UTC since 1970. `key` is what needs them."""
    given, frames = settings_of(experiment).timestamps, open_frames(experiment)
    try:
        stamps = None if given else logged_times(frames, "observed")
        stamps = stamps or times_of(frames, Source.of(given) if given else Source(), "observed.timestamps")
    except InputError as error:
        raise InputError(f"{key}: it needs the frames' times ({error}); {remedy}") from None
    known = np.flatnonzero(np.isfinite(stamps.seconds))
    if not (len(known) and stamps.seconds[known].min() > _A_DATE):
        raise InputError(
            f"{key}: the frames' times count from the start of a run, and are no dates; {remedy}"
        )
    seconds = np.interp(np.arange(len(frames)), known, stamps.seconds[known])
    exposure = (given and given.exposure_s) or (np.median(np.diff(seconds)) if len(seconds) > 1 else 0)
    return seconds + exposure * {"start": 0.5, "end": -0.5}.get(
        (given and given.marks) or stamps.marks or "", 0
    )


def field_angles_from_dates(experiment: Experiment) -> Array:
    """In radians, for each frame in the file. At 0 the star is on the meridian, south of the zenith."""
    rotation = experiment.rotation
    assert rotation and rotation.site and rotation.target
    seconds = frame_dates(experiment, "rotation.site", "set `observed.timestamps`, or give `rotation.path`")
    some = np.unique(seconds[np.linspace(0, len(seconds) - 1, _SAMPLES).round().astype(int)])
    return -rotation.sign * np.interp(
        seconds, some, _parallactic(rotation.site, rotation.target, tuple(some))
    )


@lru_cache(maxsize=8)
def _parallactic(site: Site, target: Target, seconds: tuple[float, ...]) -> Array:
    """The position angle of the zenith, from the ICRS's north and not that of the date."""
    from astropy.coordinates import AltAz, EarthLocation, SkyCoord
    from astropy.time import Time
    from astropy.utils import iers

    star, place = (
        SkyCoord(target.ra_deg, target.dec_deg, unit="deg"),
        EarthLocation(site.longitude_deg, site.latitude_deg),
    )
    # The Earth's rotation is known to a second without any table, which is a thousandth of a degree or so.
    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
        warnings.catch_warnings(action="ignore"),
    ):
        frame = AltAz(obstime=Time(seconds, format="unix"), location=place)
        zenith = SkyCoord(np.zeros(len(seconds)), np.full(len(seconds), 90), unit="deg", frame=frame).icrs
    if (lowest := 90 - star.separation(zenith).deg.max()) < 0:
        raise InputError(
            f"rotation.target: it is {-lowest:.0f}° below the horizon in some frames; check it, the site's "
            "longitude, which counts east, and that the times are in UTC"
        )
    angles = np.unwrap(star.position_angle(zenith).rad)
    return angles - 2 * np.pi * np.round(np.median(angles) / (2 * np.pi))

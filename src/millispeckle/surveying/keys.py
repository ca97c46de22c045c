"""The keys that an observer has left out, as the files show them. A key that is given is kept."""

import warnings
from typing import NamedTuple

from millispeckle.alignment.advice import keys_of
from millispeckle.config.experiment import PAPER_ESTIMATORS, Experiment
from millispeckle.config.fit import GEOMETRY
from millispeckle.config.unstated import states, states_scale
from millispeckle.config.wavefronts import WavefrontSource
from millispeckle.errors import DataWarning, FitWarning
from millispeckle.fit.diagnosis.noise import has_unseen_flicker
from millispeckle.fit.diagnosis.trials import Trial
from millispeckle.fit.keys import changed, merged
from millispeckle.model.effects.base import Keys
from millispeckle.surveying.geometry import REACH, find_geometry, windowed
from millispeckle.surveying.optics import find_optics
from millispeckle.surveying.sample import Sample, sensors_pupil, star_on_detector

_FIELD = 12.0  # λ/D: the most that is fitted unasked
_SAME_SCALE = 0.15  # from within this, a fit finds the scale by itself
_KEPT = (
    "wavefronts",
    "first_frame",
    "frames",
    "wavelength_nm",
    "channels",
    "bandwidth",
    "pupil",
    "coronagraph",
    "camera",
    "observed",
    "star_flux",
)
_BARE: Keys = {
    "aberration": {"modes": [{"zernike": {"first": 4, "last": 15}}]},
    "fit": {
        "calibrate": list(GEOMETRY),
        "per_frame": ["flux"],
        "background": True,
        "outliers": False,
        "weight_floor": 1,
        "fisher": "full",
        "max_iterations": 10,
    },
}
_WHOLE = ("coronagraph", "scan", "sensor")  # sections that are given whole, or not at all


class Survey(NamedTuple):
    """Keys to lay over the config."""

    experiment: Keys
    wavefronts: Keys


def survey(experiment: Experiment, source: WavefrontSource, seed: int = 0) -> Survey:
    """It is empty where the frames cannot tell, or where they show the defaults' instrument."""
    with warnings.catch_warnings():  # the jobs that read all the frames give them
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", FitWarning)
        return _survey(experiment, source, seed) or Survey({}, {})


def _survey(experiment: Experiment, source: WavefrontSource, seed: int) -> Survey | None:
    bare = Experiment(**{key: getattr(experiment, key) for key in {*_KEPT} & experiment.model_fields_set})
    pupil = {} if experiment.pupil.mask else _left_out(experiment, {"pupil": sensors_pupil(bare, source)})
    bare = changed(bare, merged(_BARE, pupil, {"observed": {"corner": None, "inject": []}}))
    star = star_on_detector(bare)
    if not (geometry := find_geometry(sample := Sample(bare, source, seed), bare, source, star)):
        return None
    if geometry.orientation != keys_of(source):
        sample = Sample(bare, source.replace(**geometry.orientation), seed)
    camera = windowed(bare, geometry.star, geometry.sampling, REACH)
    area = {"pixel_fill": experiment.camera.pixel_fill if states(experiment, "camera.pixel_fill") else 1}
    found = {"camera": camera | area, "observed": {"lag_frames": geometry.lag}}
    free = not states(experiment, "coronagraph"), "obstruction" in pupil.get("pupil", ())
    if not (fit := find_optics(*sample.recording(changed(bare, found)), *free)):
        return None
    keys = _keys(fit, experiment, geometry.lag)
    same_scale = (
        states_scale(experiment) or abs(keys["camera"]["sampling"] / experiment.sampling - 1) < _SAME_SCALE
    )
    if same_scale and fit.problem.experiment.coronagraph == experiment.coronagraph:
        return None
    orientation = {key: value for key, value in geometry.orientation.items() if value != getattr(source, key)}
    return Survey(
        _left_out(experiment, merged(keys, _what_to_fit(experiment, fit))),
        {} if {*geometry.orientation} & source.model_fields_set else orientation,
    )


def _what_to_fit(experiment: Experiment, fit: Trial) -> Keys:
    """The paper's estimators can have none of it."""
    if {*experiment.estimators} & {*PAPER_ESTIMATORS}:
        return {}
    keys: Keys = {"aberration": {"modes": "auto"}, "fit": {"calibrate": True, "per_frame": ["flux"]}}
    if has_unseen_flicker(fit.problem, fit.solution):
        keys["sensor"] = {"calibrate": True}
    if not (experiment.sources or experiment.extended or "fit_sources" in experiment.model_fields_set):
        keys["scan"] = {}
    return keys


def _keys(fit: Trial, given: Experiment, lag: float) -> Keys:
    experiment, values = fit.problem.experiment, fit.problem.model.unknowns.values(fit.solution.theta)
    x, y = values["star_pixel"].round(1).tolist()
    kind, settings = experiment.coronagraph.choice
    own = settings.model_dump(exclude_unset=True)
    own |= {"mask_radius": round(values["mask_radius"].item(), 2)} if "mask_radius" in values else {}
    pupil = {"pixels": experiment.pupil.pixels} | (
        {} if given.pupil.mask else {"obstruction": experiment.pupil.obstruction}
    )
    return {
        "pupil": pupil,
        "coronagraph": {kind: own} if own else kind,
        "camera": windowed(experiment, {"x": x, "y": y}, round(values["sampling"].item(), 2), _FIELD),
        "observed": {"lag_frames": lag} if lag else {},
    }


def _left_out(experiment: Experiment, keys: Keys) -> Keys:
    def given(section: str, key: str) -> bool:
        if section == "camera" and key == "sampling":
            return states_scale(experiment)
        if section == "camera" and key == "star":
            return bool(experiment.camera.star or (experiment.observed and experiment.observed.corner))
        return states(experiment, f"{section}.{key}")

    left = {
        section: {key: value for key, value in own.items() if not given(section, key)}
        for section, own in keys.items()
        if section not in _WHOLE
    }
    whole = {key: keys[key] for key in _WHOLE if key in keys and not states(experiment, key)}
    return {section: own for section, own in left.items() if own} | whole

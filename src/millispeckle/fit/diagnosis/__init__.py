"""Why a fit is poor: the likeliest cause, its size, and the line of config that mends it."""

from dataclasses import dataclass

from millispeckle.config.experiment import Experiment
from millispeckle.config.unstated import states, states_scale
from millispeckle.fit.diagnosis.lag_step import lag_step
from millispeckle.fit.diagnosis.noise import has_unseen_flicker, noise_finding
from millispeckle.fit.diagnosis.trials import Trials
from millispeckle.fit.drift import found_walk
from millispeckle.fit.keys import as_yaml
from millispeckle.fit.problem import Problem
from millispeckle.model.effects.base import Finding
from millispeckle.solver.goodness import Goodness
from millispeckle.solver.steps import Solution

_LEAST_SHARE = 0.2  # of the excess χ²: an effect that explains less is not the cause
_MAIN_SHARE = 0.5
_SENSOR_FRAMES = 100  # on fewer, the many unknowns of a learnt sensor can run away
_MANY_RUINED = (4, 0.02)  # frames, and their share
_REAL = (
    "Check `camera.pixel_fill`, `bandwidth`, the modes and the sources, and write `fit: {calibrate: true}`"
)
_SENSOR = "the sensor's error (`sensor: {calibrate: true}`)"


@dataclass(frozen=True)
class Diagnosis:
    """`findings` has the likeliest first. `rest` says what they leave unexplained."""

    findings: tuple[Finding, ...] = ()
    rest: str = (
        "Check the modes, the sources, the star's flux, the sensor's error and the frames' calibration"
    )
    slight: bool = False
    """Whether the findings take little of the misfit away."""
    allowed: bool = False
    """Whether the fit has allowed for the misfit, and is good."""

    @property
    def key(self) -> str:
        """That of the likeliest cause, or nothing."""
        return self.findings[0].key if self.findings else ""

    @property
    def mends(self) -> bool:
        """Whether the findings leave nothing unexplained."""
        return bool(self.findings) and not (self.rest or self.slight)

    def lines(self, quality: Goodness) -> list[str]:
        """The warning, if there is any."""
        if not self.findings:
            return [] if quality.good else [f"{quality.complaint}. {self.rest}"]
        first, *others = self.findings
        if self.allowed:
            return [
                f"light that the model lacks costs depth, which `{first.key}` may give back: {_advice(first)}"
            ]
        symptom = "many frames fit far worse than the others" if quality.good else quality.complaint
        parts = [f"`{first.key}` is the likeliest reason why {symptom}. Cause: {_advice(first)}"]
        parts += [f"Also `{finding.key}`: {_advice(finding)}" for finding in others]
        return [". ".join(filter(None, [*parts, self.rest]))]


def _advice(finding: Finding) -> str:
    lines = " and ".join(f"`{line}`" for line in as_yaml(finding.remedy).splitlines())
    return finding.text + (f"; write {lines}" if lines else "")


def _assumed(experiment: Experiment) -> str:
    """The keys that are left out, and that no fit can learn from afar."""
    keys = [f"`{key}`" for key in ("coronagraph", "pupil") if not states(experiment, key)]
    keys += [] if states_scale(experiment) else ["`camera.sampling`"]
    advice = f"The paper's values stand in for {', '.join(keys)}; give your own, or survey the files. "
    return advice if keys else ""


def diagnose(problem: Problem, solution: Solution, quality: Goodness) -> Diagnosis:
    """Nothing is tried where the fit is good, or is wrong on purpose."""
    experiment = problem.experiment
    ignored = experiment.sensor and not experiment.corrected_sensor(problem.design.estimator)
    simplified = experiment.physics == "paper" and not experiment.observed
    if not problem.model.real_optics or ignored or simplified or problem.recording.frames is None:
        return Diagnosis()
    ruined = solution.sums.ruined / problem.shape[0]
    many = ruined >= max(_MANY_RUINED[0], _MANY_RUINED[1] * len(problem.recording))
    # A learnt response can straddle a step in the lag, and a learnt halo hide what that leaves.
    suspected, learnt = bool(many or not quality.good), experiment.learns_sensor(problem.design.estimator)
    if (suspected or learnt) and (step := lag_step(problem, solution, suspected)):
        return Diagnosis((step,), "")
    if quality.good:
        return Diagnosis()
    trials = Trials(problem, solution, quality)
    best, findings = trials.best() if quality.misfit else (trials.base, [])
    excess, left = trials.base.quality.chi2 - 1, best.quality.chi2 - 1
    share = 1 - left / excess if excess > 0.1 else 1.0
    if learnt:  # the halo takes up most of any excess χ²
        slight = not (findings and best.quality.good)
        if quality.leftover and not (findings or quality.strain):
            points = [{"x": x, "y": y} for x, y in (*experiment.fitted_positions, quality.peak)]
            text = "a source seems to be left out near ({:g}, {:g}) λ/D".format(*quality.peak)
            findings = [Finding("fit_sources", text, {"fit_sources": points, "fit": {"positions": True}})]
        return Diagnosis(tuple(findings), "" if findings else _assumed(experiment) + _REAL, slight)
    if not best.quality.good:
        # Noise that the model misjudges lets any further unknown gain, so it goes before a small gain.
        slight = excess <= 0.1 or share < _MAIN_SHARE
        if slight and (noise := noise_finding(trials.base.problem, trials.base.solution)):
            return Diagnosis((noise,), "")
        if noise := noise_finding(best.problem, best.solution):
            leads = share < _MAIN_SHARE or all(finding.key in noise.covers for finding in findings)
            return Diagnosis((noise, *findings) if leads else (*findings, noise), "")
        doubted = share < _MAIN_SHARE and len(problem.recording) >= _SENSOR_FRAMES
        doubted &= not (experiment.sensor or states(experiment, "sensor"))
        if (
            doubted
            and has_unseen_flicker(best.problem, best.solution)
            and not found_walk(problem, solution.sums)
        ):
            text = "the speckles flicker more than the sensor's record tells"
            learnt_with = {} if states(experiment, "fit.calibrate") else {"fit": {"calibrate": True}}
            return Diagnosis((Finding("sensor", text, {"sensor": {"calibrate": True}} | learnt_with),), "")
    if not findings or share < _LEAST_SHARE:
        return Diagnosis((), f"No one setting explains that. {_assumed(experiment)}Look at {_SENSOR}")
    rest = (
        f"That leaves a reduced χ² of {best.quality.chi2:.3g}, so run again for the next cause, or look at "
    )
    slight = (
        excess <= 0.1
        and best.quality.residual_chi2 - 1 > _MAIN_SHARE * (trials.base.quality.residual_chi2 - 1) > 0
    )
    return Diagnosis(tuple(findings), "" if best.quality.good else rest + _SENSOR, slight)

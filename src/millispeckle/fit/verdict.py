"""Whether a fit is good, and if not, why."""

from dataclasses import dataclass, replace

from millispeckle.fit.diagnosis import Diagnosis, diagnose
from millispeckle.fit.fitted import Fitted
from millispeckle.fit.flux_scale import belied_star
from millispeckle.fit.quality import judge, strain
from millispeckle.solver.goodness import Goodness

_RUNAWAY = 0.25  # in reduced χ²


@dataclass(frozen=True)
class Verdict:
    """On a fit of the physical model alone."""

    fitted: Fitted
    searching: bool
    """A search has its own test for sources that are left over."""
    quality: Goodness
    diagnosis: Diagnosis

    @classmethod
    def of(cls, fitted: Fitted, searching: bool = False, known: Diagnosis | None = None) -> "Verdict":
        """A `known` diagnosis saves making one."""
        problem, solution, scan = fitted.problem, fitted.solution, fitted.problem.experiment.scan
        quality = replace(judge(problem, solution, not searching), strain=strain(problem, solution))
        if quality.good and (star := belied_star(fitted)):
            return cls(fitted, searching, replace(quality, wrong_scale=True), Diagnosis((star,), ""))
        if searching and scan and not scan.max_candidates:
            return cls(fitted, searching, quality, Diagnosis())
        reused = known and known.key != "fit_sources" and not quality.good
        return cls(
            fitted, searching, quality, known if known and reused else diagnose(problem, solution, quality)
        )

    def after(self, final: Fitted) -> tuple[Goodness, Diagnosis]:
        """On the fit that has gone on from this one, to more sources or to allow for what it lacks."""
        if (physical := final.physical or final) is not self.fitted:
            known = self.diagnosis if not self.quality.good else None
            return Verdict.of(physical, self.searching, known).after(final)
        # A stated value that is wrong, or a source that is left out, is not for the allowance to excuse. A
        # search has sought the sources, and gives its candidates wherever their error bars hold.
        flat = self.diagnosis.key == "observed.flat" and final.problem.experiment.calibrates("flat")
        mends = self.diagnosis.mends and not flat  # the pixels' terms are what learns a flat
        excused = self.searching or not (mends or final.shows_source)
        if self.quality.wrong_scale or not (final.physical and excused):
            return self.quality, self.diagnosis
        judged = final.rival or final
        quality = judge(judged.problem, judged.solution, not self.searching)
        # The pixels' terms take up noise. Far less of it is a sensor's error that has run away.
        runaway = final.problem.model.correlated and quality.chi2 < _RUNAWAY
        quality = replace(quality, too_small=quality.too_small and runaway)
        if not quality.good:
            return quality, self.diagnosis
        return quality, replace(self.diagnosis, allowed=True) if mends else Diagnosis()

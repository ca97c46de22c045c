"""What a search may know, and whether it can run."""

from millispeckle.config.experiment import Experiment
from millispeckle.config.scan import Scan
from millispeckle.fit.design import Design
from millispeckle.instrument.trial_grid import scan_grid


def blind(experiment: Experiment) -> Experiment:
    """What a search may know: nothing of the simulated sources, nor of the true intensity."""
    changes = {"sources": (), "weights": "model", "estimators": ("exact",), "scan": experiment.scan or Scan()}
    return experiment.model_copy(update=changes)


def check_scan(experiment: Experiment, frames: int = 1) -> None:
    """Raise `InputError` where a search of that many camera frames cannot run."""
    scan_grid(experiment, (0, frames - 1))
    Design(blind(experiment), "exact")

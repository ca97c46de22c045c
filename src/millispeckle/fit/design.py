"""Which unknowns an experiment and an estimator call for."""

import math
from copy import copy
from typing import NamedTuple, TypeVar

from millispeckle.config.base import suggestion
from millispeckle.config.experiment import ESTIMATORS, LINEAR_ESTIMATORS, Experiment
from millispeckle.errors import InputError
from millispeckle.instrument.parts import Instrument
from millispeckle.limits import MAX_DERIVATIVE_VALUES, MAX_UNKNOWNS
from millispeckle.model.effects import effects_of
from millispeckle.model.effects.aberration import Aberration
from millispeckle.model.effects.base import Effect
from millispeckle.model.effects.extended import Extended
from millispeckle.model.effects.sensor_halo import SensorHalo
from millispeckle.model.effects.sources import Sources
from millispeckle.model.effects.unasked import Drift, FurtherPhase, Ripples, Walk
from millispeckle.solver.unknowns import Unknowns

Kind = TypeVar("Kind", bound=Effect)


class Unasked(NamedTuple):
    """What the frames show of the aberration, and the config does not know of."""

    walk: Walk | None = None
    ripples: int = 0
    """How many modes beyond the camera's."""


class Design:
    """What is fitted. It needs no frames, and refuses an estimator that cannot serve the experiment."""

    def __init__(self, given: Experiment | Instrument, estimator: str) -> None:
        self.instrument, self.estimator = Instrument.of(given), estimator
        self.experiment = self.instrument.experiment
        if estimator not in ESTIMATORS:
            raise InputError(
                f"estimator: '{estimator}' is unknown; {suggestion(estimator, list(ESTIMATORS))}"
            )
        if reason := self.experiment.refusal(estimator):
            raise InputError(f"estimator: {reason}")
        self.effects = effects_of(self.instrument, estimator)
        self.fitted = [effect for effect in self.effects if effect.fitted]
        self.aberration, self.sources = self.effect(Aberration), self.effect(Sources).positions
        sky = self.effect(Extended)
        self.cells = len(sky.grid.rows) if sky.fitted else 0
        self._check_size()

    def effect(self, kind: type[Kind]) -> Kind:
        """The one of that kind."""
        return next(effect for effect in self.effects if isinstance(effect, kind))

    def extended(self, unasked: Unasked) -> "Design":
        """With those further unknowns."""
        other = copy(self)
        other.effects = [copy(one) if isinstance(one, FurtherPhase) else one for one in self.effects]
        if unasked.walk:
            other.effect(Drift).follow(unasked.walk, self.aberration.frame)
        if unasked.ripples:
            other.effect(Ripples).cover(unasked.ripples)
        other.fitted = [effect for effect in other.effects if effect.fitted]
        return other

    def with_round_halo(self) -> "Design":
        """Whose learnt halo, if it has one, is the same all around the star."""
        other, halo = copy(self), SensorHalo(self.instrument, self.estimator)
        halo.detail = halo.detail._replace(orders=0)
        other.effects = [halo if isinstance(one, SensorHalo) else one for one in self.effects]
        other.fitted = [effect for effect in other.effects if effect.fitted]
        return other

    def _check_size(self) -> None:
        aberration, cells, modes = self.aberration, self.cells, len(self.aberration.basis.names)
        count = modes * aberration.knots * len(aberration.kinds) + len(self.instrument.basis(True).names)
        count += (len(self.sources) + cells) * len(self.experiment.star_fluxes)
        remedy = "use fewer modes, knots, cells or channels"
        if self.estimator in LINEAR_ESTIMATORS:
            count, remedy = (
                count + modes**2,
                "each pair of modes is one of them, so use 'quadratic' or 'exact'",
            )
        most = min(MAX_UNKNOWNS, MAX_DERIVATIVE_VALUES // math.prod(self.experiment.frame_shape))
        if count > most:
            raise InputError(
                f"estimators: '{self.estimator}' has {count} unknowns, past the limit of {most} for this "
                f"camera; {remedy}"
            )

    def unknowns(self, by_mode: bool = False) -> Unknowns:
        """As the solver has them, or with `by_mode` as users see them: for the modes, not their frame."""
        unknowns = Unknowns()
        for effect in self.fitted:
            effect.declare(unknowns, by_mode)
        return unknowns

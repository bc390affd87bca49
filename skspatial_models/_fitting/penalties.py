"""Penalties on anisotropy and on long ranges, which regularise automatic fits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..covariance._kernel import TRACK_RATIO, AnyKernel, Parameter
from .search import Evaluation, Objective

# From a parameter to its penalty, and that penalty's slope and curvature in the log.
Penalty: TypeAlias = Callable[[float], tuple[float, float, float]]

_STIFFNESS = 4.0
_TAIL = 3.0


def towards_isotropy(ratio: float) -> tuple[float, float, float]:
    """Like a Student t prior on the log ratio: heavy tails allow strong anisotropy.

    Selecting either isotropy or the unpenalised estimate is unstable with a few hundred
    rows, and predicts worse than shrinkage.
    """
    if ratio == TRACK_RATIO:  # The design sets it.
        return 0.0, 0.0, 0.0
    log_ratio = math.log(ratio)
    spread = 1 + _STIFFNESS * log_ratio**2 / _TAIL
    weight = 2 * _STIFFNESS / spread
    return _TAIL * math.log(spread), weight * log_ratio, weight


def towards_short_range(extent: float, scale: float) -> tuple[float, float, float]:
    """Zero up to a third of the extent, and the squared log excess beyond.

    At such ranges the likelihood is nearly flat as the sill grows with the range, which
    leaves interpolation unchanged but makes extrapolation erratic.
    """
    excess = max(0.0, math.log(3 * scale / extent))
    return excess**2, 2 * excess, 2.0 * (excess > 0)


@dataclass(frozen=True)
class Penalised:
    """An objective plus a penalty on the parameter `name` of every structure."""

    objective: Objective
    name: str
    penalty: Penalty

    @property
    def tolerance(self) -> float:
        return self.objective.tolerance

    def evaluate(
        self, kernel: AnyKernel, parameters: Sequence[Parameter], rescale: bool
    ) -> Evaluation:
        found = self.objective.evaluate(kernel, parameters, rescale)
        if not (terms := self._terms(kernel)):
            return found
        gradient, curvature = found.gradient.copy(), found.curvature.copy()
        for k, p in enumerate(parameters):
            if p.name == self.name and (term := terms.get((p.structure, p.axis))):
                gradient[k] += term[1]
                curvature[k, k] += term[2]
        value = found.value + sum(term[0] for term in terms.values())
        return Evaluation(value, gradient, curvature, found.scale)

    def _terms(self, kernel: AnyKernel) -> dict[Any, tuple[float, float, float]]:
        """By structure and axis."""
        terms = {}
        for number, part in enumerate(kernel.model.structures):
            given = getattr(part, self.name)
            by_axis = enumerate(given) if isinstance(given, tuple) else [(None, given)]
            for axis, value in by_axis:
                if value is not None:
                    terms[number, axis] = self.penalty(value)
        return terms


def penalty_in(objective: Objective, kernel: AnyKernel) -> float:
    """The part of an objective's value that its penalties add."""
    if not isinstance(objective, Penalised):
        return 0.0
    own = sum(term[0] for term in objective._terms(kernel).values())
    return own + penalty_in(objective.objective, kernel)


@dataclass(frozen=True)
class Tempered:
    """An objective times a `weight`: how much of it to believe beside the penalties."""

    objective: Objective
    weight: float
    tolerance: float

    def evaluate(
        self, kernel: AnyKernel, parameters: Sequence[Parameter], rescale: bool
    ) -> Evaluation:
        found = self.objective.evaluate(kernel, parameters, rescale)
        parts = found.value, found.gradient, found.curvature
        value, gradient, curvature = (self.weight * part for part in parts)
        return Evaluation(
            float(value), np.asarray(gradient), np.asarray(curvature), found.scale
        )

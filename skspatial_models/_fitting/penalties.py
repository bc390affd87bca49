"""Penalties that steady an automatic fit where the data say little."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..covariance._kernel import AnyKernel, Parameter
from .search import Evaluation, Objective

# From a number to a penalty, with its slope and curvature in that number's log.
Penalty: TypeAlias = Callable[[float], tuple[float, float, float]]

_STIFFNESS = 4.0
_TAIL = 3.0


def towards_isotropy(ratio: float) -> tuple[float, float, float]:
    """Like a Student prior on the log ratio, whose tails spare a strong anisotropy.

    Choosing outright between none and the full estimate is unstable in a few hundred
    rows, and predicts worse than shrinking does.
    """
    stretch = math.log(ratio)
    spread = 1 + _STIFFNESS * stretch**2 / _TAIL
    weight = 2 * _STIFFNESS / spread
    return _TAIL * math.log(spread), weight * stretch, weight


def towards_short_range(extent: float, scale: float) -> tuple[float, float, float]:
    """Nothing up to a third of the extent, and the squared log excess beyond.

    Out there the likelihood is nearly level as the sill grows with the range, which
    changes no interpolation but makes extrapolation needlessly wild.
    """
    excess = max(0.0, math.log(3 * scale / extent))
    return excess**2, 2 * excess, 2.0 * (excess > 0)


@dataclass(frozen=True)
class Penalised:
    """An objective plus a penalty on one number of every structure."""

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
        terms = {}
        for number, part in enumerate(kernel.model.structures):
            own = getattr(part, self.name)
            for axis, value in (
                enumerate(own) if isinstance(own, tuple) else [(None, own)]
            ):
                if value is not None:
                    terms[Parameter(number, self.name, axis)] = self.penalty(value)
        rows = [terms.get(parameter, (0.0, 0.0, 0.0)) for parameter in parameters]
        _, slopes, curvatures = np.reshape(rows, (-1, 3)).T
        return replace(
            found,
            value=found.value + sum(term[0] for term in terms.values()),
            gradient=found.gradient + slopes,
            curvature=found.curvature + np.diag(curvatures),
        )

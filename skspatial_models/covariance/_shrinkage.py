"""A penalty that draws a fitted anisotropy towards none."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ._kernel import Kernel, Parameter
from ._search import Evaluation, Objective

# Like a Student prior on the log ratio: its scale near isotropy is 0.35, and its
# tails are heavy, so that a strong anisotropy is hardly shrunk.
_STIFFNESS = 4.0
_TAIL = 3.0


class TowardsIsotropy:
    """An objective plus the penalty.

    Choosing outright between none and the full estimate is unstable in a few hundred
    rows, and predicts worse than shrinking does.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self.tolerance = objective.tolerance

    def evaluate(
        self, kernel: Kernel, parameters: Sequence[Parameter], rescale: bool
    ) -> Evaluation:
        found = self._objective.evaluate(kernel, parameters, rescale)
        value, slopes, weights = found.value, *np.zeros((2, len(parameters)))
        for number, part in enumerate(kernel.model.structures):
            stretch = math.log(part.ratio or 1.0)
            spread = 1 + _STIFFNESS * stretch**2 / _TAIL
            value += _TAIL * math.log(spread)
            own = np.array([p == Parameter(number, "ratio") for p in parameters], bool)
            weights[own] = 2 * _STIFFNESS / spread
            slopes[own] = weights[own] * stretch
        gradient, curvature = (
            found.gradient + slopes,
            found.curvature + np.diag(weights),
        )
        return replace(found, value=value, gradient=gradient, curvature=curvature)

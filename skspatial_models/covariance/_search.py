"""The search for the kernel that minimises an objective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core.checks import warn
from .._core.optimise import Point, minimise
from .._core.types import Array
from ._kernel import NUGGET, Kernel, Parameter
from ._space import SearchSpace

_STARTS_WHEN_RUGGED = 5


@dataclass(frozen=True, eq=False)
class Evaluation:
    """An objective at the best multiple, `scale`, of the kernel it was given."""

    value: float
    gradient: Array
    curvature: Array
    scale: float = 1.0


class Objective(Protocol):
    @property
    def tolerance(self) -> float: ...

    def evaluate(
        self, kernel: Kernel, parameters: Sequence[Parameter], rescale: bool
    ) -> Evaluation:
        """The value and its derivatives; `rescale` allows a scale other than one."""


@dataclass(frozen=True)
class Fit:
    kernel: Kernel
    value: float
    converged: bool = True
    n_iter: int = 0

    def warn_unless_converged(self) -> None:
        if not self.converged:
            warn(
                f"The covariance fit stopped short of an optimum after {self.n_iter} "
                "iterations. Try a simpler covariance, hold some of its numbers, or "
                "add a trend or a transform.",
                ConvergenceWarning,
            )


def search(
    objective: Objective, space: SearchSpace, starts: list[Array] | None = None
) -> Fit:
    """Look at every start, then descend from the most promising."""
    if not space.parameters:
        kernel = space.kernel(np.empty(0))
        return Fit(kernel, objective.evaluate(kernel, (), False).value)
    bounds = space.bounds()
    vanishing = np.array([parameter == NUGGET for parameter in space.parameters])
    direction = space.scale_direction

    def visit(position: Array, wanted: Sequence[Parameter] = space.parameters) -> Point:
        found = objective.evaluate(
            space.kernel(position), wanted, direction is not None
        )
        if direction is not None:
            position = position + np.log(found.scale) * direction
        return Point(position, found.value, found.gradient, found.curvature)

    starts = [np.clip(start, *bounds) for start in starts or space.starts()]
    if len(starts) > 1:
        seen = sorted((visit(start, ()) for start in starts), key=lambda p: p.value)
        starts = [
            p.position for p in seen[: _STARTS_WHEN_RUGGED if space.rugged else 1]
        ]
    optima = [
        minimise(visit, x, bounds, vanishing, objective.tolerance) for x in starts
    ]
    best = min(optima, key=lambda optimum: optimum.value)
    fit = Fit(space.kernel(best.position), best.value, best.converged, best.n_iter)
    return fit if space.nugget is not None else _without_needless_nugget(objective, fit)


def _without_needless_nugget(objective: Objective, fit: Fit) -> Fit:
    """Finish the way to a zero nugget, which a search in logs can only approach."""
    bare = replace(fit.kernel, nugget=0.0)
    variance = sum(part._given("variance") for part in bare.model.structures)
    if fit.kernel.nugget > 1e-3 * variance:
        return fit
    value = objective.evaluate(bare, (), False).value
    if value <= fit.value + objective.tolerance:
        return replace(fit, kernel=bare, value=value)
    return fit

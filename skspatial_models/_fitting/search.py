"""The multi-start search for the kernel that minimises an objective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._numerics.optimise import Optimum, Point, minimise
from .._numerics.parallel import SERIAL, Workers
from .._typing import Array
from .._validation import warn
from ..covariance._kernel import NUGGET, AnyKernel, KernelT, Parameter

_ROUGH_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class Evaluation:
    """An objective and its derivatives at `scale` times the kernel it was given."""

    value: float
    gradient: Array
    curvature: Array
    scale: float = 1.0


class Objective(Protocol):
    @property
    def tolerance(self) -> float: ...

    def evaluate(
        self, kernel: AnyKernel, parameters: Sequence[Parameter], rescale: bool
    ) -> Evaluation:
        """The value and its derivatives; `rescale` allows a scale other than one."""


def value_at(objective: Objective, kernel: AnyKernel) -> float:
    """The objective of exactly this kernel, without derivatives or rescaling."""
    return objective.evaluate(kernel, (), rescale=False).value


class ParameterSpace(Protocol[KernelT]):
    """Maps vectors to kernels; see `CovarianceSpace` for what each member means."""

    parameters: tuple[Parameter, ...]
    anisotropic: bool
    n_descents: int

    @property
    def scale_direction(self) -> Array | None: ...

    def kernel(self, position: Array) -> KernelT: ...

    def bounds(self) -> tuple[Array, Array]: ...

    def starts(self, near: KernelT | None = None) -> list[Array]: ...

    def restart(self, kernel: KernelT) -> Array: ...

    def pull_back(self, point: Point) -> Point: ...

    def escape(self, point: Point) -> Array | None: ...

    def limit_of(self, kernel: KernelT) -> KernelT | None: ...


@dataclass(frozen=True)
class KernelFit(Generic[KernelT]):
    kernel: KernelT
    value: float
    converged: bool = True
    n_iter: int = 0

    def warn_unless_converged(self) -> None:
        if not self.converged:
            warn(
                f"The covariance fit stopped short of an optimum after {self.n_iter} "
                "iterations. Try a simpler covariance, hold some of its parameters, "
                "or add a trend or a transform.",
                ConvergenceWarning,
            )


def search(
    objective: Objective,
    space: ParameterSpace[KernelT],
    starts: list[Array] | None = None,
    workers: Workers = SERIAL,
    to_beat: float = math.inf,
    trusts_agreement: bool = False,
) -> KernelFit[KernelT]:
    """Evaluate every start, then minimise from the best `space.n_descents` of them.

    A search that cannot get below `to_beat` may stop short of its optimum. With
    `trusts_agreement`, two descents are enough if distant starts lead to one optimum.
    """
    if not space.parameters:
        kernel = space.kernel(np.empty(0))
        return KernelFit(kernel, value_at(objective, kernel))
    bounds = space.bounds()
    vanishing = np.array([p.name == NUGGET.name for p in space.parameters])
    direction = space.scale_direction
    rescale = direction is not None

    def point_at(x: Array, wanted: Sequence[Parameter] = space.parameters) -> Point:
        workers.tick()
        found = objective.evaluate(space.kernel(x), wanted, rescale)
        if direction is not None:
            x = x + np.log(found.scale) * direction
        point = Point(x, found.value, found.gradient, found.curvature)
        return space.pull_back(point) if wanted else point

    def step_to(position: Array) -> Point:
        point = point_at(position)
        equivalent = space.escape(point)
        return point if equivalent is None else point_at(equivalent)

    starts = [np.clip(start, *bounds) for start in starts or space.starts()]
    if len(starts) > 1:
        points = [point_at(start, ()) for start in starts]
        points.sort(key=lambda point: point.value)
        starts = [p.position for p in points[: space.n_descents]]

    def descend(start: Array, tolerance: float, to_beat: float) -> Optimum:
        return minimise(step_to, start, bounds, vanishing, tolerance, to_beat)

    start, n_iter = starts[0], 0
    if len(starts) > 1:  # Rough descents are enough to tell the best of them.
        rough = max(objective.tolerance, _ROUGH_TOLERANCE)
        others = sorted(starts[1:], key=lambda other: -np.abs(other - start).max())
        optima = [descend(x, rough, to_beat) for x in (start, others[0])]
        agree = abs(optima[0].value - optima[1].value) < 3 * rough
        if not (agree and trusts_agreement):
            optima += [descend(other, rough, to_beat) for other in others[1:]]
        best = min(optima, key=lambda optimum: optimum.value)
        start, n_iter = best.position, best.n_iter
    if not n_iter or objective.tolerance < _ROUGH_TOLERANCE:
        best = descend(start, objective.tolerance, to_beat)
        n_iter += best.n_iter
    kernel = space.kernel(best.position)
    fit = KernelFit(kernel, best.value, best.converged, n_iter)
    if fit.value < to_beat + 1 and (limit := space.limit_of(kernel)) is not None:
        value = value_at(objective, limit)
        if value <= fit.value + objective.tolerance:
            return replace(fit, kernel=limit, value=value)
    return fit

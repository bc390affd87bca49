"""The multi-start search for the kernel that minimises an objective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._numerics.optimise import Point, minimise
from .._numerics.parallel import SERIAL, Workers
from .._typing import Array
from .._validation import warn
from ..covariance._kernel import NUGGET, AnyKernel, KernelT, Parameter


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
) -> KernelFit[KernelT]:
    """Evaluate every start, then minimise from the best `space.n_descents` of them."""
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
    optima = [
        minimise(step_to, x, bounds, vanishing, objective.tolerance) for x in starts
    ]
    best = min(optima, key=lambda optimum: optimum.value)
    kernel = space.kernel(best.position)
    fit = KernelFit(kernel, best.value, best.converged, best.n_iter)
    if (limit := space.limit_of(kernel)) is not None:
        value = value_at(objective, limit)
        if value <= fit.value + objective.tolerance:
            return replace(fit, kernel=limit, value=value)
    return fit

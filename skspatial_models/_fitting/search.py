"""The multi-start search for the kernel that minimises a penalised objective."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._numerics.optimise import Evaluation, Point, minimise
from .._numerics.parallel import SERIAL, Workers
from .._typing import Array
from .._validation import warn
from ..covariance._kernel import NUGGET, TRACK_RATIO, AnyKernel, KernelT, Parameter

_ROUGH_TOLERANCE = 0.01  # Enough to rank the optima of several starts.

_STIFFNESS = 4.0  # Of `_towards_isotropy`: a ratio of 1/2 costs about 1.5.
_TAIL = 3.0  # Its degrees of freedom, roughly: a ratio of 1/10 costs only 6.


class Objective(Protocol):
    @property
    def tolerance(self) -> float: ...

    def evaluate(
        self, kernel: Any, parameters: Sequence[Parameter], rescale: bool
    ) -> Evaluation:
        """The value and its derivatives; `rescale` allows a scale other than one."""


def value_at(objective: Objective, kernel: AnyKernel) -> float:
    """The objective of exactly this kernel, without derivatives or rescaling."""
    return objective.evaluate(kernel, (), rescale=False).value


class ParameterSpace(ABC, Generic[KernelT]):
    """Maps vectors to kernels; see `CovarianceSpace` for what each member means."""

    parameters: tuple[Parameter, ...]
    anisotropic: bool
    n_descents: int
    scale_direction: Any = None

    @abstractmethod
    def kernel(self, position: Array) -> KernelT: ...

    @abstractmethod
    def bounds(self) -> tuple[Array, Array]: ...

    @abstractmethod
    def starts(self, near: KernelT | None = None) -> list[Array]: ...

    @abstractmethod
    def restart(self, kernel: KernelT) -> Array: ...

    def pull_back(self, point: Point) -> Point:
        """From an objective's derivatives to those in this space's coordinates."""
        return point

    def limit_of(self, kernel: KernelT) -> KernelT | None:
        return None


@dataclass(frozen=True)
class KernelFit(Generic[KernelT]):
    """A fitted kernel, and what was found on the way, for the caller to report."""

    kernel: KernelT
    value: float
    converged: bool = True
    n_iter: int = 0
    _: KW_ONLY
    n_parameters: int = 0
    space: ParameterSpace[KernelT] | None = None
    """The space in which it can be refitted. Fitted state does not keep this."""
    has_structure: bool = True  # False if it does not convincingly beat a pure nugget.
    is_constant: bool = False  # Whether the data equal their trend.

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
) -> KernelFit[KernelT]:
    """Evaluate every start, then minimise from the best `space.n_descents` of them.

    A search whose best start cannot get below `to_beat` stops short of its optimum.
    """
    if not space.parameters:
        kernel = space.kernel(np.empty(0))
        return KernelFit(kernel, value_at(objective, kernel), space=space)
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

    starts = [np.clip(start, *bounds) for start in starts or space.starts()]
    probe = partial(point_at, wanted=())
    if len(starts) > 1:
        points = sorted(map(probe, starts), key=lambda point: point.value)
        starts = [p.position for p in points[: space.n_descents]]

    descend = partial(minimise, point_at, bounds=bounds, vanishing=vanishing)
    descend = partial(descend, to_beat=to_beat, probe=probe)
    start, n_iter = starts[0], 0
    if len(starts) > 1:  # Rough descents are enough to rank the starts.
        rough = max(objective.tolerance, _ROUGH_TOLERANCE)
        optima = [descend(start, tolerance=rough)]
        if optima[0].value <= to_beat:
            optima += [descend(other, tolerance=rough) for other in starts[1:]]
        best = min(optima, key=lambda optimum: optimum.value)
        start, n_iter = best.position, best.n_iter
    if not n_iter or objective.tolerance < _ROUGH_TOLERANCE:
        best = descend(start, tolerance=objective.tolerance)
        n_iter += best.n_iter
    kernel, value = space.kernel(best.position), best.value
    if value < to_beat + 1 and (limit := space.limit_of(kernel)) is not None:
        at_limit = value_at(objective, limit)
        if at_limit <= value + objective.tolerance:
            kernel, value = limit, at_limit
    count, converged = len(space.parameters), best.converged
    return KernelFit(kernel, value, converged, n_iter, n_parameters=count, space=space)


class _Penalty(NamedTuple):
    value: float
    slope: float  # With respect to the log of the parameter, like `curvature`.
    curvature: float


@dataclass(frozen=True, eq=False)
class Penalised:
    """`weight` times an objective, plus penalties on every structure.

    With `shrinks_ratio` it penalises anisotropy, and with the `extent` of the sites it
    penalises long ranges.
    """

    objective: Objective
    shrinks_ratio: bool = False
    extent: float | None = None
    weight: float = 1.0
    own_tolerance: float | None = None

    @property
    def tolerance(self) -> float:
        return self.own_tolerance or self.objective.tolerance

    def evaluate(
        self, kernel: AnyKernel, parameters: Sequence[Parameter], rescale: bool
    ) -> Evaluation:
        found = self.objective.evaluate(kernel, parameters, rescale)
        value, gradient = self.weight * found.value, self.weight * found.gradient
        curvature, penalties = self.weight * found.curvature, dict(self._terms(kernel))
        for k, parameter in enumerate(parameters):
            if penalty := penalties.get(parameter):
                gradient[k] += penalty.slope
                curvature[k, k] += penalty.curvature
        value += sum(penalty.value for penalty in penalties.values())
        return Evaluation(value, gradient, curvature, found.scale)

    def _terms(self, kernel: AnyKernel) -> Iterator[tuple[Parameter, _Penalty]]:
        for number, part in enumerate(kernel.model.structures):
            # The ratio of an error along tracks is held, so needs no shrinking.
            if self.shrinks_ratio and part.ratio and part.ratio != TRACK_RATIO:
                yield Parameter(number, "ratio"), _towards_isotropy(part.ratio)
            if not self.extent:
                continue
            given = part._given("length_scale")
            by_axis = enumerate(given) if isinstance(given, tuple) else [(None, given)]
            for axis, scale in by_axis:
                penalty = _towards_short_range(scale, self.extent)
                yield Parameter(number, "length_scale", axis), penalty


def _towards_isotropy(ratio: float) -> _Penalty:
    """Like a Student t prior on the log ratio: heavy tails allow strong anisotropy.

    Selecting either isotropy or the unpenalised estimate is unstable with a few hundred
    rows, and predicts worse than shrinkage.
    """
    log_ratio = math.log(ratio)
    spread = 1 + _STIFFNESS * log_ratio**2 / _TAIL
    weight = 2 * _STIFFNESS / spread
    return _Penalty(_TAIL * math.log(spread), weight * log_ratio, weight)


def _towards_short_range(scale: float, extent: float) -> _Penalty:
    """Zero up to a third of the extent, and the squared log excess beyond.

    At such ranges the likelihood is nearly flat as the sill grows with the range, which
    leaves interpolation unchanged but makes extrapolation erratic.
    """
    excess = max(0.0, math.log(3 * scale / extent))
    return _Penalty(excess**2, 2 * excess, 2.0 * (excess > 0))

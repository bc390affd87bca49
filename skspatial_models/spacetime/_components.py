"""A slow component and white noise beside the model, as far as the data show them."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._fitting.search import KernelFit, Objective, search
from .._numerics.optimise import Point
from .._typing import Array
from ..covariance._kernel import NUGGET, Parameter
from ._kernel import SLOW, WHITE, Part, SpaceTimeKernel, WhiteNoise
from ._models import SeparableExponential
from ._parameter_space import Range, SpaceTimeSpace
from ._solver_selection import Solver

# The search treats whatever is named a nugget as a variance that may vanish.
_WHITE_NOISE = Parameter(WHITE, NUGGET.name)
_WHITE_SHARES = 1e-8, 1e2, 0.05
"""The least, greatest and first white noise, over the variance of the data."""
_NEGLIGIBLE_WHITE = 1e-6
_FASTEST_SLOW_RATE = 0.25
"""Per step."""


class _SlowSpace(SpaceTimeSpace):
    def _range_of(self, name: str) -> Range:
        usual = super()._range_of(name)
        if name == "a":
            fastest = max(_FASTEST_SLOW_RATE / self.step, 2 * usual.lower)
            first = math.sqrt(fastest / (self.network.n_times * self.step))
            return replace(usual, upper=fastest, starts=(first,))
        if name == "variance":
            return replace(usual, starts=(0.3 * self.variance,))
        return replace(usual, starts=usual.starts[:1])


class ComponentSpace:
    """The model's coordinates, then the slow component's, then the log white noise."""

    anisotropic, n_descents = False, 1

    def __init__(self, main: SpaceTimeSpace, slow: bool, white: bool) -> None:
        self._main, self.has_white = main, white
        family = SeparableExponential(nugget=main.model.nugget)
        self._slow = _SlowSpace(
            family, 0, main.network, main.variance, main.longest_memory
        )
        self.has_slow = slow
        of_slow = [replace(p, structure=SLOW) for p in self._slow.parameters] * slow
        self.parameters = (*main.parameters, *of_slow, *[_WHITE_NOISE] * white)
        self._cuts = np.cumsum([len(main.parameters), len(of_slow)])
        self._white = np.log(np.multiply(_WHITE_SHARES, main.variance))

    @property
    def scale_direction(self) -> Array | None:
        if self._main.scale_direction is None:
            return None
        moves = [p.name == "variance" or p == _WHITE_NOISE for p in self.parameters]
        return np.array(moves, dtype=float)

    def kernel(self, position: Array) -> SpaceTimeKernel:
        main, slow, white = np.split(position, self._cuts)
        return replace(
            self._main.kernel(main),
            nudged=partial(self._nudged, position),
            slow=self._slow.decode(slow) if self.has_slow else None,
            white_noise=float(np.exp(white).sum()),
        )

    def _nudged(self, position: Array, parameter: Parameter) -> tuple[Part, float]:
        main, slow, white = np.split(position, self._cuts)
        if parameter.structure == WHITE:
            return WhiteNoise(2 * math.exp(white[0])), 1.0
        if parameter.structure == SLOW:
            place = self.parameters.index(parameter) - len(main)
            return self._slow.nudged(slow, self._slow.parameters[place])
        return self._main.nudged(main, parameter)

    def _joined(self, main: Array, slow: Array, white: float) -> Array:
        return np.array([*main, *list(slow) * self.has_slow, *[white] * self.has_white])

    def bounds(self) -> tuple[Array, Array]:
        each = self._main.bounds(), self._slow.bounds(), self._white[:2]
        lower, upper = map(self._joined, *each)
        return lower, upper

    def starts(self, near: SpaceTimeKernel | None = None) -> list[Array]:
        others = self._slow.starts()[0], self._white[2]
        return [self._joined(main, *others) for main in self._main.starts()]

    def restart(self, kernel: SpaceTimeKernel) -> Array:
        """A part that the kernel lacks gets its usual start."""
        slow = self._slow.starts()[0]
        if kernel.slow is not None:
            slow = self._slow.restart(replace(kernel, model=kernel.slow))
        white = math.log(kernel.white_noise) if kernel.white_noise else self._white[2]
        return self._joined(self._main.restart(kernel), slow, white)

    def pull_back(self, point: Point) -> Point:
        return point

    def escape(self, point: Point) -> Array | None:
        return None

    def limit_of(self, kernel: SpaceTimeKernel) -> SpaceTimeKernel | None:
        limit = self._main.limit_of(kernel)
        quiet = 0 < kernel.white_noise < _NEGLIGIBLE_WHITE * self._main.variance
        if limit is None and not quiet:
            return None
        model, white = (limit or kernel).model, kernel.white_noise * (not quiet)
        return replace(kernel, model=model, white_noise=white, nudged=None)


Candidate = tuple[ComponentSpace, KernelFit[SpaceTimeKernel]]


def select_components(
    solver: Solver,
    residuals: Array,
    main: SpaceTimeSpace,
    first: SpaceTimeKernel | None,
) -> Candidate:
    """Those that were asked for, and those on "auto" if they lower the BIC.

    The kernel is a start for the final fit.
    """
    slow, white = solver.settings.slow_component, solver.settings.white_noise
    start = main.kernel(main.starts()[0])
    objective, weight = solver.selection_objective(residuals, start)
    # A weighted sample of the rows holds only as much evidence as its own size.
    penalty = weight * math.log(len(main.network) / weight)

    def fit(
        with_slow: bool, with_white: bool, near: SpaceTimeKernel | None
    ) -> Candidate:
        space = ComponentSpace(main, with_slow, with_white)
        starts = None if near is None else [space.restart(near)]
        return space, search(objective, space, starts, solver.workers)

    def bic(candidate: Candidate) -> float:
        space, found = candidate
        return 2 * found.value + len(space.parameters) * penalty

    best = fit(False, white is not False, first)
    if slow is not False:
        richer = fit(True, white is not False, best[1].kernel)
        best = richer if slow else min(best, richer, key=bic)
    space, found = best
    if white is None and _wald_of_white(objective, space, found.kernel) < penalty:
        quiet = replace(found.kernel, white_noise=0.0, nudged=None)
        return ComponentSpace(main, space.has_slow, False), replace(found, kernel=quiet)
    return best


def _wald_of_white(
    objective: Objective, space: ComponentSpace, kernel: SpaceTimeKernel
) -> float:
    """About twice the log-likelihood that it adds, without the fit that lacks it."""
    if not kernel.white_noise:
        return 0.0
    kernel = space.kernel(space.restart(kernel))
    information = objective.evaluate(kernel, space.parameters, False).curvature
    others, shared = information[:-1, :-1], information[-1, :-1]
    return float(
        information[-1, -1] - shared @ np.linalg.lstsq(others, shared, 1e-12)[0]
    )

"""A slow component and white noise beside the model, as far as the data show them."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._fitting.search import KernelFit, Objective, search, value_at
from .._numerics.optimise import Point
from .._numerics.parallel import Workers
from .._typing import Array
from ..covariance._kernel import NUGGET, Parameter
from ._closed_form_models import SeparableExponential
from ._kernel import SLOW, WHITE, Part, SpaceTimeKernel, WhiteNoise
from ._parameter_space import Range, SpaceTimeSpace

# The search treats whatever is named a nugget as a variance that may vanish.
_WHITE_NOISE = Parameter(WHITE, NUGGET.name)
_WHITE_SHARES = 1e-8, 1e2, 0.05
"""The least, greatest and first white noise, over the variance of the data."""
_FASTEST_SLOW_RATE = 0.25
"""Per step."""


class _SlowSpace(SpaceTimeSpace):
    def _range_of(self, name: str) -> Range:
        usual = super()._range_of(name)
        if name == "a":
            fastest = max(_FASTEST_SLOW_RATE / self._step, 2 * usual.lower)
            first = math.sqrt(fastest / (self._network.n_times * self._step))
            return replace(usual, upper=fastest, starts=(first,))
        if name == "variance":
            return replace(usual, starts=(0.3 * self._variance,))
        return replace(usual, starts=usual.starts[:1])


class ComponentSpace:
    """The model's coordinates, then the slow component's, then the log white noise."""

    anisotropic, n_descents = False, 1

    def __init__(self, main: SpaceTimeSpace, slow: bool, white: bool) -> None:
        self._main, self.has_white = main, white
        family = SeparableExponential(nugget=main._model.nugget)
        self._slow = _SlowSpace(family, 0, main._network, main._variance)
        self.has_slow = slow
        of_slow = [replace(p, structure=SLOW) for p in self._slow.parameters] * slow
        self.parameters = (*main.parameters, *of_slow, *[_WHITE_NOISE] * white)
        self._cuts = np.cumsum([len(main.parameters), len(of_slow)])
        self._white = np.log(np.multiply(_WHITE_SHARES, main._variance))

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
            slow=self._slow._decode(slow) if self.has_slow else None,
            white_noise=float(np.exp(white).sum()),
        )

    def _nudged(self, position: Array, parameter: Parameter) -> tuple[Part, float]:
        main, slow, white = np.split(position, self._cuts)
        if parameter.structure == WHITE:
            return WhiteNoise(2 * math.exp(white[0])), 1.0
        if parameter.structure == SLOW:
            place = self.parameters.index(parameter) - len(main)
            return self._slow._nudged(slow, self._slow.parameters[place])
        return self._main._nudged(main, parameter)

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
        return limit and replace(kernel, model=limit.model, nudged=None)


def select_components(
    objective: Objective,
    main: SpaceTimeSpace,
    slow: bool | None,
    white: bool | None,
    first: SpaceTimeKernel | None,
    workers: Workers,
) -> tuple[ComponentSpace, KernelFit[SpaceTimeKernel]]:
    """Fit those that are True, and those that are None if they lower the BIC."""

    def fit(
        with_slow: bool, with_white: bool, near: SpaceTimeKernel | None
    ) -> tuple[ComponentSpace, KernelFit[SpaceTimeKernel]]:
        space = ComponentSpace(main, with_slow, with_white)
        starts = None if near is None else [space.restart(near)]
        return space, search(objective, space, starts, workers)

    def bic(found: tuple[ComponentSpace, KernelFit[SpaceTimeKernel]]) -> float:
        return 2 * found[1].value + len(found[0].parameters) * math.log(
            len(main._network)
        )

    best = fit(False, white is not False, first)
    if slow is not False:
        richer = fit(True, white is not False, best[1].kernel)
        best = richer if slow else min(best, richer, key=bic)
    if white is None:
        space, found = best
        quiet = replace(found.kernel, white_noise=0.0, nudged=None)
        # Without it the others must adapt, which takes a search only in case of doubt.
        if value_at(objective, quiet) - found.value < math.inf:
            best = min(best, fit(space.has_slow, False, quiet), key=bic)
    return best

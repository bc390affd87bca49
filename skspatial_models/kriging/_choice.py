"""Choosing the covariance of one variable."""

import math
from dataclasses import replace

import numpy as np

from .._core.trend import warn_of_no_structure
from ..covariance import Covariance, Exponential
from ..covariance._kernel import Kernel
from ..covariance._search import Fit, Objective, search
from ..covariance._space import SearchSpace
from ..covariance._structure import Structure
from ..variogram._criterion import LeastSquares
from ..variogram._empirical import (
    DEFAULT_MAX_SAMPLES,
    Empirical,
    empirical_variogram,
    subsample,
)
from ._lag_layout import LagLayout
from ._selection import Candidate, Selection

# In log-likelihood. Near ties go to the rougher model, whose intervals are the safer.
_PRICE_OF_SMOOTHNESS = 0.5
_PRICE_OF_NESTING = 10.0
# A smaller gain over a pure nugget could well be chance...
_CONVINCING_GAIN = 4.0
# ...but in few rows it may still be worth having, so it is judged for each row too.
_USEFUL_GAIN_PER_ROW = 0.04


class Choice(Selection[Kernel]):
    def for_constant_data(self) -> Candidate[Kernel]:
        space = self._space(self._settings.models[0])
        return Candidate(space, Fit(space.without_variation(), -math.inf))

    def _space(self, model: Covariance, axes: int = 0) -> SearchSpace:
        return SearchSpace(model, self._settings.nugget, self._scales, axes)

    def _screen(self) -> Candidate[Kernel]:
        models = self._settings.models
        fits = [
            self._stretched(model, self._fit(self._space(model))) for model in models
        ]
        costs = [
            self._cost(fit) + _PRICE_OF_SMOOTHNESS * n for n, fit in enumerate(fits)
        ]
        rank = int(np.argmin(costs))
        best = fits[rank]
        if self._settings.automatic and self._solver.name == "vecchia":
            nested = self._with_long_structure(models[rank], best)
            if self._cost(nested) + _PRICE_OF_NESTING < self._cost(best):
                best = nested
        return self._unless_pure_nugget(best)

    def _with_long_structure(
        self, model: Covariance, single: Candidate[Kernel]
    ) -> Candidate[Kernel]:
        """On dense data one structure follows the finest scale, and misses the rest."""
        kernel = single.fit.kernel
        (part,) = kernel.model.structures
        numbers = {k: v for k, v in part.get_params().items() if k != "nu"}
        numbers["variance"] /= 2
        short, long = (
            numbers | {"length_scale": (factor * np.array(part.length_scale)).tolist()}
            for factor in (0.7, 8.0)
        )
        start = replace(kernel, model=part.replace(**short) + Exponential(**long))
        fits = []
        for second in _long_structures(part):
            space = self._space(model + second, self._axes * part._stretched)
            fits.append(self._fit(space, [space.restart(start)]))
            start = fits[-1].fit.kernel
        return min(fits, key=self._cost)

    def _unless_pure_nugget(self, best: Candidate[Kernel]) -> Candidate[Kernel]:
        settings = self._settings
        if any(part.variance is not None for part in settings.models[0].structures):
            return best
        white = self._by_likelihood(Exponential(0.0, self._scales.spacing))
        gain = self._misfit(white) - self._misfit(best)
        if gain < _CONVINCING_GAIN:  # The family or the method may be at fault.
            other = self._by_likelihood(Exponential())
            gain = max(gain, self._misfit(white) - self._misfit(other))
        if gain >= _CONVINCING_GAIN:
            return best
        warn_of_no_structure()
        ours = (
            settings.automatic and settings.nugget is None and not settings.anisotropy
        )
        useful = gain > _USEFUL_GAIN_PER_ROW * len(self._data)
        return replace(white if ours and not useful else best, has_structure=False)

    def _by_likelihood(self, model: Exponential) -> Candidate[Kernel]:
        space = SearchSpace(model, None, self._scales)
        return Candidate(space, search(self._likelihood, space))

    def _least_squares(self, layout: LagLayout) -> tuple[Objective, Empirical]:
        rows = subsample(len(self._data), DEFAULT_MAX_SAMPLES)
        points, workers = self._data.points[rows] * layout.stretch, self._solver.workers
        empirical = layout.unstretched(
            empirical_variogram(
                points, self._residuals[rows], layout.lags, "matheron", workers
            )
        )
        weights, noise = (
            self._settings.lag_weights or "",
            float(self._data.noise.mean()),
        )
        return LeastSquares(empirical, weights, points.shape[1], noise), empirical


def _long_structures(single: Structure) -> list[Exponential]:
    """Stretched like the single structure, or not at all.

    An angle and a ratio of its own would follow whatever the short structure leaves
    among neighbours, such as a sensor's stripes, and carry that across every gap.
    """
    if single.ratio in (None, 1):
        return [Exponential()]
    return [Exponential(angle=single.angle, ratio=single.ratio), Exponential(ratio=1)]

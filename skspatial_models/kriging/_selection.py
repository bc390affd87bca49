"""Fitting the candidate covariances, and choosing among them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._core.checks import warn
from .._core.geometry import Geometry
from .._core.trend import detrend
from .._core.types import Array
from .._gaussian.likelihood import Likelihood
from .._gaussian.rows import Observations
from ..covariance import Covariance, Exponential
from ..covariance._search import Fit, Objective, search
from ..covariance._shrinkage import Penalised, towards_isotropy, towards_short_range
from ..covariance._space import Scales, SearchSpace, anisotropic_axes
from ..variogram._criterion import LeastSquares
from ..variogram._empirical import (
    DEFAULT_MAX_SAMPLES,
    check_enough_lags,
    empirical_variogram,
    subsample,
)
from ..variogram._lags import compass, make_lags
from ._solver import FITTING, SCREENING, SCREENING_TERMS, Solver

# With fewer rows an angle and a ratio follow the noise.
_ROWS_FOR_ANISOTROPY = 30
# Prices are in log-likelihood. An angle and a ratio are shrunk, and so come cheap;
# scales for three axes are not, since the axes may be in different units.
_PRICE_OF_PARAMETER = 0.5
_PRICE_OF_AXIS = 2.0
# Near ties go to the rougher model, whose intervals are the safer.
_PRICE_OF_SMOOTHNESS = 0.5
# A smaller gain over a pure nugget could well be chance...
_CONVINCING_GAIN = 4.0
# ...but in few rows it may still be worth having, so it is judged for each row too.
_USEFUL_GAIN_PER_ROW = 0.04


@dataclass(frozen=True)
class Candidate:
    space: SearchSpace | None
    """None for a model with all its numbers given."""
    fit: Fit

    @property
    def n_parameters(self) -> int:
        return len(self.space.parameters) if self.space else 0

    @property
    def price(self) -> float:
        parameters = self.space.parameters if self.space else ()
        return sum(
            _PRICE_OF_PARAMETER if p.axis is None else _PRICE_OF_AXIS
            for p in parameters
        )


class Selection:
    """The covariance for one set of observations."""

    def __init__(self, data: Observations, geometry: Geometry, solver: Solver) -> None:
        self._data, self._geometry, self._solver = data, geometry, solver
        self._settings = solver.settings
        self._residuals, _ = detrend(data.design, data.values)
        self._scales = Scales.of(data.points, self._residuals)
        self._criteria: dict[bool, LeastSquares] = {}

    def for_constant_data(self) -> Candidate:
        space = SearchSpace(
            self._settings.models[0], self._settings.nugget, self._scales
        )
        return Candidate(space, Fit(space.without_variation(), -math.inf))

    def choose(self) -> Candidate:
        models, axes = self._settings.models, self._axes()
        tracked = self._solver.workers.track(models, len(models), "Fitting")
        priced = [
            (_PRICE_OF_SMOOTHNESS * rank + one.price, one)
            for rank, model in enumerate(tracked)
            for one in self._fits_of(model, axes)
        ]
        _, best = min(priced, key=lambda pair: pair[0] + self._misfit(pair[1]))
        best = self._unless_pure_nugget(best)
        if self._solver.screens_exactly or self._settings.lag_weights:
            return best
        return self.refit(best)

    def _fits_of(self, model: Covariance, axes: int) -> list[Candidate]:
        """One family with and without anisotropy, as far as the settings allow."""
        nugget = self._settings.nugget
        plain = self._fit(SearchSpace(model, nugget, self._scales))
        space = SearchSpace(model, nugget, self._scales, axes)
        if len(space.parameters) == plain.n_parameters:
            return [plain]
        stretched = self._fit(space, space.starts(near=plain.fit.kernel))
        return [stretched] if self._settings.anisotropy else [plain, stretched]

    def refit(self, candidate: Candidate) -> Candidate:
        """Fit the same model to these data as closely as the solver can."""
        space, kernel = candidate.space, candidate.fit.kernel
        if space is None:
            return candidate
        objective = self._criterion(space) or self._solver.likelihood(
            self._data, FITTING, kernel
        )
        fit = search(self._shrunk(objective), space, [space.restart(kernel)])
        return Candidate(space, replace(fit, n_iter=fit.n_iter + candidate.fit.n_iter))

    def _axes(self) -> int:
        wanted, parts = self._settings.anisotropy, self._settings.models[0].structures
        if wanted is None:
            # A given length scale was meant for every direction.
            held = any(part.length_scale is not None for part in parts)
            if held or len(self._data) < _ROWS_FOR_ANISOTROPY:
                return 0
        elif not wanted:
            return 0
        return anisotropic_axes(self._data.points, self._geometry, insist=bool(wanted))

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self._solver.likelihood(self._data, SCREENING)

    def _fit(self, space: SearchSpace, starts: list[Array] | None = None) -> Candidate:
        """Whatever the method, the value is a penalised negative log-likelihood."""
        criterion, likelihood = self._criterion(space), self._shrunk(self._likelihood)
        fit = search(
            self._shrunk(criterion) if criterion else likelihood, space, starts
        )
        if criterion:
            fit = replace(fit, value=likelihood.evaluate(fit.kernel, (), False).value)
        return Candidate(space, fit)

    def _shrunk(self, objective: Objective) -> Objective:
        """What the user asked for by name is left as the data have it."""
        settings = self._settings
        if not (settings.anisotropy or settings.models[0]._stretched):
            objective = Penalised(objective, "ratio", towards_isotropy)
        if len(settings.models) > 1:
            penalty = partial(towards_short_range, self._scales.extent)
            objective = Penalised(objective, "length_scale", penalty)
        return objective

    def _misfit(self, candidate: Candidate) -> float:
        """Minus the log-likelihood, of only as many rows as it really summed."""
        return candidate.fit.value * min(1.0, SCREENING_TERMS / len(self._data))

    def _unless_pure_nugget(self, best: Candidate) -> Candidate:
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
        warn(
            "The data show no clear spatial structure beyond the trend: the fit is "
            "pure nugget, or little better."
        )
        forced = len(settings.models) == 1 or settings.anisotropy
        useful = gain > _USEFUL_GAIN_PER_ROW * len(self._data)
        return best if useful or forced or settings.nugget is not None else white

    def _by_likelihood(self, model: Exponential) -> Candidate:
        space = SearchSpace(model, None, self._scales)
        return Candidate(space, search(self._likelihood, space))

    def _criterion(self, space: SearchSpace) -> LeastSquares | None:
        """The least-squares objective for a space; None under a likelihood."""
        settings = self._settings
        if not settings.lag_weights:
            return None
        directional = space.anisotropic
        if directional not in self._criteria:
            rows = subsample(len(self._data), DEFAULT_MAX_SAMPLES)
            points, n_axes = self._data.points[rows], self._geometry.n_axes
            stretch = np.ones(points.shape[1])
            if directional and n_axes == 3:
                # Lags as wide as the survey would put all its depth in the first.
                extents = self._scales.axis_extents
                stretch[2] = extents[:2].max() / extents[2] if extents.all() else 1.0
            points = points * stretch
            lags = make_lags("equal_width", settings.n_lags, settings.max_lag, points)
            if directional:
                horizontal = compass([0, 45, 90, 135], n_axes)
                lags = replace(
                    lags, directions=np.vstack([horizontal, np.eye(n_axes)[2:]])
                )
            empirical = empirical_variogram(
                points, self._residuals[rows], lags, "matheron", self._solver.workers
            )
            if lags.directions is not None:
                empirical = replace(
                    empirical, directions=lags.directions / stretch[:n_axes]
                )
            needed = (
                len(space.parameters) if not directional or settings.anisotropy else 1
            )
            check_enough_lags(empirical, needed, points)
            self._criteria[directional] = LeastSquares(
                empirical,
                settings.lag_weights,
                points.shape[1],
                self._data.noise.mean(),
            )
        return self._criteria[directional]

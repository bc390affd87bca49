"""Estimating the AR coefficients: maximum likelihood, least squares or Yule-Walker."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._numerics.optimise import Point, minimise
from .._typing import Array, Indices, Mask
from ._likelihood import Likelihood, Profile
from ._operator import Operator
from ._settings import Settings
from ._stencils import Regression, available_differences, yule_walker

# With this many complete stencils, the exact likelihood adds too little for its cost.
_AMPLE_STENCILS = 30_000
# With fewer, the least-squares estimate may be a poor start.
_MIN_STENCILS_PER_COEF = 30
_TOLERANCE = 1e-9
_BORDER_WEIGHTS = (1e-4, 10.0)


@dataclass(frozen=True, eq=False)
class Estimate:
    profile: Profile
    method: str
    converged: bool = True
    n_iter: int = 0


class Estimation:
    """`layers` are lattices of the OLS residuals of `y`, then of each trend term."""

    def __init__(self, layers: Array, observed: Mask, settings: Settings) -> None:
        self._layers, self._observed, self._settings = layers, observed, settings
        self._differences, self._known = available_differences(
            layers, observed, settings.difference
        )

    def regression(self, with_edges: bool = True) -> Regression:
        shape = self._settings.stencil_shape
        return Regression.of(self._differences, self._known, shape, with_edges)

    def run(self, likelihood: Likelihood) -> Estimate:
        settings = self._settings
        if not self._layers[0].any():
            return Estimate(likelihood.profile(settings.blank, settings.sigma2), "ml")
        if settings.method in ("cls", "yule_walker"):
            return self._by_moments(likelihood)
        regression, converged, n_iter = self.regression(), True, 0
        polynomial = settings.blank.polynomial
        if settings.ar_coef is None:
            polynomial, converged, n_iter = regression.least_squares()
        start = self._operator(polynomial, regression)
        ample = regression.count >= _AMPLE_STENCILS and not self._observed.all()
        if settings.method == "auto" and ample:
            profile = likelihood.profile(start, settings.sigma2)
            return Estimate(profile, "stencils", converged, n_iter)
        starts = [start]
        reliable = regression.count >= _MIN_STENCILS_PER_COEF * (polynomial.size - 1)
        if settings.ar_coef is None and not (reliable or self._observed.all()):
            separable = _separable_starts(polynomial.shape)
            starts += [replace(start, polynomial=p) for p in separable]
        return _Search(likelihood, settings, self._free_lags()).best(starts)

    def _free_lags(self) -> Indices:
        """Flat positions to estimate. Lags as long as the lattice stay at zero."""
        lags = np.indices(self._settings.stencil_shape).reshape(2, -1)
        free = np.all(self._known.shape > lags.T, axis=1) & lags.any(axis=0)
        return np.flatnonzero(free & (self._settings.ar_coef is None))

    def _by_moments(self, likelihood: Likelihood) -> Estimate:
        settings, regression = self._settings, self.regression(with_edges=False)
        needed = sum(regression.products.shape[:2])
        if regression.count < needed:
            raise ValueError(
                f"method={settings.method!r} needs {needed} cells with all their lags "
                f'observed, and there are {regression.count}. Use method="ml".'
            )
        if settings.method == "cls":
            polynomial, converged, n_iter = regression.least_squares()
        else:
            trend = Regression.of(self._differences, self._known, (1, 1), False)
            weights = trend.layer_weights(np.ones(1))
            residuals = np.tensordot(weights, self._differences, 1)
            polynomial = yule_walker(residuals, self._known, settings.stencil_shape)
            converged, n_iter = True, 1
        sigma2 = settings.sigma2 or regression.variance(polynomial)
        profile = likelihood.profile(self._operator(polynomial, regression), sigma2)
        return Estimate(profile, settings.method, converged, n_iter)

    def _operator(self, polynomial: Array, regression: Regression) -> Operator:
        """Match the variance of the border's steps to that between adjacent cells."""
        operator = replace(self._settings.blank, polynomial=polynomial)
        if not operator.has_border:
            return operator
        values = np.where(self._observed, self._layers[0], np.nan)
        along = [1 - axis for axis in (0, 1) if operator.difference[axis]]
        steps = np.concatenate([np.diff(values, axis=axis).ravel() for axis in along])
        steps = steps[~np.isnan(steps)]
        if not steps.any() or regression.count <= polynomial.size:
            return operator
        weight = math.sqrt(regression.variance(polynomial) / np.mean(steps**2))
        return replace(operator, border_weight=float(np.clip(weight, *_BORDER_WEIGHTS)))


def _separable_starts(shape: tuple[int, ...]) -> Iterator[Array]:
    """Separable AR(1) × AR(1) polynomials, from no correlation to strong."""
    for rho in (0.0, 0.5, 0.8, 0.95):
        down, across = (np.append([1, -rho], np.zeros(size))[:size] for size in shape)
        yield np.outer(down, across)


class _Search:
    """Maximises the likelihood over α and, if differencing, the log border weight."""

    def __init__(
        self, likelihood: Likelihood, settings: Settings, lags: Indices
    ) -> None:
        self._likelihood, self._settings, self._lags = likelihood, settings, lags
        self._best: Profile | None = None

    def best(self, starts: list[Operator]) -> Estimate:
        bounds, sigma2 = self._bounds(), self._settings.sigma2
        positions = [np.clip(self._position(start), *bounds) for start in starts]
        if not positions[0].size:
            return Estimate(self._likelihood.profile(starts[0], sigma2), "ml")
        if len(positions) > 1:
            positions.sort(key=lambda position: self._evaluate(position, False).value)
        vanishing = np.zeros(len(positions[0]), dtype=bool)
        tolerance = max(_TOLERANCE, 1e-12 * self._likelihood.count)
        optimum = minimise(self._evaluate, positions[0], bounds, vanishing, tolerance)
        assert self._best is not None
        return Estimate(self._best, "ml", optimum.converged, optimum.n_iter)

    def _position(self, operator: Operator) -> Array:
        border = [math.log(operator.border_weight)] * operator.has_border
        return np.append(-operator.polynomial.ravel()[self._lags], border)

    def _bounds(self) -> tuple[Array, Array]:
        """A stationary model's coefficients are bounded by the binomial ones."""
        order = self._settings.order
        down, across = (special.binom(p, np.arange(p + 1)) for p in order)
        limit = 2 * np.outer(down, across).ravel()[self._lags]
        if not self._settings.blank.has_border:
            return -limit, limit
        lowest, highest = np.log(_BORDER_WEIGHTS)
        return np.append(-limit, lowest), np.append(limit, highest)

    def _evaluate(self, position: Array, with_gradient: bool = True) -> Point:
        blank, count = self._settings.blank, len(self._lags)
        polynomial = blank.polynomial.copy()
        polynomial.flat[self._lags] = -position[:count]
        weight = math.exp(position[-1]) if blank.has_border else 1.0
        operator = Operator(polynomial, blank.difference, weight)
        no_gradient = np.zeros_like(position), np.eye(len(position))
        try:
            found = self._likelihood.profile(operator, self._settings.sigma2)
        except np.linalg.LinAlgError:  # So explosive that B'B is singular on the gaps.
            return Point(position, math.inf, *no_gradient)
        if found.solver.factor.jitter and self._best is not None:  # Inexact value.
            return Point(position, math.inf, *no_gradient)
        if self._best is None or found.log_likelihood > self._best.log_likelihood:
            self._best = found
        if not (with_gradient and found.sigma2):
            return Point(position, -found.log_likelihood, *no_gradient)
        slopes = self._likelihood.slopes(found, self._lags)
        return Point(position, -found.log_likelihood, *slopes)

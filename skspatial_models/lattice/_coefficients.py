"""The exact likelihood of the observed cells, and the estimate of the coefficients."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._numerics.optimise import Point, minimise
from .._numerics.parallel import Workers
from .._typing import Array, Indices, Mask
from ._field import Field
from ._gaps import Gaps, GapSolver
from ._least_squares import Regression, solve_normal_equations, yule_walker
from ._operator import Operator
from ._settings import Settings

# With this many complete stencils, the exact likelihood adds too little for its cost.
_AMPLE_STENCILS = 30_000
# With fewer, the least-squares estimate may be a poor start.
_MIN_STENCILS_PER_COEF = 30
# The correlations of the separable models that are then tried as starts too.
_STARTS = 0.0, 0.5, 0.8, 0.95
_TOLERANCE = 1e-9
_BORDER_WEIGHTS = (1e-4, 10.0)


class Profile:
    """The likelihood of one operator, with the GLS trend and σ² that maximise it.

    Integrating out the gaps leaves |B ŷ|², and the determinant of their precision.
    `layers` are `y` and then each trend term, as lattices. A given `sigma2` is held.
    """

    def __init__(
        self, layers: Array, gaps: Gaps, operator: Operator, sigma2: float | None
    ) -> None:
        self.operator, self.solver = operator, GapSolver(gaps, operator)
        self.count = gaps.observed.size - len(gaps)
        inner = operator.inner(gaps.observed)
        self.n_differences = int(inner.sum())  # The observed cells off the border.
        self._n_border = gaps.observed.size - inner.size
        filled = self.solver.fill(layers)
        white = operator.apply(filled).reshape(len(filled), -1)
        gram = white @ white.T
        self.coef = solve_normal_equations(gram[1:, 1:], gram[1:, 0])
        mix = np.append(1.0, -self.coef)
        self.innovations, self._white_trend = mix @ white, white[1:]
        self.residuals = np.tensordot(mix, filled, 1)  # With the gaps filled.
        squares = float(self.innovations @ self.innovations)
        self.sigma2 = sigma2 = squares / self.count if sigma2 is None else sigma2
        self.log_likelihood = math.inf
        if sigma2:
            deviance = self.count * math.log(2 * math.pi * sigma2) + squares / sigma2
            jacobian = self._n_border * math.log(operator.border_weight)
            self.log_likelihood = jacobian - (deviance + self.solver.factor.log_det) / 2

    def without_border(self) -> float:
        """The log-likelihood of the differences; exact if the border has no gaps."""
        if not (self._n_border and self.sigma2):
            return self.log_likelihood
        steps = self.innovations.reshape(self.residuals.shape).copy()
        self.operator.inner(steps)[...] = 0.0
        variance = self.sigma2 / self.operator.border_weight**2
        deviance = (self.count - self.n_differences) * math.log(2 * math.pi * variance)
        deviance += float(np.sum(steps**2)) / self.sigma2
        return self.log_likelihood + deviance / 2

    def slopes(self, lags: Indices) -> tuple[Array, Array]:
        """The gradient and Gauss-Newton Hessian of the negative log-likelihood.

        The coordinates are those of `Operator.derivatives`.
        """
        derivatives, trend = self.operator.derivatives(lags), self._white_trend
        changes = np.array([d.apply(self.residuals).ravel() for d in derivatives])
        gradient = changes @ self.innovations / self.sigma2
        gradient += self.solver.log_det_gradient(derivatives)
        gram, shared = trend @ trend.T, changes @ trend.T
        absorbed = [solve_normal_equations(gram, row) for row in shared]
        curvature = changes @ changes.T - shared @ np.transpose(absorbed)
        curvature /= self.sigma2
        if self._n_border:
            gradient[-1] -= self._n_border
            curvature[-1, -1] += self.count - self.n_differences + 1
        return gradient, curvature


@dataclass(frozen=True, eq=False)
class Estimate:
    profile: Profile
    method: str
    converged: bool = True
    n_iter: int = 0
    combined: Field | None = None
    """Under ``order="auto"``, the field of all corners. `profile` is of the first."""


def estimate_coefficients(
    layers: Array, observed: Mask, settings: Settings, workers: Workers
) -> Estimate:
    """`layers` are lattices of the OLS residuals of `y`, then of each trend term."""
    blank, sigma2, method = settings.blank, settings.sigma2, settings.method
    gaps = Gaps(observed, blank.reach)
    workers.tick()
    if not layers[0].any():
        return Estimate(Profile(layers, gaps, blank, sigma2), "ml")
    by_moments = method in ("cls", "yule_walker")
    regression = Regression(layers, observed, settings, with_edges=not by_moments)
    needed = blank.polynomial.size + len(layers)
    if by_moments and regression.count < needed:
        raise ValueError(
            f"method={method!r} needs {needed} cells with all their lags "
            f'observed, and there are {regression.count}. Use method="ml".'
        )
    polynomial, converged, n_iter = blank.polynomial, True, 0
    if method == "yule_walker":
        polynomial, n_iter = yule_walker(layers, observed, settings), 1
    elif settings.ar_coef is None:
        polynomial, converged, n_iter = regression.least_squares()
    operator = replace(blank, polynomial=polynomial)
    if operator.has_border:
        operator = _with_border_weight(operator, layers[0], observed, regression)

    if by_moments:
        sigma2 = sigma2 or regression.variance(polynomial)
    elif method == "auto" and regression.count >= _AMPLE_STENCILS and len(gaps):
        method = "stencils"
    else:
        return _Search(layers, gaps, settings, workers).run(operator, regression.count)
    return Estimate(Profile(layers, gaps, operator, sigma2), method, converged, n_iter)


def _with_border_weight(
    operator: Operator, residuals: Array, observed: Mask, regression: Regression
) -> Operator:
    """Match the variance of the border's steps to that between adjacent cells."""
    values = np.where(observed, residuals, np.nan)
    along = [1 - axis for axis in (0, 1) if operator.difference[axis]]
    steps = np.concatenate([np.diff(values, axis=axis).ravel() for axis in along])
    steps = steps[~np.isnan(steps)]
    if not steps.any() or regression.count <= operator.polynomial.size:
        return operator
    weight = math.sqrt(regression.variance(operator.polynomial) / np.mean(steps**2))
    return replace(operator, border_weight=float(np.clip(weight, *_BORDER_WEIGHTS)))


def _separable(rho: float, shape: tuple[int, ...]) -> Array:
    """The polynomial of AR(1) × AR(1), with this correlation along both axes."""
    return np.outer(*(np.append([1, -rho], np.zeros(size))[:size] for size in shape))


class _Search:
    """Maximises the likelihood over α and, if differencing, the log border weight."""

    def __init__(
        self, layers: Array, gaps: Gaps, settings: Settings, workers: Workers
    ) -> None:
        self._layers, self._gaps = layers, gaps
        self._settings, self._workers = settings, workers
        self._best: Profile | None = None
        # The flat positions to estimate. Lags as long as the lattice stay at zero.
        lags = np.indices(settings.stencil_shape).reshape(2, -1)
        shape = settings.blank.inner(gaps.observed).shape
        free = np.all(shape > lags.T, axis=1) & lags.any(axis=0)
        self._lags = np.flatnonzero(free & (settings.ar_coef is None))

    def run(self, start: Operator, n_stencils: int) -> Estimate:
        """From `start`, which is the least-squares estimate from so many stencils."""
        settings, gaps = self._settings, self._gaps
        # A stationary model's coefficients are bounded by the binomial ones.
        down, across = (special.binom(p, np.arange(p + 1)) for p in settings.order)
        limits = 2 * np.outer(down, across).ravel()[self._lags]
        of_border = [np.log(_BORDER_WEIGHTS)] * start.has_border
        lower, upper = np.vstack([np.outer(limits, [-1, 1]), *of_border]).T
        if not lower.size:
            return Estimate(Profile(self._layers, gaps, start, settings.sigma2), "ml")
        polynomials = [start.polynomial]
        reliable = n_stencils >= _MIN_STENCILS_PER_COEF * (start.polynomial.size - 1)
        if settings.ar_coef is None and len(gaps) and not reliable:
            polynomials += [_separable(rho, settings.stencil_shape) for rho in _STARTS]
        border = [math.log(start.border_weight)] * start.has_border
        coefs = [-polynomial.ravel()[self._lags] for polynomial in polynomials]
        positions = [np.clip(np.append(coef, border), lower, upper) for coef in coefs]
        if len(positions) > 1:
            positions.sort(key=lambda position: self._evaluate(position, False).value)
        bounds, vanishing = (lower, upper), np.zeros(len(lower), dtype=bool)
        tolerance = max(_TOLERANCE, 1e-12 * int(gaps.observed.sum()))
        optimum = minimise(self._evaluate, positions[0], bounds, vanishing, tolerance)
        assert self._best is not None
        return Estimate(self._best, "ml", optimum.converged, optimum.n_iter)

    def _evaluate(self, position: Array, with_gradient: bool = True) -> Point:
        self._workers.tick()
        blank, count = self._settings.blank, len(self._lags)
        polynomial = blank.polynomial.copy()
        polynomial.flat[self._lags] = -position[:count]
        weight = math.exp(position[-1]) if blank.has_border else 1.0
        operator = Operator(polynomial, blank.difference, weight)
        no_gradient = np.zeros_like(position), np.eye(len(position))
        try:
            found = Profile(self._layers, self._gaps, operator, self._settings.sigma2)
        except np.linalg.LinAlgError:  # So explosive that B'B is singular on the gaps.
            return Point(position, math.inf, *no_gradient)
        if found.solver.factor.jitter and self._best is not None:  # Inexact value.
            return Point(position, math.inf, *no_gradient)
        if self._best is None or found.log_likelihood > self._best.log_likelihood:
            self._best = found
        if not (with_gradient and found.sigma2):
            return Point(position, -found.log_likelihood, *no_gradient)
        return Point(position, -found.log_likelihood, *found.slopes(self._lags))

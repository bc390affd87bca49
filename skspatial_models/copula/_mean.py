"""What is taken out of `y` before it is ranked: a transform, then a trend.

Values tied at a lower limit are censored there, and the trend is then fitted by ranks.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.optimize import minimize

from .._base.diagnostics import warn_of_no_variation
from .._distributions.transforms import Identity, PowerTransform, Transform
from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.screening import find_limit
from .._inputs.training_data import TrainingData
from .._inputs.trend import Trend, leaves_no_variation
from .._numerics.geometry import Geometry
from .._numerics.linalg import detrend
from .._typing import Array, Mask
from ..covariance._kernel import Kernel
from ..kriging._pilot import gls_coefficients, pilot_kernel
from ._margin import kaplan_meier_sample

# So few covariates are fitted and then taken as known, as in the published method.
_FEW_SLOPES = 3


@dataclass(frozen=True, eq=False)
class TransformAndTrend:
    """The trend's constant stays in the margin, so that ties stay exact."""

    transform: Transform
    trend: Trend
    coef: Array
    geometry: Geometry
    """The one that the trend was fitted in; other observations may need another."""
    limit: float | None = None
    """The value of `y` at which it is censored from below, if any."""
    pilot: Kernel | None = None
    """Kriging's covariance of the residuals, if the trend is fitted by GLS under it."""
    inflation: float = 1.0
    """The variance of a new residual over a fitted one's, for the covariates' sake."""

    @classmethod
    def learn(
        cls,
        rows: TrainingData,
        roles: ColumnRoles,
        degree: int,
        transform: Transform,
        limit: float | None,
    ) -> "TransformAndTrend":
        inputs, y = rows.inputs, rows.y
        trend = Trend.learn(inputs, roles, degree)
        trend.warn_of_dropped_terms(roles)
        model = cls(transform, trend, np.empty(0), roles.geometry, limit)
        model = model.refitted(inputs, y)
        if np.ptp(model.residuals(inputs, y)) == 0:
            warn_of_no_variation(y)
            return model
        if isinstance(transform, PowerTransform):
            design, censored = trend.design(inputs), model.censored(y)
            transform = _with_power(transform, design, y, censored)
            model = replace(model, transform=transform).refitted(inputs, y)
        n_slopes = int(trend.kept[len(trend.kept) - len(roles.covariates) :].sum())
        if n_slopes <= _FEW_SLOPES:
            return model
        if limit is None:
            # The field would swamp many slopes, and their errors would hide the field.
            pilot = pilot_kernel(replace(rows, y=transform.forward(y)), roles, degree)
            model = replace(model, pilot=pilot).refitted(inputs, y)
        share = min(n_slopes / len(y), 1 / 2)  # As in Akaike's final prediction error.
        return replace(model, inflation=(1 + share) / (1 - share))

    def refitted(self, inputs: Inputs, y: Array) -> "TransformAndTrend":
        """With the trend of these rows: by least squares, or if censored by ranks."""
        design, latent = self._design(inputs), self.transform.forward(y)
        if (censored := self.censored(y)) is None:
            centred = latent - np.median(latent)
            if self.pilot is None:
                _, coef = detrend(design, centred)
            else:
                coef = gls_coefficients(self.pilot, inputs.points, design, centred)
            coef[0] += np.median(latent)
            return replace(self, coef=coef)
        slopes = gehan_slopes(design[:, 1:], latent, censored)
        sample = kaplan_meier_sample(latent - design[:, 1:] @ slopes, censored)
        return replace(self, coef=np.append(sample.mean(), slopes))

    def censored(self, y: Array) -> Mask | None:
        """The rows at the limit, with means of such rows however they were rounded."""
        if self.limit is None:
            return None
        return y <= self.limit + 1e-14 * abs(self.limit)

    def for_values(self, y: Array) -> "TransformAndTrend":
        """For other observations: the limit is sought again if any lies below it."""
        if self.limit is None or y.min() >= self.limit:
            return self
        return replace(self, limit=find_limit(y))

    @property
    def floor(self) -> float:
        """The least possible prediction."""
        return -math.inf if self.limit is None else self.limit

    def values(self, latent: Array) -> Array:
        """Trend plus residual in the units of `y`, and exactly the limit below it."""
        values = self.transform.inverse(latent)
        if self.limit is None:
            return values
        at_limit = latent <= self.transform.forward(np.array([self.limit]))
        return np.where(at_limit, self.limit, np.maximum(values, self.limit))

    def bounds(self, inputs: Inputs) -> Array:
        """The residual at which each row would be censored."""
        return self.transform.forward(np.array([self.floor])) - self.drift(inputs)

    def _design(self, inputs: Inputs) -> Array:
        points = self.geometry.embed(inputs.coordinates)
        return self.trend.design(replace(inputs, points=points))

    def drift(self, inputs: Inputs) -> Array:
        """The trend without its constant term."""
        # Unlike BLAS, einsum rounds equal rows alike.
        return np.einsum("np,p->n", self._design(inputs)[:, 1:], self.coef[1:])

    def residuals(self, inputs: Inputs, y: Array) -> Array:
        latent = self.transform.forward(y)
        residuals = latent - self.drift(inputs)
        middle = np.median(residuals)
        if leaves_no_variation(residuals - middle, latent):
            residuals[:] = middle  # Rounding error must not be ranked.
        return residuals

    def simulated(
        self, inputs: Inputs, residuals: Array
    ) -> tuple["TransformAndTrend", Array]:
        """The transformed values that have these residuals, and a trend fitted anew."""
        limit = None
        if self.limit is not None:
            limit = float(self.transform.forward(np.array([self.limit]))[0])
            residuals = np.maximum(residuals + self.drift(inputs), limit)
        plain = replace(self, transform=Identity(), limit=limit)
        return plain.refitted(inputs, residuals), residuals

    @property
    def user_coef(self) -> Array:
        return self.trend.in_user_units(self.coef, self.geometry.origin)


def _with_power(
    transform: PowerTransform, design: Array, y: Array, censored: Mask | None
) -> PowerTransform:
    """The most likely power if the rows were independent."""
    if censored is None:
        return transform.most_likely_if_independent(
            y, lambda z: detrend(design, z - np.median(z))[0]
        )
    # Ties taken for exact values would push the power to its lowest. Of the censored
    # rows, only one is passed on, which gives the transformed limit.
    passed = np.append(y[~censored], y.min())
    places = np.where(censored, -1, np.cumsum(~censored) - 1)
    return transform.most_likely(
        passed, lambda z: tobit_log_likelihood(design, z[places], censored)
    )


def tobit_log_likelihood(design: Array, values: Array, censored: Mask) -> float:
    """The maximum, less a constant, for a regression with independent normal errors."""
    scale, n_exact = float(values.std()), np.count_nonzero(~censored)
    basis = np.linalg.qr(design)[0] * np.sqrt(len(values))
    # In slopes over σ and 1/σ the problem is convex (Olsen, 1978).
    table = np.column_stack([-basis, (values - values.mean()) / scale])

    def loss(x: Array) -> tuple[float, Array]:
        z = table @ x
        terms = np.where(censored, special.log_ndtr(z), -(z**2) / 2)
        hazards = np.exp(-(z**2) / 2 - terms) / np.sqrt(2 * np.pi)
        gradient = np.where(censored, hazards, -z) @ table
        gradient[-1] += n_exact / x[-1]
        return -terms.sum() - n_exact * np.log(x[-1]), -gradient

    start = np.append(np.zeros(basis.shape[1]), 1.0)
    bounds = [(None, None)] * basis.shape[1] + [(1e-6, 1e6)]
    best = minimize(loss, start, jac=True, bounds=bounds, tol=1e-13)
    return float(-best.fun - n_exact * np.log(scale))


def gehan_slopes(design: Array, values: Array, censored: Mask) -> Array:
    """Regression on the columns of `design`, none constant, for errors of any law.

    Gehan's rank estimator minimises Σ max(eᵢ − eⱼ, 0) over all residuals eⱼ and the
    exact eᵢ: the pairs whose order censoring does not hide. The loss is convex.
    """
    scale = float(np.ptp(values) and np.mean(values - values.min()))
    if not (design.shape[1] and scale) or censored.all():
        return np.zeros(design.shape[1])
    # Orthonormal columns and a unit scale make one tolerance suit all data.
    basis, triangle = np.linalg.qr(design - design.mean(axis=0))
    basis, values = basis * np.sqrt(len(values)), (values - values.min()) / scale
    # Smoothing over less than the slopes' standard error gives a unique optimum.
    width = float(np.median(values[~censored])) / np.sqrt(len(values))

    def loss(slopes: Array) -> tuple[float, Array]:
        value, gradient = _gehan_loss(values - basis @ slopes, ~censored, width)
        return value, -gradient @ basis

    start = detrend(basis, values)[1]
    best = minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-10}).x
    return np.linalg.lstsq(triangle, best, rcond=None)[0] * scale * np.sqrt(len(values))


def _gehan_loss(residuals: Array, exact: Mask, width: float) -> tuple[float, Array]:
    """The mean hinge, rounded off within ±`width`, and its gradient, by sorting."""
    higher, value, gradient = residuals[exact], 0.0, np.zeros(len(residuals))
    for sign in (1, -1):
        excess, squares = _sums_of_excess(higher + sign * width, residuals)
        value += sign * float(squares.sum())
        gradient[exact] += 2 * sign * excess
        gradient -= 2 * sign * _sums_of_excess(sign * width - residuals, -higher)[0]
    divisor = 4 * width * len(higher) * len(residuals)
    return value / divisor, gradient / divisor


def _sums_of_excess(points: Array, others: Array) -> tuple[Array, Array]:
    """For each point, Σ max(point − other, 0), and the sum of their squares."""
    others = np.sort(others)
    count = np.searchsorted(others, points)
    first, second = (np.append(0, np.cumsum(others**k))[count] for k in (1, 2))
    return count * points - first, count * points**2 - 2 * points * first + second

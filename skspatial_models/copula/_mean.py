"""What is taken out of `y` before it is ranked: a transform, then a trend."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._base.diagnostics import warn_of_no_variation
from .._distributions.transforms import Identity, PowerTransform, Transform
from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.trend import Trend, leaves_no_variation
from .._numerics.geometry import Geometry
from .._numerics.linalg import detrend
from .._typing import Array, Mask
from ._censoring import (
    find_limit,
    gehan_slopes,
    kaplan_meier_sample,
    tobit_log_likelihood,
)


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

    @classmethod
    def learn(
        cls,
        inputs: Inputs,
        y: Array,
        roles: ColumnRoles,
        degree: int,
        transform: Transform,
        limit: float | None,
    ) -> "TransformAndTrend":
        trend = Trend.learn(inputs, roles, degree)
        trend.warn_of_dropped_terms(roles)
        model = cls(transform, trend, np.empty(0), roles.geometry, limit)
        model = model.refitted(inputs, y)
        if np.ptp(model.residuals(inputs, y)) == 0:
            warn_of_no_variation(y)
        elif isinstance(transform, PowerTransform):
            transform = _with_power(
                transform, trend.design(inputs), y, model.censored(y)
            )
            model = replace(model, transform=transform).refitted(inputs, y)
        return model

    def refitted(self, inputs: Inputs, y: Array) -> "TransformAndTrend":
        """With the trend of these rows: by least squares, or if censored by ranks."""
        return self._fitted_to(inputs, self.transform.forward(y), self.censored(y))

    def _fitted_to(
        self, inputs: Inputs, latent: Array, censored: Mask | None
    ) -> "TransformAndTrend":
        design = self._design(inputs)
        if censored is None:
            _, coef = detrend(design, latent - np.median(latent))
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
        """For other observations, which disprove the limit if any lies below it."""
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
        """The transformed data that have these residuals, after their own model."""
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
    # rows, only one is passed on, so as to learn where the transform puts the limit.
    passed = np.append(y[~censored], y.min())
    places = np.where(censored, -1, np.cumsum(~censored) - 1)
    return transform.most_likely(
        passed, lambda z: tobit_log_likelihood(design, z[places], censored)
    )

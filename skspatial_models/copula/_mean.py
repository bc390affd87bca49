"""What is taken out of `y` before it is ranked: a transform, then a trend."""

from dataclasses import dataclass, replace

import numpy as np

from .._distributions.transforms import Identity, PowerTransform, Transform
from .._fitting.diagnostics import leaves_no_variation, warn_of_no_variation
from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.trend import Trend, detrend
from .._numerics.geometry import Geometry
from .._typing import Array


@dataclass(frozen=True, eq=False)
class TransformAndTrend:
    """The trend's constant stays in the margin, so that ties stay exact."""

    transform: Transform
    trend: Trend
    coef: Array
    geometry: Geometry
    """The one that the trend was fitted in; other observations may need another."""

    @classmethod
    def learn(
        cls,
        inputs: Inputs,
        y: Array,
        roles: ColumnRoles,
        degree: int,
        transform: Transform,
    ) -> "TransformAndTrend":
        trend = Trend.learn(inputs, roles, degree)
        model = cls(transform, trend, np.empty(0), roles.geometry).refitted(inputs, y)
        if np.ptp(model.residuals(inputs, y)) == 0:
            warn_of_no_variation(y)
        elif isinstance(transform, PowerTransform):
            design = trend.design(inputs)
            transform = transform.most_likely_if_independent(
                y, lambda z: detrend(design, z - np.median(z))[0]
            )
            model = replace(model, transform=transform).refitted(inputs, y)
        return model

    def refitted(self, inputs: Inputs, y: Array) -> "TransformAndTrend":
        """With the least-squares trend of these rows."""
        latent = self.transform.forward(y)
        _, coef = detrend(self._design(inputs), latent - np.median(latent))
        coef[0] += np.median(latent)
        return replace(self, coef=coef)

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

    def detrend_residuals(self, inputs: Inputs, residuals: Array) -> Array:
        """Simulated residuals, less their own least-squares trend."""
        plain = replace(self, transform=Identity())
        return plain.refitted(inputs, residuals).residuals(inputs, residuals)

    @property
    def user_coef(self) -> Array:
        return self.trend.in_user_units(self.coef, self.geometry.origin)

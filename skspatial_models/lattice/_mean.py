"""The trend over a lattice: a polynomial of row and column, covariates and drift."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._distributions.transforms import Transform
from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.trend import Trend, trend_powers
from .._numerics.geometry import Euclidean
from .._typing import Array, Indices, Mask
from ._lattice import Lattice
from ._settings import TREND_TERMS, Settings


def surface_powers(roles: ColumnRoles, settings: Settings) -> Indices:
    quadratic, count = trend_powers(flat_roles(roles), 2), TREND_TERMS[settings.trend]
    return np.delete(quadratic, np.s_[count : TREND_TERMS["quadratic"]], axis=0)


def flat_roles(roles: ColumnRoles) -> ColumnRoles:
    return replace(roles, geometry=Euclidean(np.zeros(2)))


@dataclass(frozen=True, eq=False)
class Surface:
    trend: Trend
    drift_orders: tuple[int, int] | None
    """For a last, drift term whose differences are 1, and which is 0 on the border."""

    @classmethod
    def learn(
        cls, inputs: Inputs, cells: Array, roles: ColumnRoles, settings: Settings
    ) -> "Surface":
        powers = surface_powers(roles, settings)
        trend = Trend.of_powers(_on_cells(inputs, cells), powers)
        wanted = np.zeros(powers.shape[1])
        wanted[:2] = settings.difference
        # Without differencing, the term would be the constant.
        in_trend = np.all(powers == wanted, axis=1).any()
        return cls(trend, None if in_trend else settings.difference)

    def design(self, inputs: Inputs, cells: Array) -> Array:
        design = self.trend.design(_on_cells(inputs, cells))
        if self.drift_orders is None:
            return design
        drift = np.ones(len(inputs))
        for axis, order in zip(cells, self.drift_orders, strict=True):
            drift *= math.prod((axis - step) / (step + 1) for step in range(order))
        return np.column_stack([design, drift])

    def user_coef(self, coef: Array) -> tuple[Array, float]:
        """The trend coefficients for rows and columns counted from 1, and the drift."""
        count = int(self.trend.kept.sum())
        drift = 0.0 if self.drift_orders is None else float(coef[-1])
        return self.trend.in_user_units(coef[:count], np.ones(2)), drift

    @property
    def is_covariate(self) -> Mask:
        """For each term of the trend."""
        return self.trend.powers[self.trend.kept][:, 2:].any(axis=1)

    def n_differenced_terms(self, difference: tuple[int, int]) -> int:
        """How many terms are left after differencing."""
        powers = self.trend.powers[self.trend.kept]
        left = np.all(powers[:, :2] >= difference, axis=1) | self.is_covariate
        return int(left.sum()) + (self.drift_orders is not None)


def _on_cells(inputs: Inputs, cells: Array) -> Inputs:
    return replace(inputs, points=cells.T)


@dataclass(frozen=True, eq=False)
class TransformAndTrend:
    """How rows become cells, and values become residuals."""

    lattice: Lattice
    averages: bool
    """Whether rows may lie anywhere in a cell, and several in one."""
    surface: Surface
    coef: Array
    transform: Transform

    def trend(self, inputs: Inputs, cells: Array) -> Array:
        return np.einsum("np,p->n", self.surface.design(inputs, cells), self.coef)

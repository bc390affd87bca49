"""The trend over a lattice: a polynomial of row and column, covariates and drift."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core.columns import Inputs, Layout
from .._core.geometry import Euclidean
from .._core.trend import Trend, trend_powers
from .._core.types import Array, Indices
from ._settings import TREND_TERMS, Settings


def surface_powers(layout: Layout, settings: Settings) -> Indices:
    quadratic, count = trend_powers(_flat(layout), 2), TREND_TERMS[settings.trend]
    return np.delete(quadratic, np.s_[count : TREND_TERMS["quadratic"]], axis=0)


def _flat(layout: Layout) -> Layout:
    return replace(layout, geometry=Euclidean(np.zeros(2)))


@dataclass(frozen=True, eq=False)
class Surface:
    trend: Trend
    drift_orders: tuple[int, int] | None
    """Of a last term whose differences are all one, and which is zero on the border."""

    @classmethod
    def learn(
        cls, inputs: Inputs, cells: Array, layout: Layout, settings: Settings
    ) -> "Surface":
        powers = surface_powers(layout, settings)
        trend = Trend.of_powers(_on_cells(inputs, cells), _flat(layout), powers)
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
        """Those of the trend, for rows and columns counted from one; and the drift."""
        count = int(self.trend.kept.sum())
        drift = 0.0 if self.drift_orders is None else float(coef[-1])
        return self.trend.in_user_units(coef[:count], np.ones(2)), drift

    def n_surviving(self, difference: tuple[int, int]) -> int:
        """How many terms are left after differencing."""
        powers = self.trend.powers[self.trend.kept]
        left = np.all(powers[:, :2] >= difference, axis=1) | powers[:, 2:].any(axis=1)
        return int(left.sum()) + (self.drift_orders is not None)


def _on_cells(inputs: Inputs, cells: Array) -> Inputs:
    return replace(inputs, points=cells.T)

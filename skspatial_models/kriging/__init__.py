"""Kriging of one variable at scattered sites."""

from ._regressor import KrigingRegressor

__all__ = ["KrigingRegressor"]

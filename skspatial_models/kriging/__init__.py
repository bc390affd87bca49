"""Kriging at scattered sites, of one variable alone or with the help of others."""

from ._cokriging.regressor import CoKrigingRegressor
from ._regressor import KrigingRegressor

__all__ = ["CoKrigingRegressor", "KrigingRegressor"]

"""The chi-square copula, as a distribution and as an interpolator."""

from ._family import ChiSquareCopula
from ._regressor import ChiSquareCopulaRegressor

__all__ = ["ChiSquareCopula", "ChiSquareCopulaRegressor"]

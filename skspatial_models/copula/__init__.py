"""The chi-square copula, as a distribution and as an interpolator."""

from ._estimator import ChiSquareCopulaRegressor
from ._family import ChiSquareCopula

__all__ = ["ChiSquareCopula", "ChiSquareCopulaRegressor"]

"""Empirical variograms and the models fitted to them."""

from ._cross_covariance import cross_covariance
from ._estimator import Variogram

__all__ = ["Variogram", "cross_covariance"]

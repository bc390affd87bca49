"""Empirical variograms and the models fitted to them."""

from ._estimator import Variogram

__all__ = ["Variogram"]

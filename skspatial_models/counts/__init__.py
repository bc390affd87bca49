"""Counts and prevalence, from a latent Gaussian field."""

from ._estimator import CountKrigingRegressor

__all__ = ["CountKrigingRegressor"]

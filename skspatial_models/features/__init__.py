"""Kriged values of `y` as features for any other model."""

from ._estimator import KrigingFeatures

__all__ = ["KrigingFeatures"]

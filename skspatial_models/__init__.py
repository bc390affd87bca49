"""Spatial statistics as scikit-learn estimators."""

from . import covariance, datasets, model_selection
from .kriging import CoKrigingRegressor, KrigingRegressor
from .variogram import Variogram, cross_covariance

__version__ = "0.1.0"

__all__ = [
    "CoKrigingRegressor",
    "KrigingRegressor",
    "Variogram",
    "covariance",
    "cross_covariance",
    "datasets",
    "model_selection",
]

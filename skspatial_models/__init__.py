"""Spatial statistics as scikit-learn estimators."""

from . import covariance, datasets, model_selection
from .kriging import KrigingRegressor
from .variogram import Variogram

__version__ = "0.1.0"

__all__ = [
    "KrigingRegressor",
    "Variogram",
    "covariance",
    "datasets",
    "model_selection",
]

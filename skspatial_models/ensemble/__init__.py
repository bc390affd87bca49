"""Estimators of estimators: local calibration, and ensembles."""

from ._calibrated import LocallyCalibratedRegressor
from ._classifier import SpatialEnsembleClassifier
from ._ensemble import SpatialEnsembleRegressor

__all__ = [
    "LocallyCalibratedRegressor",
    "SpatialEnsembleClassifier",
    "SpatialEnsembleRegressor",
]

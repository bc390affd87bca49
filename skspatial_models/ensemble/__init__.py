"""Estimators of estimators: local calibration, and an ensemble."""

from ._calibrated import LocallyCalibratedRegressor
from ._ensemble import SpatialEnsembleRegressor

__all__ = ["LocallyCalibratedRegressor", "SpatialEnsembleRegressor"]

"""Predictions on regular grids, and in the gaps of rasters."""

from .gaps import fill_gaps
from .predict import predict_grid

__all__ = ["fill_gaps", "predict_grid"]

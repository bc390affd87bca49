"""Predictions on regular grids."""

from .predict import predict_grid

__all__ = ["predict_grid"]

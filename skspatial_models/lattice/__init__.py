"""Unilateral autoregression on a lattice."""

from ._regressor import SARPredictor
from ._tables import raster_to_table, table_to_raster

__all__ = ["SARPredictor", "raster_to_table", "table_to_raster"]

"""Unilateral autoregression on a lattice."""

from ._estimator import SARPredictor
from ._raster_tables import raster_to_table, table_to_raster

__all__ = ["SARPredictor", "raster_to_table", "table_to_raster"]

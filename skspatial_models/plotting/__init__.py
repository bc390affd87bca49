"""Plots of data and fitted models, in the style of scikit-learn's displays.

Drawing needs matplotlib, which is imported only then.
"""

from ._copula import CopulaDensityDisplay
from ._h_scatter import HScatterDisplay
from ._lag_count import LagCountDisplay
from ._map import MapDisplay
from ._mean_deviation import MeanDeviationDisplay
from ._space_time_covariance import SpaceTimeCovarianceDisplay
from ._space_time_variogram import SpaceTimeVariogramDisplay
from ._stress_strength import StressStrengthDisplay
from ._surface import VariogramSurfaceDisplay
from ._validation import ValidationDisplay
from ._variogram import VariogramDisplay

__all__ = [
    "CopulaDensityDisplay",
    "HScatterDisplay",
    "LagCountDisplay",
    "MapDisplay",
    "MeanDeviationDisplay",
    "SpaceTimeCovarianceDisplay",
    "SpaceTimeVariogramDisplay",
    "StressStrengthDisplay",
    "ValidationDisplay",
    "VariogramDisplay",
    "VariogramSurfaceDisplay",
]

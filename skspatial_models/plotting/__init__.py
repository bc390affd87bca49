"""Plots of data and fitted models, in the style of scikit-learn's displays.

Drawing needs matplotlib, which is imported only then.
"""

from ._data import HScatterDisplay, MeanDeviationDisplay
from ._distributions import CopulaDensityDisplay, StressStrengthDisplay
from ._map import MapDisplay
from ._space_time import SpaceTimeCovarianceDisplay, SpaceTimeVariogramDisplay
from ._validation import LagCountDisplay, ValidationDisplay
from ._variogram import VariogramDisplay, VariogramSurfaceDisplay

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

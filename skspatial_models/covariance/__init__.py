"""Covariance models: immutable descriptions of how a field varies with distance.

A parameter that you give is held and one that you leave out is estimated, so
``Spherical(length_scale=900)`` asks an estimator to fit the variance alone.
"""

from ._base import Covariance, Sum
from ._families import Exponential, Gaussian, Linear, Matern, Power, Spherical, Wave

__all__ = [
    "Covariance",
    "Exponential",
    "Gaussian",
    "Linear",
    "Matern",
    "Power",
    "Spherical",
    "Sum",
    "Wave",
]

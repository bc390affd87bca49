"""Half-spectral models in space and time."""

from ._base import HalfSpectralModel
from ._closed import Gneiting, SeparableExponential, SeparableGaussian
from ._natural import HorrellStein, MaternTime
from ._regressor import HalfSpectralGP
from ._variogram import space_time_variogram

__all__ = [
    "Gneiting",
    "HalfSpectralGP",
    "HalfSpectralModel",
    "HorrellStein",
    "MaternTime",
    "SeparableExponential",
    "SeparableGaussian",
    "space_time_variogram",
]

"""Half-spectral models in space and time."""

from ._base import HalfSpectralModel
from ._estimator import HalfSpectralGP
from ._general_model import HalfSpectral
from ._models import (
    Gneiting,
    HorrellStein,
    MaternTime,
    SeparableExponential,
    SeparableGaussian,
)
from ._variogram import space_time_variogram

__all__ = [
    "Gneiting",
    "HalfSpectral",
    "HalfSpectralGP",
    "HalfSpectralModel",
    "HorrellStein",
    "MaternTime",
    "SeparableExponential",
    "SeparableGaussian",
    "space_time_variogram",
]

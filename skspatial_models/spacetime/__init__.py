"""Half-spectral models in space and time."""

from ._base import HalfSpectralModel
from ._closed_form_models import Gneiting, SeparableExponential, SeparableGaussian
from ._estimator import HalfSpectralGP
from ._general_model import HalfSpectral
from ._spectral_models import HorrellStein, MaternTime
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

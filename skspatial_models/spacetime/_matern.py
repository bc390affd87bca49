"""The Matérn function M(x) ∝ x^μ K_μ(x), which is 1 at 0, and its spectrum."""

import math

import numpy as np

from .._typing import Array
from ..covariance import Matern


def matern(order: float, x: Array) -> Array:
    scaled = np.minimum(x, 1e4) / math.sqrt(2 * order)
    return Matern(order)._correlation(np.atleast_1d(scaled)).reshape(np.shape(x))


def matern_spectrum(
    order: float, rate: Array | float, wavenumber: Array, n_dims: int
) -> Array:
    """The Fourier transform of M(rate × |s|)."""
    half = n_dims / 2
    gamma_ratio = math.exp(math.lgamma(order + half) - math.lgamma(order))
    peak = (4 * math.pi) ** half * gamma_ratio * rate ** (-2 * half)
    return peak * (1 + (wavenumber / rate) ** 2) ** -(order + half)

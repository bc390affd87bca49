"""Mojiri and Waghei's predictor of one cell under differencing (their equation 4.4).

With D the differencing and Q the precision of the differences, it solves row c of
QDY = 0 for Y[c]. The conditional mean solves row c of D'QDY = 0 instead, which also
counts the later differences that contain Y[c].
"""

import numpy as np

from .._typing import Array
from ._field import Field
from ._operator import convolve, differenced
from ._stencils import available_differences


def published_moments(field: Field) -> Array:
    """Lattices of its predictions and their error variances.

    They are NaN at cells that have no difference, or whose row involves a gap.
    """
    polynomial, orders = field.operator.polynomial, field.operator.difference
    differences, known = available_differences(field.filled, field.observed, orders)
    ones, stencil = np.ones(known.shape), np.ones(polynomial.shape)
    # By lag, the weight of a cell in the innovations.
    response = differenced(np.pad(polynomial, [(d, 0) for d in orders]), orders)
    own_weight = _transposed(polynomial * response, ones)
    meets_gap = _transposed(stencil, convolve(stencil, 1.0 - known)) > 0
    own_weight[meets_gap | (own_weight == 0)] = np.nan
    errors = _transposed(polynomial, convolve(polynomial, differences)) / own_weight
    variances = field.sigma2 * _transposed(polynomial**2, ones) / own_weight**2
    moments = np.full((2, *field.filled.shape), np.nan)
    inner = field.operator.inner
    inner(moments)[...] = inner(field.filled) - errors, variances
    return moments


def _transposed(polynomial: Array, values: Array) -> Array:
    """The transpose of `convolve`."""
    return convolve(polynomial, values[::-1, ::-1])[::-1, ::-1]

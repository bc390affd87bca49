"""Simulated lattice autoregressions."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import _validation as checks
from .._typing import Array, Indices, Seed
from ..lattice import raster_to_table
from ..lattice._polynomial import deconvolve, integrated, polynomial_of
from ..lattice._settings import check_ar_coef, check_two_counts


def make_sar_lattice(
    shape: Sequence[int] = (50, 50),
    *,
    ar_coef: ArrayLike = ((0.0, 0.7), (0.8, -0.56)),
    sigma2: float = 1.0,
    mean: float = 0.0,
    difference: Sequence[int] = (0, 0),
    missing_fraction: float = 0.0,
    burn_in: int = 0,
    random_state: Seed = None,
) -> tuple[Indices, Array]:
    """Simulate the model of `SARPredictor`.

    Parameters
    ----------
    shape : (int, int), default=(50, 50)
        The numbers of rows and columns.
    ar_coef : array-like, default=((0.0, 0.7), (0.8, -0.56))
        The coefficients by lag, with a zero at [0, 0].
    sigma2 : float, default=1.0
        The variance of the noise.
    mean : float, default=0.0
        Added to every value, after any summing.
    difference : (int, int), default=(0, 0)
        How often to sum along each axis, so that the differences follow the model.
    missing_fraction : float, default=0.0
        The share of the cells to leave out, at random.
    burn_in : int, default=0
        How many rows and columns to simulate first and discard. With none, the field
        starts from zeros outside the lattice; with enough, it is stationary.
    random_state : int, RandomState, Generator or None, default=None
        Pass an integer for the same cells and values in every call.

    Returns
    -------
    X : ndarray of shape (n_cells, 2)
        Rows and columns, counted from 0.
    y : ndarray of shape (n_cells,)

    Examples
    --------
    >>> from skspatial_models import table_to_raster
    >>> from skspatial_models.datasets import make_sar_lattice
    >>> X, y = make_sar_lattice((30, 20), missing_fraction=0.1, random_state=0)
    >>> y.shape, table_to_raster(X, y).shape
    ((540,), (30, 20))
    """
    rng = checks.as_generator(random_state)
    height, width = check_two_counts("shape", shape, at_least=1)
    polynomial = polynomial_of(check_ar_coef(ar_coef))
    sigma = math.sqrt(checks.check_number("sigma2", sigma2, at_least=0))
    orders = check_two_counts("difference", difference)
    share = checks.check_number(
        "missing_fraction", missing_fraction, at_least=0, below=1
    )
    extra = checks.check_count("burn_in", burn_in, at_least=0)
    noise = sigma * rng.standard_normal((height + extra, width + extra))
    with np.errstate(over="ignore", invalid="ignore"):
        raster = integrated(deconvolve(polynomial, noise)[extra:, extra:], orders)
    if not np.isfinite(raster).all():
        raise ValueError("ar_coef is so far from stationary that the values overflow.")
    raster = raster + checks.check_number("mean", mean)
    raster.flat[rng.permutation(raster.size)[: round(share * raster.size)]] = np.nan
    return raster_to_table(raster)

"""Simulated Gaussian fields."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from .. import _validation as checks
from .._gaussian.simulation import DENSE_SITES, draw_field, draw_grid
from .._numerics.parallel import Workers
from .._numerics.sites import distinct_samples
from .._typing import Array, Seed
from ..covariance import Covariance
from ..covariance._families import as_covariance
from ..covariance._kernel import Kernel
from ..exceptions import ApproximationWarning


def make_gaussian_field(
    n_samples: int | None = None,
    *,
    grid_shape: Sequence[int] | None = None,
    sites: ArrayLike | None = None,
    n_features: int | None = None,
    side: float | None = None,
    covariance: str | Covariance = "exponential",
    nugget: float = 0.0,
    mean: float = 0.0,
    n_draws: int | None = None,
    random_state: Seed = None,
) -> tuple[Array, Array]:
    """Simulate a Gaussian field at random sites, on a grid, or at given sites.

    Draws are exact at up to 5,000 sites (by Cholesky factorisation) and on larger
    grids (by circulant embedding). More scattered sites than that are simulated one
    after another, each given its 40 nearest predecessors.

    Parameters
    ----------
    n_samples : int, optional
        The number of uniformly random sites; 200 if no other layout is given.
    grid_shape : sequence of int, optional
        Instead, the number of grid nodes along each coordinate. The last coordinate
        varies fastest, so ``y.reshape(grid_shape)`` is the raster.
    sites : array-like of shape (n_sites, n_features), optional
        Instead, the sites themselves.
    n_features : int, optional
        The number of coordinates of random sites: 1, 2 (the default) or 3.
    side : float, optional
        The side of the square of random sites, or the longest side of the grid;
        1 by default.
    covariance : str or Covariance, default="exponential"
        A variance that is left out is 1, a length scale a tenth of the longest side,
        `nu` 1.5 and `exponent` 1. An unbounded field is shifted to average `mean`.
    nugget : float, default=0.0
        The variance of independent noise at each site.
    mean : float, default=0.0
    n_draws : int, optional
        Simulate this many independent fields at the same sites.
    random_state : int, RandomState, Generator or None, default=None
        Pass an integer for the same sites and values in every call.

    Returns
    -------
    X : ndarray of shape (n_sites, n_features)
    y : ndarray of shape (n_sites,), or (n_sites, n_draws) if `n_draws` is given

    Examples
    --------
    >>> from skspatial_models.covariance import Matern
    >>> from skspatial_models.datasets import make_gaussian_field
    >>> model = Matern(1.5, variance=4, length_scale=0.2)
    >>> X, y = make_gaussian_field(300, covariance=model, nugget=0.1, random_state=0)
    >>> X.shape, y.shape
    ((300, 2), (300,))
    """
    rng = checks.as_generator(random_state)
    nugget = checks.check_number("nugget", nugget, at_least=0)
    mean = checks.check_number("mean", mean)
    count = 1 if n_draws is None else checks.check_count("n_draws", n_draws)
    given = {"n_samples": n_samples is not None, "n_features": n_features is not None}
    length = checks.check_optional("side", side, above=0) or 1.0
    if sites is not None:
        given |= {"grid_shape": grid_shape is not None, "side": side is not None}
        checks.refuse_given(given, "when the sites are given")
        X = check_array(sites, dtype=np.float64, copy=True, input_name="sites")
        length = float(np.ptp(X, axis=0).max()) or 1.0
    elif grid_shape is not None:
        checks.refuse_given(given, "when grid_shape is given")
        shape = tuple(checks.check_count("grid_shape", n, 2) for n in grid_shape)
        step = length / (max(shape) - 1)
        X = np.indices(shape).reshape(len(shape), -1).T * step
    else:
        n_sites = (
            200 if n_samples is None else checks.check_count("n_samples", n_samples)
        )
        n_axes = (
            2 if n_features is None else checks.check_count("n_features", n_features)
        )
        X = rng.uniform(0, length, (n_sites, n_axes))
    if X.shape[1] > 3:
        raise ValueError(f"Sites have at most three coordinates; got {X.shape[1]}.")
    model = _completed(as_covariance(covariance), length)
    model._check_dimension(X.shape[1])

    field = None
    if grid_shape is not None and len(X) > DENSE_SITES:
        if model.bounded:
            field = draw_grid(model, shape, step, count, rng)
        if field is None:
            checks.warn(
                "The covariance reaches too far beyond the grid for exact draws, "
                "so they are approximate.",
                ApproximationWarning,
            )
    if field is None:
        centred = distinct_samples(X - X.mean(axis=0))
        field = draw_field(Kernel(model, 0.0), centred, count, rng, Workers())
    if not model.bounded:
        field -= field.mean(axis=0)
    field += mean + math.sqrt(nugget) * rng.standard_normal(field.shape)
    return X, field[:, 0] if n_draws is None else field


def _completed(model: Covariance, side: float) -> Covariance:
    defaults = {"variance": 1.0, "length_scale": side / 10, "nu": 1.5, "exponent": 1.0}
    left_out = (key for key, value in model.get_params().items() if value is None)
    return model.replace(**{key: defaults.get(key.split("__")[-1]) for key in left_out})

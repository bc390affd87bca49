"""Simulated chi-square fields."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, Seed
from .._validation import check_number
from ..copula._folded_normal import OPEN_LEVELS, level_of, shift_of
from ..copula._kernel import (
    CopulaKernel,
    check_link,
    check_noncentrality,
    with_unit_sill,
)
from ..covariance import Covariance
from ..covariance._families import as_covariance
from ._simulated import make_gaussian_field


def make_chi_square_field(
    n_samples: int | None = None,
    *,
    grid_shape: Sequence[int] | None = None,
    sites: ArrayLike | None = None,
    n_features: int | None = None,
    side: float | None = None,
    covariance: str | Covariance = "exponential",
    noncentrality: float = 1.0,
    nugget: float = 0.0,
    margin: Any = None,
    n_draws: int | None = None,
    random_state: Seed = None,
) -> tuple[Array, Array]:
    """Simulate a field with a chi-square copula: (Z + a)² for a Gaussian field Z.

    Parameters
    ----------
    n_samples, grid_shape, sites, n_features, side
        The sites, as in `make_gaussian_field`.
    covariance : str or Covariance, default="exponential"
        The correlation function of Z, bounded and with a sill of 1. Numbers that are
        left out are filled in as in `make_gaussian_field`.
    noncentrality : float, default=1.0
        The number a. With a `margin`, ``numpy.inf`` gives the Gaussian copula.
    nugget : float, default=0.0
        The share of the variance of Z that is independent noise.
    margin : distribution, optional
        A frozen `scipy.stats` distribution for the values. By default they stay
        (Z + a)².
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
    >>> from scipy.stats import lognorm
    >>> from skspatial_models.datasets import make_chi_square_field
    >>> X, y = make_chi_square_field(300, margin=lognorm(1), random_state=0)
    >>> X.shape, bool(y.min() > 0)
    ((300, 2), True)
    """
    a = check_noncentrality(noncentrality)
    nugget = check_number("nugget", nugget, at_least=0, at_most=1)
    if margin is not None and not hasattr(margin, "ppf"):
        raise ValueError(
            f"margin must be a distribution like scipy.stats.gamma(2); got {margin!r}."
        )
    if margin is None and a == math.inf:
        raise ValueError("An infinite noncentrality needs a margin.")
    link = with_unit_sill(check_link(as_covariance(covariance)))
    X, latent = make_gaussian_field(
        n_samples,
        grid_shape=grid_shape,
        sites=sites,
        n_features=n_features,
        side=side,
        covariance=link._with_variances(CopulaKernel(link, nugget, a).partial_sills),
        nugget=nugget,
        n_draws=n_draws,
        random_state=random_state,
    )
    if margin is None:
        return X, (latent + a) ** 2
    levels = level_of(np.abs(latent + shift_of(a)), shift_of(a))
    return X, margin.ppf(np.clip(levels, *OPEN_LEVELS))

"""The reliability of a system whose two distributions are given."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .._typing import Array
from ._system import System

_NODES, _WEIGHTS = legendre.leggauss(10)
_TAILS = np.geomspace(1e-14, 0.01, 25)
_LEVELS = np.concatenate([_TAILS, np.linspace(0.02, 0.98, 49), 1 - _TAILS])
_PANEL_ERROR = 1e-13
_MAX_PANELS = 10_000


def system_reliability(strength: Any, stress: Any, s: int = 1, k: int = 1) -> float:
    """Compute the probability that at least s of k strengths exceed one stress.

    With S the survival function of a strength and G the CDF of the stress, this is
    ∫ Σ C(k, i) Sⁱ (1 − S)ᵏ⁻ⁱ dG over i from s to k, to about 1e-10.

    Parameters
    ----------
    strength, stress : frozen SciPy distribution
        Of any family. A strength that equals the stress fails.
    s, k : int, default=1
        The system works while at least s of its k independent components do.

    Returns
    -------
    reliability : float

    Examples
    --------
    >>> from scipy import stats
    >>> from skspatial_models.reliability import system_reliability
    >>> round(system_reliability(stats.gompertz(3), stats.gompertz(1.5), s=1, k=3), 4)
    0.5429
    >>> round(system_reliability(stats.norm(10, 1), stats.gumbel_r(6, 1), s=2, k=4), 4)
    0.9839
    """
    system = System.read(s, k)
    _check_distribution("strength", strength)
    _check_distribution("stress", stress)

    def works(level: Array) -> Array:
        return system.works(strength.sf(stress.ppf(level)))

    with np.errstate(all="ignore"):  # SciPy overflows harmlessly far in a tail.
        hazards = np.exp(system.log_hazard_at(_LEVELS, of_survival=False))
        quantiles = np.append(strength.ppf(-np.expm1(-hazards)), stress.ppf(_LEVELS))
        # Panels that end at the quantiles of both resolve even a narrow strength, and
        # the steps of a discrete distribution.
        edges = np.append(stress.cdf(quantiles), _LEVELS)
        edges = np.unique(np.clip(edges[~np.isnan(edges)], _TAILS[0], 1 - _TAILS[0]))
        return min(_integral(works, edges[:-1], np.diff(edges)), 1.0)


def _check_distribution(name: str, distribution: Any) -> None:
    if not all(hasattr(distribution, method) for method in ("cdf", "sf", "ppf")):
        raise TypeError(
            f"{name} must be a frozen SciPy distribution, such as stats.norm(10, 1); "
            f"got {type(distribution).__name__}. For samples, use "
            "GompertzStressStrength."
        )
    median = distribution.ppf(0.5)
    if np.ndim(median) or not np.isfinite(median):
        raise ValueError(f"{name} must be one distribution, with valid parameters.")


def _integral(
    function: Callable[[Array], Array], starts: Array, widths: Array
) -> float:
    """By Gauss-Legendre panels, each bisected until that changes nothing."""

    def panels(starts: Array, widths: Array) -> Array:
        nodes = starts[..., None] + widths[:, None] * (1 + _NODES) / 2
        return function(nodes) @ _WEIGHTS * widths / 2

    total, whole = 0.0, panels(starts, widths)
    while 0 < len(whole) <= _MAX_PANELS:
        starts, widths = np.array([starts, starts + widths / 2]), widths / 2
        halves = panels(starts, widths)
        rough = np.abs(halves.sum(axis=0) - whole) > _PANEL_ERROR
        total += float(halves[:, ~rough].sum())
        starts, whole = starts[:, rough].ravel(), halves[:, rough].ravel()
        widths = np.tile(widths[rough], 2)
    return float(total + whole.sum())

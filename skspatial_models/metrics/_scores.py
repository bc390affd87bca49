"""The CRPS, the interval score and the coverage, computed from arrays."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._base.regressor import read_levels
from .._inputs.tables import read_column, read_measured, read_non_negative, read_numbers
from .._typing import Array, Mask
from .._validation import check_number


def crps_normal(
    y_true: ArrayLike,
    mean: ArrayLike,
    std: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Compute the mean continuous ranked probability score of normal distributions.

    The CRPS of a distribution F is ∫ (F(t) − 1[t ≥ y])² dt. Under a transform or a
    copula F is not normal: use `crps_quantiles` or `predictive_scorer`.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        The true values. Rows where it is NaN are not scored.
    mean, std : float or array-like of shape (n_samples,)
        The predictions. Where `std` is zero, the score is the absolute error.
    sample_weight : array-like of shape (n_samples,), optional

    Returns
    -------
    score : float
        In the units of `y_true`. Lower is better.

    Examples
    --------
    >>> from skspatial_models.metrics import crps_normal
    >>> round(crps_normal([0.0, 1.0], mean=0, std=1), 4)
    0.4181
    """
    size = len(np.atleast_1d(y_true))
    rows, values, weights = _scored_rows(y_true, size, sample_weight)
    mean, std = (v if np.ndim(v) else np.full(size, v) for v in (mean, std))
    centre = read_column(mean, size, "mean", of="y_true")
    spread = read_non_negative(std, size, "std", of="y_true")
    error, spread = np.abs(values - centre[rows]), spread[rows]
    # Cap z at 40, where the normal tail has vanished, so that std may be zero.
    z = np.divide(error, spread, out=np.full_like(error, 40), where=error / 40 < spread)
    rest = (math.sqrt(2) * np.exp(-(z**2) / 2) - 1) / math.sqrt(math.pi)
    return float(weights @ (error * special.erf(z / math.sqrt(2)) + spread * rest))


def crps_quantiles(
    y_true: ArrayLike,
    values: ArrayLike,
    quantiles: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Compute the mean CRPS of any distributions, from their quantiles.

    The CRPS is twice the pinball loss, integrated over the levels. Each given level
    stands for those nearest to it, so spread them over all of (0, 1). With the levels
    ``(np.arange(m) + 0.5) / m`` and m sorted draws as the values, the result is exactly
    the CRPS of those draws.

    Parameters
    ----------
    y_true, sample_weight
        As in `crps_normal`.
    values : array-like of shape (n_samples, n_quantiles)
        As from ``predict_quantiles(X, quantiles)``.
    quantiles : array-like of shape (n_quantiles,)
        Their levels, increasing and strictly between 0 and 1.

    Returns
    -------
    score : float
        In the units of `y_true`. Lower is better.

    Examples
    --------
    >>> import numpy as np
    >>> from skspatial_models.metrics import crps_quantiles
    >>> levels = (np.arange(100) + 0.5) / 100
    >>> exponential = -np.log(1 - levels)
    >>> round(crps_quantiles([0.0], [exponential], levels), 3)
    0.5
    """
    levels = read_levels(quantiles)
    if not levels.size or np.any(np.diff(levels) <= 0):
        raise ValueError(f"quantiles must be increasing levels; got {quantiles!r}.")
    table = _read_matrix("values", values, len(levels))
    rows, truth, weights = _scored_rows(y_true, len(table), sample_weight, "values")
    widths = np.diff((levels[1:] + levels[:-1]) / 2, prepend=0, append=1)
    return float(weights @ quantile_scores(truth, table[rows], levels) @ widths)


def interval_score(
    y_true: ArrayLike,
    intervals: ArrayLike,
    coverage: float = 0.95,
    *,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Compute the mean interval score, which penalises both width and misses.

    It is the width, plus 2 / (1 − coverage) times any distance of a value from the
    interval. The true quantiles with equal tails have the lowest expected score.

    Parameters
    ----------
    y_true, sample_weight
        As in `crps_normal`.
    intervals : array-like of shape (n_samples, 2)
        As from ``predict_interval(X, coverage)``.
    coverage : float, default=0.95
        The nominal coverage of the intervals.

    Returns
    -------
    score : float
        In the units of `y_true`. Lower is better.

    Examples
    --------
    >>> from skspatial_models.metrics import interval_score
    >>> interval_score([1, 5], [[0, 2], [0, 4]], coverage=0.5)
    5.0
    """
    penalty = 2 / (1 - check_number("coverage", coverage, above=0, below=1))
    values, low, high, weights = _read_intervals(y_true, intervals, sample_weight)
    miss = np.abs(values - np.clip(values, low, high))
    return float(weights @ (high - low + penalty * miss))


def interval_coverage(
    y_true: ArrayLike, intervals: ArrayLike, *, sample_weight: ArrayLike | None = None
) -> float:
    """Compute the share of values that lie in their intervals, ends included.

    Parameters
    ----------
    y_true, intervals, sample_weight
        As in `interval_score`.

    Returns
    -------
    share : float
        It should be near the nominal coverage; higher is not better.

    Examples
    --------
    >>> from skspatial_models.metrics import interval_coverage
    >>> interval_coverage([1, 5], [[0, 2], [0, 4]])
    0.5
    """
    values, low, high, weights = _read_intervals(y_true, intervals, sample_weight)
    return float(np.average((low <= values) & (values <= high), weights=weights))


def quantile_scores(y: Array, values: Array, levels: Array) -> Array:
    """Twice the pinball loss of each row at each level."""
    errors = y[:, None] - values
    return 2 * errors * (levels - (errors < 0))


def _scored_rows(
    y: Any, n_rows: int, sample_weight: Any, of: str = "y_true"
) -> tuple[Mask, Array, Array]:
    rows, values, weights = read_measured(y, n_rows, sample_weight, of, "y_true")
    if not rows.any():
        raise ValueError("No row has both a true value and a weight above zero.")
    return rows, values, weights


def _read_matrix(name: str, given: Any, n_columns: int) -> Array:
    if (shape := np.shape(given))[1:] != (n_columns,):
        wanted = f"(n_samples, {n_columns})"
        raise ValueError(f"{name} must have the shape {wanted}; got {shape}.")
    return read_numbers(given, name)


def _read_intervals(y: Any, intervals: Any, sample_weight: Any) -> tuple[Array, ...]:
    low, high = _read_matrix("intervals", intervals, 2).T
    if (crossed := np.flatnonzero(low > high)).size:
        raise ValueError(f"The lower bound is above the upper at row {crossed[0]}.")
    rows, values, weights = _scored_rows(y, len(low), sample_weight, "intervals")
    return values, low[rows], high[rows], weights

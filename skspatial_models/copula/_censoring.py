"""A lower limit of `y`, and a regression and a margin for values censored there."""

import numpy as np
from scipy import special
from scipy.optimize import minimize

from .._numerics.linalg import detrend
from .._typing import Array, Mask

# Fewer ties at the bottom are the rounding of a variable that has no limit.
_LEAST_TIES = 3
_LEAST_TIED_SHARE = 0.02


def find_limit(y: Array) -> float | None:
    """The lowest value, if many rows but not all share it."""
    ties = np.count_nonzero(y == y.min())
    is_limit = max(_LEAST_TIES, _LEAST_TIED_SHARE * len(y)) <= ties < len(y)
    return float(y.min()) if is_limit else None


def kaplan_meier_sample(values: Array, censored: Mask) -> Array:
    """As many sorted values, spread as the Kaplan-Meier estimate of their distribution.

    A censored value is an upper bound. The mass below the lowest exact value cannot be
    located, and is put at the lowest bound (Efron's convention).
    """
    order = np.lexsort((~censored, values))
    values, exact, count = values[order], ~censored[order], len(values)
    ranks = np.arange(1, count + 1)
    # Passing down an exact value of rank j leaves (j − 1)/j of the probability.
    below = count * np.cumprod((1 - exact / ranks)[::-1])[::-1]
    reached = np.append(below, count)[np.append(True, exact)]
    # Without rounding, ranks that are whole numbers would not return their own values.
    whole = np.round(reached)
    reached = np.where(np.abs(reached - whole) < 1e-12 * count, whole, reached)
    return np.interp(ranks, reached, np.append(values[0], values[exact]))


def tobit_log_likelihood(design: Array, values: Array, censored: Mask) -> float:
    """The maximum, less a constant, for a regression with independent normal errors."""
    scale, n_exact = float(values.std()), np.count_nonzero(~censored)
    basis = np.linalg.qr(design)[0] * np.sqrt(len(values))
    # In slopes over σ and 1/σ the problem is convex (Olsen, 1978).
    table = np.column_stack([-basis, (values - values.mean()) / scale])

    def loss(x: Array) -> tuple[float, Array]:
        z = table @ x
        terms = np.where(censored, special.log_ndtr(z), -(z**2) / 2)
        hazards = np.exp(-(z**2) / 2 - terms) / np.sqrt(2 * np.pi)
        gradient = np.where(censored, hazards, -z) @ table
        gradient[-1] += n_exact / x[-1]
        return -terms.sum() - n_exact * np.log(x[-1]), -gradient

    start = np.append(np.zeros(basis.shape[1]), 1.0)
    bounds = [(None, None)] * basis.shape[1] + [(1e-6, 1e6)]
    best = minimize(loss, start, jac=True, bounds=bounds, tol=1e-13)
    return float(-best.fun - n_exact * np.log(scale))


def gehan_slopes(design: Array, values: Array, censored: Mask) -> Array:
    """Regression on the columns of `design`, none constant, for errors of any law.

    Gehan's rank estimator minimises Σ max(eᵢ − eⱼ, 0) over all residuals eⱼ and the
    exact eᵢ: the pairs whose order censoring does not hide. The loss is convex.
    """
    scale = float(np.ptp(values) and np.mean(values - values.min()))
    if not (design.shape[1] and scale) or censored.all():
        return np.zeros(design.shape[1])
    # Orthonormal columns and a unit scale make one tolerance suit all data.
    basis, triangle = np.linalg.qr(design - design.mean(axis=0))
    basis, values = basis * np.sqrt(len(values)), (values - values.min()) / scale
    # Smoothing over less than the slopes' standard error gives a unique optimum.
    width = float(np.median(values[~censored])) / np.sqrt(len(values))

    def loss(slopes: Array) -> tuple[float, Array]:
        value, gradient = _gehan_loss(values - basis @ slopes, ~censored, width)
        return value, -gradient @ basis

    start = detrend(basis, values)[1]
    best = minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-10}).x
    return np.linalg.lstsq(triangle, best, rcond=None)[0] * scale * np.sqrt(len(values))


def _gehan_loss(residuals: Array, exact: Mask, width: float) -> tuple[float, Array]:
    """The mean hinge, rounded off within ±`width`, and its gradient, by sorting."""
    higher, value, gradient = residuals[exact], 0.0, np.zeros(len(residuals))
    for sign in (1, -1):
        excess, squares = _sums_of_excess(higher + sign * width, residuals)
        value += sign * float(squares.sum())
        gradient[exact] += 2 * sign * excess
        gradient -= 2 * sign * _sums_of_excess(sign * width - residuals, -higher)[0]
    divisor = 4 * width * len(higher) * len(residuals)
    return value / divisor, gradient / divisor


def _sums_of_excess(points: Array, others: Array) -> tuple[Array, Array]:
    """For each point, Σ max(point − other, 0), and the sum of their squares."""
    others = np.sort(others)
    count = np.searchsorted(others, points)
    first, second = (np.append(0, np.cumsum(others**k))[count] for k in (1, 2))
    return count * points - first, count * points**2 - 2 * points * first + second

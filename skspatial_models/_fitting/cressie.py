"""Cressie's (1985) weighted least squares for a variogram, in space or space-time."""

from .._typing import Array
from .search import Evaluation


def cressie_criterion(
    observed: Array, model: Array, jacobian: Array, counts: Array, rescale: bool
) -> Evaluation:
    """Σ N (γ̂/γ − 1)² / 4, which the quarter puts on the scale of a log-likelihood.

    `jacobian` has the derivatives of γ, a row for each parameter. With `rescale`, the
    result is that of the best multiple of γ.
    """
    weights, ratios = counts / 4, observed / model
    scale = float(weights @ ratios**2 / (weights @ ratios)) if rescale else 1.0
    ratios /= scale
    slopes = -jacobian * (ratios / model)
    value, weighted = float(weights @ (ratios - 1) ** 2), 2 * weights * slopes
    return Evaluation(value, weighted @ (ratios - 1), weighted @ slopes.T, scale)

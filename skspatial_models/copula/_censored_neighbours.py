"""A target's distribution when some of its neighbours are only bounded.

There is no closed form, so the neighbours' Z are integrated out one after another along
fixed quasi-random paths: the method of Geweke, Hajivassiliou and Keane, and of Genz.
"""

from functools import cache

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._typing import Array, Mask
from ._folded_normal import GAUSSIAN_SHIFT
from ._mixture import N_COMPONENTS, FoldedMixture

N_PATHS = 512
_LEAST_PROBABILITY = 1e-300


@cache
def _uniforms(count: int, n_paths: int) -> Array:
    """Sobol's points, one row for each step, moved to the middles of their cells."""
    return qmc.Sobol(count, scramble=False).random(n_paths).T + 0.5 / n_paths


def mixture_over_paths(
    factor: Array,
    loadings: Array,
    std: Array,
    roots: Array,
    shift: float,
    censored: Mask,
    reflected: bool,
    n_paths: int = N_PATHS,
) -> FoldedMixture:
    """As `mixture_over_signs`, for neighbours in any order.

    The true root of a `censored` neighbour is below the one given, or if `reflected`
    above it. Paths have the most even weights when the exact neighbours come first.
    """
    n_targets, count = roots.shape
    white = np.empty((n_targets, count, n_paths))
    log_weights = np.zeros((n_targets, n_paths))
    for step, uniforms in enumerate(_uniforms(count, n_paths)):
        mean = shift + (factor[:, step, None, :step] @ white[:, :step])[:, 0]
        root, scale = roots[:, step, None], factor[:, step, step, None]
        for bounded in np.unique(censored[:, step]):
            rows = np.flatnonzero(censored[:, step] == bounded)
            high = (root[rows] - mean[rows]) / scale[rows]
            low = None
            if shift < GAUSSIAN_SHIFT:
                low = high - 2 * root[rows] / scale[rows]
            draw = (_outside if reflected else _between) if bounded else _at_an_end
            white[rows, step], log_likelihood = draw(low, high, uniforms)
            log_weights[rows] += log_likelihood
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    means = shift + (loadings[:, None] @ white)[:, 0]
    return FoldedMixture.merged(
        weights, means, std, count=min(N_COMPONENTS, n_paths // 4)
    )


# Each draws a standard normal given what is known of it, and returns the log likelihood
# of that knowledge too. `low` is None for the Gaussian copula.


def _at_an_end(low: Array | None, high: Array, uniforms: Array) -> tuple[Array, Array]:
    if low is None:
        return high, -(high**2) / 2
    upper, lower = -(high**2) / 2, -(low**2) / 2
    total = np.maximum(upper, lower) + np.log1p(np.exp(-np.abs(upper - lower)))
    return np.where(uniforms < np.exp(upper - total), high, low), total


def _between(low: Array | None, high: Array, uniforms: Array) -> tuple[Array, Array]:
    if low is None:
        mass = np.maximum(special.ndtr(high), _LEAST_PROBABILITY)
        return np.minimum(special.ndtri(uniforms * mass), high), np.log(mass)
    # Of the interval and its mirror image, the lower one does not cancel.
    mirrored = low + high > 0
    start = special.ndtr(np.minimum(low, -high))
    mass = np.maximum(special.ndtr(np.minimum(high, -low)) - start, _LEAST_PROBABILITY)
    drawn = special.ndtri(start + np.where(mirrored, 1 - uniforms, uniforms) * mass)
    return np.clip(np.where(mirrored, -drawn, drawn), low, high), np.log(mass)


def _outside(low: Array | None, high: Array, uniforms: Array) -> tuple[Array, Array]:
    below = 0.0 if low is None else special.ndtr(low)
    mass = np.maximum(below + special.ndtr(-high), _LEAST_PROBABILITY)
    is_below = uniforms * mass < below
    drawn = special.ndtri(np.where(is_below, uniforms, 1 - uniforms) * mass)
    return np.where(is_below, drawn, np.maximum(-drawn, high)), np.log(mass)

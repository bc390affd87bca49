"""The signs that squaring hid, weighed for a stack of neighbourhoods."""

import numpy as np

from .._typing import Array
from ._folded_normal import GAUSSIAN_SHIFT

_ENUMERATED_NEIGHBORS = 10
_BEAM_WIDTH = 64
_NEGLIGIBLE_WEIGHT = 1e-14


def n_patterns(n_neighbors: int, shift: float) -> int:
    """How many sign patterns are carried along."""
    if shift >= GAUSSIAN_SHIFT:
        return 1
    return 2**n_neighbors if n_neighbors <= _ENUMERATED_NEIGHBORS else _BEAM_WIDTH


def weigh_signs(
    factor: Array, loadings: Array, roots: Array, shift: float
) -> tuple[Array, Array]:
    """For each target and pattern, its weight and the mean of Z + a at the target.

    `factor` is the Cholesky factor of the neighbours' correlations, and `loadings`
    the row that the target adds to it. Neighbours join one at a time, each doubling the
    patterns, of which the heaviest go on. The farthest should come first, so that the
    signs that matter most are the last to be cut.
    """
    n_targets, n_neighbors = roots.shape
    width = n_patterns(n_neighbors, shift)
    signs = np.array([[1.0], [-1.0]])[: min(width, 2)]
    columns = np.concatenate([factor, loadings[:, None]], axis=1).T
    # Under each pattern, the means at the neighbours still to come and at the target.
    means = np.full((n_neighbors + 1, n_targets, 1), shift)
    surprise = np.zeros((n_targets, 1))
    first = np.arange(n_targets)[:, None]
    for step, column in enumerate(columns):
        news = signs * roots[:, step, None, None] - means[0, :, None]
        news /= column[step, :, None, None]
        surprise = (surprise[:, None] + news**2).reshape(n_targets, -1)
        news, count = news.reshape(surprise.shape), means.shape[-1]
        if surprise.shape[1] > width:
            kept = np.argpartition(surprise, width - 1, axis=1)[:, :width]
            flat = kept + surprise.shape[1] * first
            surprise, news = surprise.take(flat), news.take(flat)
            parents = (kept & (count - 1)) + count * first  # The count is a power of 2.
            means = means[1:].reshape(len(means) - 1, -1).take(parents, axis=1)
        else:
            means = np.tile(means[1:], len(signs))
        means += column[step + 1 :, :, None] * news
    weights = np.exp((surprise.min(axis=1, keepdims=True) - surprise) / 2)
    return _without_negligible(weights, means[0])


def _without_negligible(weights: Array, means: Array) -> tuple[Array, Array]:
    """Heaviest first; where a target needs fewer, its first mean fills in."""
    weights[weights < _NEGLIGIBLE_WEIGHT] = 0.0
    order = np.argsort(-weights, axis=1)[:, : np.count_nonzero(weights, axis=1).max()]
    weights, means = (np.take_along_axis(v, order, axis=1) for v in (weights, means))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights, np.where(weights > 0, means, means[:, :1])

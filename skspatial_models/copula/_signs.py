"""The distribution of a target's root, given the roots of its neighbours.

A root leaves the sign of Z + a unknown, so the result is a sum over sign patterns. With
censored neighbours there is no closed form, and their Z are integrated out along fixed
quasi-random paths: the method of Geweke, Hajivassiliou and Keane, and of Genz.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._gaussian.observations import RowCovariance
from .._numerics.linalg import cholesky, solve_lower, transpose
from .._numerics.sites import distinct_rows
from .._typing import Array, Indices, Mask
from ..covariance._support import Support
from ._folded_normal import GAUSSIAN_SHIFT, MIN_STD, N_COMPONENTS, FoldedMixture
from ._kernel import CopulaKernel

# Sign patterns are enumerated, then pooled by their means, then pruned by a beam.
_ENUMERATED_NEIGHBORS = 10
_SUMMED_NEIGHBORS = 20
_GROUP, _LARGEST_GROUP = 5, 8
_FAR_SHARE_OF_STD = 0.25
_BEAM_WIDTH = 4**_GROUP
_NEGLIGIBLE_WEIGHT = 1e-14
# Products of two factors above exp(−300) neither underflow nor slow the processor.
_LEAST_EXPONENT = -300.0

_N_PATHS = 512  # Exceedances then err by under 0.01 at nine targets in ten.
_LEAST_PROBABILITY = 1e-300


@dataclass(frozen=True, eq=False)
class LocalSystems:
    """Simple kriging of Z at a stack of targets, each from its own neighbours."""

    factor: Array  # The Cholesky factor of the neighbours' correlations.
    loadings: Array
    """The row that the target adds to it, whose diagonal entry is `std`."""
    std: Array
    roots: Array
    shift: float
    rows: Indices

    @classmethod
    def of(
        cls, link: RowCovariance[CopulaKernel], at: Array, near: Support, roots: Array
    ) -> "LocalSystems":
        cross = link(Support(at[:, None], np.full((len(at), 1), -1)), near)
        factor, _ = cholesky(link(near, near))
        loadings = solve_lower(factor, cross)
        variance = 1 + link.jitter - np.sum(loadings**2, axis=-1)
        std = np.sqrt(np.where(variance > 1e-14, variance, MIN_STD**2))
        return cls(factor, loadings[:, 0], std, roots, link.kernel.shift, near.sample)

    def __getitem__(self, rows: Mask | slice) -> "LocalSystems":
        arrays = {k: v[rows] for k, v in vars(self).items() if k != "shift"}
        return LocalSystems(**arrays, shift=self.shift)


def floats_needed(n_neighbors: int, shift: float, censored: bool, columns: int) -> int:
    """The largest array that a target needs, for so many `columns` of results."""
    paths = max(n_neighbors * _N_PATHS // 2, N_COMPONENTS * columns) if censored else 0
    least, columns = max(paths, n_neighbors**2), max(columns, 8)
    if shift >= GAUSSIAN_SHIFT:
        return max(least, columns)
    if n_neighbors <= _ENUMERATED_NEIGHBORS:
        return max(least, 2**n_neighbors * columns)
    patterns = _BEAM_WIDTH * n_neighbors // 4
    if n_neighbors <= _SUMMED_NEIGHBORS:
        patterns = max(2 ** (n_neighbors - _GROUP), _BEAM_WIDTH)
    return max(least, patterns, N_COMPONENTS * columns)


def mixture_over_signs(systems: LocalSystems) -> FoldedMixture:
    """For neighbours that are all exact, the farthest first."""
    count, std = systems.roots.shape[1], systems.std
    if systems.shift >= GAUSSIAN_SHIFT or count <= _ENUMERATED_NEIGHBORS:
        weights, means = _without_negligible(*_beam(systems))
        return FoldedMixture(weights, np.abs(means), std)
    if count > _SUMMED_NEIGHBORS:
        return FoldedMixture.merged(*_beam(systems), std)
    mixture, variance = _summed(systems, _GROUP)
    # Under a smooth link the far signs can move the mean by much of a deviation.
    for row in np.flatnonzero(variance > (_FAR_SHARE_OF_STD * std) ** 2):
        one, size = slice(row, row + 1), min(count // 2, _LARGEST_GROUP)
        mixture.put(one, _summed(systems[one], size)[0])
    return mixture


def _summed(systems: LocalSystems, size: int) -> tuple[FoldedMixture, Array]:
    """The mixture, and the part of its variance that stands in for the far signs."""
    weights, means, variance, lost = _group_sums(systems, size)
    if lost.any():  # Couplings so strong leave few patterns, which the beam finds.
        weights[lost], variance[lost] = 0.0, 0.0
        weights[lost, :_BEAM_WIDTH], means[lost, :_BEAM_WIDTH] = _beam(systems[lost])
    return FoldedMixture.merged(weights, means, systems.std, variance), variance


@cache
def _patterns(count: int) -> Array:
    return 1.0 - 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1)


def _group_sums(systems: LocalSystems, size: int) -> tuple[Array, Array, Array, Mask]:
    """The weight and the mean of Z + a for each pattern of the nearest signs.

    The log weight is quadratic in the signs. With i and j the patterns of two groups of
    `size`, and k that of the farther rest, the weight is therefore F[i, j] G[i, k]
    H[j, k], and a matrix product sums over k. Also returned are the variance that k
    adds to the mean, and the targets for which the product underflows.
    """
    shift, n_far = systems.shift, max(systems.roots.shape[1] - 2 * size, 0)
    # The weights depend on the near and far neighbours alone, so targets share them.
    is_near = np.arange(systems.roots.shape[1]) >= n_far
    order = np.argsort(systems.rows + is_near * (systems.rows.max() + 1), axis=1)
    kriging = solve_lower(systems.factor, systems.loadings[:, None], transposed=True)
    columns = systems.rows, systems.roots, kriging[:, 0] * systems.roots
    rows, roots, slopes = (np.take_along_axis(v, order, axis=1) for v in columns)
    _, first, shared = distinct_rows(np.hstack([rows, roots]))
    inverse = np.linalg.inv(systems.factor[first])
    inverse, roots = np.take_along_axis(inverse, order[first, None], 2), roots[first]
    precision = transpose(inverse) @ inverse
    coupling = -precision * roots[:, :, None] * roots[:, None]
    pull = shift * roots * precision.sum(axis=2)
    # The nearest signs change fastest, since pooling is slow on runs of close means.
    groups = slice(n_far, -size), slice(-size, None), slice(n_far)
    signs = [_patterns(roots[:, group].shape[1]) for group in groups]

    def linear(slopes: np.ndarray, g: int) -> Array:
        return (slopes[:, None, groups[g]] @ signs[g].T)[:, 0]

    def alone(g: int) -> Array:
        half = signs[g] @ coupling[:, groups[g], groups[g]] / 2
        return linear(pull, g) + np.einsum("tpn,pn->tp", half, signs[g])

    def between(g: int, h: int) -> Array:
        return signs[g] @ coupling[:, groups[g], groups[h]] @ signs[h].T

    half_of_far, factors, scales = alone(2)[:, :, None] / 2, [], []
    for g in range(2):
        exponent = between(2, g) + half_of_far
        largest = exponent.max(axis=1)
        exponent -= largest[:, None]
        factors.append(np.exp(np.maximum(exponent, _LEAST_EXPONENT, out=exponent)))
        scales.append(alone(g) + largest)
    exponent = between(0, 1) + scales[0][:, :, None] + scales[1][:, None]
    exponent -= exponent.max(axis=(1, 2), keepdims=True)
    near = np.exp(np.maximum(exponent, _LEAST_EXPONENT, out=exponent))
    left, right = factors
    total = transpose(left) @ right
    far_weights = np.einsum("tkj,tkj->tk", right, left @ near)[shared]
    one, two, far = (linear(slopes, g) for g in range(3))
    means = transpose(left[shared] * far[:, :, None]) @ right[shared] / total[shared]
    weights, mass = (near * total)[shared], far_weights.sum(axis=1)
    square = np.einsum("tk,tk->t", far_weights, far**2)
    square -= np.einsum("tij,tij->t", weights, means**2)
    means += (shift * (1 - kriging.sum(axis=2)) + one)[:, :, None] + two[:, None]
    weights, means = weights.reshape(len(mass), -1), means.reshape(len(mass), -1)
    variance = np.maximum(square / mass, 0.0)[:, None]
    return weights, means, variance, np.log(mass) < _LEAST_EXPONENT + 40


def _beam(systems: LocalSystems) -> tuple[Array, Array]:
    """For each target and pattern, its weight and the mean of Z + a at the target.

    Each neighbour in turn doubles the sign patterns, and the heaviest are kept. The
    signs that matter most come last, so are the last to be pruned.
    """
    roots, shift = systems.roots, systems.shift
    n_targets, n_neighbors = roots.shape
    width = 1 if shift >= GAUSSIAN_SHIFT else _BEAM_WIDTH
    signs = np.array([[1.0], [-1.0]])[: min(width, 2)]
    columns = np.concatenate([systems.factor, systems.loadings[:, None]], axis=1).T
    # Under each pattern, the means at the neighbours still to come and at the target.
    means = np.full((n_neighbors + 1, n_targets, 1), shift)
    chi2 = np.zeros((n_targets, 1))
    first = np.arange(n_targets)[:, None]
    for step, column in enumerate(columns):
        white = signs * roots[:, step, None, None] - means[0, :, None]
        white /= column[step, :, None, None]
        chi2 = (chi2[:, None] + white**2).reshape(n_targets, -1)
        white, count = white.reshape(chi2.shape), means.shape[-1]
        if chi2.shape[1] > width:
            kept = np.argpartition(chi2, width - 1, axis=1)[:, :width]
            flat = kept + chi2.shape[1] * first
            chi2, white = chi2.take(flat), white.take(flat)
            parents = (kept & (count - 1)) + count * first  # The count is a power of 2.
            means = means[1:].reshape(len(means) - 1, -1).take(parents, axis=1)
        else:
            means = np.tile(means[1:], len(signs))
        means += column[step + 1 :, :, None] * white
    weights = np.exp((chi2.min(axis=1, keepdims=True) - chi2) / 2)
    return weights, means[0]


def _without_negligible(weights: Array, means: Array) -> tuple[Array, Array]:
    """Heaviest first; rows with fewer patterns are padded with their first mean."""
    weights[weights < _NEGLIGIBLE_WEIGHT] = 0.0
    order = np.argsort(-weights, axis=1)[:, : np.count_nonzero(weights, axis=1).max()]
    weights, means = (np.take_along_axis(v, order, axis=1) for v in (weights, means))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights, np.where(weights > 0, means, means[:, :1])


@cache
def _uniforms(count: int, n_paths: int) -> Array:
    """Sobol's points, one row for each step, moved to the middles of their cells."""
    return qmc.Sobol(count, scramble=False).random(n_paths).T + 0.5 / n_paths


def mixture_over_paths(
    systems: LocalSystems, censored: Mask, reflected: bool, n_paths: int = _N_PATHS
) -> FoldedMixture:
    """As `mixture_over_signs`, for neighbours in any order.

    The true root of a `censored` neighbour is below the one given, or if `reflected`
    above it. Paths have the most even weights when the exact neighbours come first.
    """
    factor, roots, shift = systems.factor, systems.roots, systems.shift
    (n_targets, count), is_gaussian = roots.shape, shift >= GAUSSIAN_SHIFT
    white = np.empty((n_targets, count, n_paths))
    log_weights = np.zeros((n_targets, n_paths))
    for step, uniforms in enumerate(_uniforms(count, n_paths)):
        mean = shift + (factor[:, step, None, :step] @ white[:, :step])[:, 0]
        root, scale = roots[:, step, None], factor[:, step, step, None]
        for bounded in np.unique(censored[:, step]):
            rows = np.flatnonzero(censored[:, step] == bounded)
            high = (root[rows] - mean[rows]) / scale[rows]
            low = None if is_gaussian else high - 2 * root[rows] / scale[rows]
            draw = (_outside if reflected else _between) if bounded else _at_an_end
            white[rows, step], log_likelihood = draw(low, high, uniforms)
            log_weights[rows] += log_likelihood
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    means = shift + (systems.loadings[:, None] @ white)[:, 0]
    n_components = min(N_COMPONENTS, n_paths // 4)
    return FoldedMixture.merged(weights, means, systems.std, count=n_components)


# Each draws a standard normal that is at, between or outside `low` and `high`, and also
# returns the log likelihood of that event. `low` is None for the Gaussian copula.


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

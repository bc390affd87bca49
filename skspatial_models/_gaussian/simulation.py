"""Unconditional Gaussian simulation: Cholesky, sequential, or circulant embedding."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import spsolve_triangular

from .._numerics.linalg import cholesky
from .._numerics.parallel import Workers
from .._typing import Array
from ..covariance import Covariance
from ..covariance._kernel import NO_VARIANCE
from ..covariance._support import Support
from .conditioning_sets import ConditioningSets, VecchiaBudget
from .neighbours import search_space
from .observations import Observations, RowCovariance

DENSE_SITES = 5000
_SEQUENTIAL_NEIGHBORS = 40
_SITES_AT_ONCE = 50_000
_MAX_EMBEDDING_CELLS = 2**24


def draw_field(
    covariance: RowCovariance,
    rows: Support,
    n_draws: int,
    rng: np.random.Generator,
    workers: Workers,
    guide: int | None = None,
) -> Array:
    """One column for each draw: exact up to `DENSE_SITES`, sequential beyond."""
    kernel = covariance.kernel.made_definite_on(rows.all_points)
    covariance = replace(covariance, kernel=kernel)
    normals = rng.standard_normal((len(rows), n_draws))
    if kernel.n_variables == 1 and not any(kernel.partial_sills):
        variance = covariance(rows[:, None], rows[:, None])[:, 0]
        return np.sqrt(variance * (variance > NO_VARIANCE)) * normals
    if len(rows) <= DENSE_SITES:
        return cholesky(covariance.lower(rows)).factor @ normals
    return draw_in_sequence(covariance, rows, normals, workers, guide)


def draw_in_sequence(
    covariance: RowCovariance,
    support: Support,
    normals: Array,
    workers: Workers,
    guide: int | None = None,
    batch_size: int = _SITES_AT_ONCE,
) -> Array:
    """Each row given its nearest earlier ones, as in Vecchia's approximation."""
    rows, kernel = Observations.of(support, np.zeros(len(support))), covariance.kernel
    points = search_space(kernel, rows.points, guide)
    # Sparsely sampled variables go first, so that their far-apart sites are neighbours.
    variables = sorted(rows.by_variable(kernel.n_variables), key=len)
    budget = VecchiaBudget(_SEQUENTIAL_NEIGHBORS * min(2, len(variables)))
    sets = ConditioningSets.by_variable(points, rows.design, variables, budget, workers)
    field, tops = np.zeros_like(normals), range(0, len(sets), batch_size)
    for top in workers.track(tops, len(tops), "Simulating"):
        run = slice(top, top + batch_size)
        current = sets.index[run, -1]
        operator = sets[run].operator(covariance, rows, workers.for_steps)
        block, rhs = operator[:, current], normals[run] - operator @ field
        # Rebuilding picks the 32-bit indices that the sparse solver requires.
        lower = csr_matrix((block.data, block.indices, block.indptr))
        field[current] = spsolve_triangular(lower, rhs).reshape(rhs.shape)
    return field


def draw_grid(
    model: Covariance,
    shape: tuple[int, ...],
    step: float,
    n_draws: int,
    rng: np.random.Generator,
) -> Array | None:
    """Exact draws on a grid, in C order, by circulant embedding.

    Returns None if no embedding of a workable size is positive semi-definite.
    """
    sizes = [fft.next_fast_len(2 * count) for count in shape]
    while (spectrum := _valid_spectrum(model, sizes, step)) is None:
        sizes = [2 * size for size in sizes]
        if math.prod(sizes) > _MAX_EMBEDDING_CELLS:
            return None
    amplitude = np.sqrt(np.maximum(spectrum, 0.0) / spectrum.size)
    corner = tuple(map(slice, shape))
    draws: list[Array] = []
    while len(draws) < n_draws:
        real, imaginary = rng.standard_normal((2, *spectrum.shape))
        pair = fft.fftn(amplitude * (real + 1j * imaginary))[corner].ravel()
        draws += [pair.real, pair.imag]
    return np.column_stack(draws[:n_draws])


def _valid_spectrum(model: Covariance, sizes: list[int], step: float) -> Array | None:
    axes = [fft.fftfreq(size) * size * step for size in sizes]
    lags = np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1)
    row = model._matrix(lags.reshape(-1, len(sizes)), np.zeros((1, len(sizes))))
    spectrum = fft.fftn(row.reshape(sizes)).real
    # This ratio bounds the error, relative to the sill, of clipping at zero.
    return spectrum if -spectrum[spectrum < 0].sum() <= 1e-8 * spectrum.sum() else None

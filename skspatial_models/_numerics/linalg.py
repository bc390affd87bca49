"""Jittered Cholesky, triangular solves and Gram-Schmidt, for a matrix or a stack.

Vectors lie along the last axis throughout, so that a stack of right-hand sides is
contiguous and reaches LAPACK without a copy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from .._typing import Array, Mask
from .blas import solve_each, solve_rows

# A squared pivot below this share of its diagonal entry is mostly rounding error.
_SMALLEST_PIVOT = 1e-12
# Past this many vectors, a call of BLAS for each matrix of a stack is quicker.
_MOST_SUBSTITUTED = 16
_FEWEST_INTERLEAVED, _LARGEST_INTERLEAVED = 256, 40
_FEW_TERMS = 10_000  # Too few to pay for building a sparse matrix.
_JITTERS = (0.0, *(10.0**power for power in range(-12, -1)))


class Factored(NamedTuple):
    factor: Array
    jitter: float


def empty_stack(n_matrices: int, size: int) -> Array:
    """Many small matrices are interleaved: one entry of them all is then contiguous.

    Arithmetic across such a stack is quicker than a call of LAPACK for each matrix.
    """
    interleave = n_matrices >= _FEWEST_INTERLEAVED and size <= _LARGEST_INTERLEAVED
    return np.empty((n_matrices, size, size), order="F" if interleave else "C")


def _is_interleaved(stack: Array) -> bool:
    return stack.flags.f_contiguous and len(stack) >= _FEWEST_INTERLEAVED


def _cholesky_across(stack: Array) -> Array:
    """A column at a time. A matrix that is not positive definite gets NaN."""
    matrices, factors = stack.T, np.zeros(stack.shape[::-1])
    with np.errstate(all="ignore"):
        for j in range(len(factors)):
            column = factors[j, j:]
            np.einsum("kib,kb->ib", factors[:j, j:], factors[:j, j], out=column)
            np.subtract(matrices[j, j:], column, out=column)
            column *= 1 / np.sqrt(column[0])
    return factors.T


def cholesky(matrix: Array) -> Factored:
    """Lower factors, and the largest relative jitter that any of them needed.

    Only the lower triangle is read. Each matrix of a stack gets its own smallest
    sufficient jitter, so that none depends on the others.
    """
    if matrix.ndim == 2:
        return _jittered_cholesky(matrix)
    try:
        plain = _cholesky_across if _is_interleaved(matrix) else np.linalg.cholesky
        factors = plain(matrix)
        unsound = np.flatnonzero(~_has_sound_pivots(factors, matrix))
    except np.linalg.LinAlgError:
        factors, unsound = np.empty_like(matrix), np.arange(len(matrix))
    largest = 0.0
    for which in unsound:
        factors[which], jitter = _jittered_cholesky(matrix[which])
        largest = max(largest, jitter)
    return Factored(factors, largest)


def _jittered_cholesky(matrix: Array) -> Factored:
    work = np.empty(matrix.shape)
    for jitter in _JITTERS:
        work[:] = matrix
        np.fill_diagonal(work, diagonal(matrix) * (1 + jitter))
        # LAPACK sees the transpose, whose upper factor is our lower one.
        upper, failed = lapack.dpotrf(work.T, lower=False, overwrite_a=True)
        if not failed and _has_sound_pivots(upper, matrix):
            return Factored(upper.T, jitter)
    raise np.linalg.LinAlgError("The covariance matrix is not positive definite.")


def _has_sound_pivots(factor: Array, matrix: Array) -> Mask:
    return np.all(diagonal(factor) ** 2 > _SMALLEST_PIVOT * diagonal(matrix), axis=-1)


def diagonal(matrix: Array) -> Array:
    return np.diagonal(matrix, axis1=-2, axis2=-1)


def log_det(factor: Array) -> float:
    """log|LL'|."""
    return 2 * float(np.log(diagonal(factor)).sum())


def add_to_diagonal(matrix: Array, values: np.ndarray | float) -> None:
    np.einsum("...ii->...i", matrix)[...] += values


def transpose(matrix: Array) -> Array:
    return np.swapaxes(matrix, -1, -2)


def solve_lower(factor: Array, vectors: Array, *, transposed: bool = False) -> Array:
    """Apply L⁻¹, or its transpose, to vectors along the last axis.

    One factor serves vectors of any shape; a stack ``(b, n, n)`` takes ``(b, q, n)``.
    """
    if not vectors.size:
        return np.zeros(vectors.shape)
    size = factor.shape[-1]
    if factor.ndim == 2:
        solved = solve_rows(factor, vectors.reshape(-1, size), transposed)
        return solved.reshape(vectors.shape)
    if len(factor) < size or vectors.shape[1] > _MOST_SUBSTITUTED:
        return solve_each(factor, vectors, transposed)
    # NumPy has no stacked triangular solve, so substitute across the stack at once.
    matrix = transpose(factor) if transposed else factor
    solved = vectors.astype(np.float64, "F" if _is_interleaved(factor) else "C")
    for row in reversed(range(size)) if transposed else range(size):
        known = slice(row + 1, size) if transposed else slice(row)
        entry = solved[..., row]
        entry -= np.einsum("bqk,bk->bq", solved[..., known], matrix[:, row, known])
        entry /= matrix[:, row, row, None]
    return solved


def last_row_of_inverse(factors: Array) -> Array:
    """The last row of L⁻¹ for each L of a stack, in the shape ``(b, 1, n)``."""
    last = np.zeros((len(factors), 1, factors.shape[-1]))
    last[..., -1] = 1.0
    return solve_lower(factors, last, transposed=True)


def inverse_lower_triangle(factor: Array, rows: Array) -> Array:
    """The lower triangle of (LL')⁻¹ − rows'rows, with zeros above it."""
    upper = lapack.dpotri(factor.T, lower=False)[0]
    if len(rows):
        upper = blas.dsyrk(-1.0, rows.T, 1.0, upper, overwrite_c=True)
    return upper.T


def orthonormalise(vectors: Array, tolerance: float) -> tuple[Array, Array, Mask]:
    """Gram-Schmidt on ``(..., p, n)`` vectors, skipping linearly dependent ones.

    Returns the basis, the lower factor with ``vectors = factor @ basis``, and which
    vectors were kept. A skipped one has a zero basis vector and a unit pivot. Unlike
    pivoted QR this keeps the earlier of two collinear terms, and works on stacks.
    """
    basis = np.array(vectors, dtype=np.float64)
    factor = np.zeros((*basis.shape[:-1], basis.shape[-2]))
    kept = np.zeros(basis.shape[:-1], dtype=bool)
    if not basis.any():
        return basis, factor + np.eye(basis.shape[-2]), kept
    if basis.ndim == 2 and _MOST_SUBSTITUTED < len(basis) <= basis.shape[1]:
        columns, upper = np.linalg.qr(basis.T)
        pivots = diagonal(upper)
        if np.all(np.abs(pivots) > tolerance * np.linalg.norm(basis, axis=1)):
            return (columns * np.sign(pivots)).T, upper.T * np.sign(pivots), ~kept
    for term in range(basis.shape[-2]):
        vector, earlier = basis[..., term, :], basis[..., :term, :]
        length = np.linalg.norm(vector, axis=-1)
        for _ in range(2 if term else 0):  # The second pass removes rounding error.
            overlap = np.einsum("...pn,...n->...p", earlier, vector)
            vector -= np.einsum("...pn,...p->...n", earlier, overlap)
            factor[..., term, :term] += overlap
        remainder = np.linalg.norm(vector, axis=-1)
        kept[..., term] = remainder > tolerance * length
        factor[..., term, term] = np.where(kept[..., term], remainder, 1.0)
        vector *= (kept[..., term] / factor[..., term, term])[..., None]
    return basis, factor, kept


def sums_by_slot(slots: np.ndarray, terms: Sequence[Array], n_slots: int) -> Array:
    """As `numpy.bincount` of each row of each term, but faster and without the GIL."""
    if len(slots) == 1 and slots.size < _FEW_TERMS:
        return np.array([[np.bincount(slots[0], t.ravel(), n_slots)] for t in terms])
    # A sparse row adds up the entries that share a column when it is made dense.
    ends = slots.shape[1] * np.arange(len(slots) + 1, dtype=slots.dtype)
    rows = csr_array((terms[0].ravel(), slots.ravel(), ends), (len(slots), n_slots))
    sums = np.empty((len(terms), *rows.shape))
    for total, term in zip(sums, terms, strict=True):
        rows.data = term.ravel()
        total[:] = rows.toarray()
    return sums


def detrend(design: Array, values: Array) -> tuple[Array, Array]:
    """Ordinary least-squares residuals and coefficients."""
    coef = np.linalg.lstsq(design, values, rcond=None)[0]
    return values - design @ coef, coef

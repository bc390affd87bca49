"""Leave-one-out prediction of each observed cell, from the sparse precision matrix."""

from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from .._numerics.parallel import Workers
from .._typing import Array, Indices, Mask
from ._gaps import Gaps, GapSolver, offsets_within
from ._operator import Operator, precisions, transposed_product


def leave_one_out(
    operator: Operator, filled: Array, observed: Mask, cells: Indices, workers: Workers
) -> tuple[Array, Array]:
    """Means, and variances in units of σ².

    With P the precision of the observed cells, they are y − (Py)/diag P and 1/diag P.
    Py is B'B times the filled lattice. P is the Schur complement of the gaps in B'B, so
    diag P needs the covariances of the gaps at up to twice `operator.reach`.
    """
    down, across = operator.reach
    solver = GapSolver(Gaps(observed, (2 * down, 2 * across)), operator)
    covariances: dict[tuple[int, int], Array] = {}
    for offset, span, first, _ in solver.gaps.pairs():
        covariances[offset] = np.zeros(len(solver.gaps))
        covariances[offset][first] = solver.covariances[span]
    innovations = operator.apply(filled)
    job = partial(_chunk, operator, solver.gaps, covariances, innovations, cells)
    parts = workers.slices(cells.shape[1], len(offsets_within(operator.reach)))
    weighted, precision = np.hstack(workers.map(job, parts, "Leaving out"))
    return filled[tuple(cells)] - weighted / precision, 1 / precision


def _chunk(
    operator: Operator,
    gaps: Gaps,
    covariances: dict[tuple[int, int], Array],
    innovations: Array,
    cells: Indices,
    part: slice,
) -> Array:
    """Py and diag P for one part of the cells."""
    cells = cells[:, part]
    columns = operator.columns(cells, gaps.shape)
    diagonal = precisions(columns, columns, (0, 0))
    near = []
    for offset in offsets_within(operator.reach):
        gap_index, links = gaps.index_at(cells, offset), np.zeros(len(diagonal))
        if (beside := np.flatnonzero(gap_index >= 0)).size:
            gap_columns = operator.columns(gaps.cells[:, gap_index[beside]], gaps.shape)
            links[beside] = precisions(columns[..., beside], gap_columns, offset)
            near.append((offset, gap_index, links))
    precision = diagonal.copy()
    for (a, gap_index, one), (b, _, other) in combinations_with_replacement(near, 2):
        shared = covariances[b[0] - a[0], b[1] - a[1]][gap_index]
        precision -= (1 if a == b else 2) * one * shared * other
    weighted = transposed_product(columns, cells, innovations)
    return np.array([weighted, np.maximum(precision, 1e-14 * diagonal)])

"""Each observed cell given all the others."""

import itertools
from functools import partial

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
    Py is B'B times the filled lattice, and diag P is that of B'B less what the gaps
    nearby take away, which needs their covariances at twice the usual reach.
    """
    down, across = operator.reach
    solver = GapSolver(Gaps(observed, (2 * down, 2 * across)), operator)
    covariances: dict[tuple[int, int], Array] = {}
    for offset, span, first, _ in solver.gaps.pairs():
        covariances[offset] = np.zeros(len(solver.gaps))
        covariances[offset][first] = solver.covariances[span]
    job = partial(
        _chunk, operator, solver.gaps, covariances, operator.apply(filled), cells
    )
    parts = workers.slices(cells.shape[1], len(offsets_within(operator.reach)))
    pull, precision = np.hstack(workers.map(job, parts, "Leaving out"))
    return filled[tuple(cells)] - pull / precision, 1 / precision


def _chunk(
    operator: Operator,
    gaps: Gaps,
    covariances: dict[tuple[int, int], Array],
    innovations: Array,
    cells: Indices,
    part: slice,
) -> Array:
    cells = cells[:, part]
    columns = operator.columns(cells, gaps.shape)
    whole = precisions(columns, columns, (0, 0))
    near = []
    for offset in offsets_within(operator.reach):
        numbers, links = gaps.numbers_at(cells, offset), np.zeros(len(whole))
        if (beside := np.flatnonzero(numbers >= 0)).size:
            theirs = operator.columns(gaps.cells[:, numbers[beside]], gaps.shape)
            links[beside] = precisions(columns[..., beside], theirs, offset)
            near.append((offset, numbers, links))
    precision = whole.copy()
    for (a, numbers, one), (b, _, other) in itertools.combinations_with_replacement(
        near, 2
    ):
        shared = covariances[b[0] - a[0], b[1] - a[1]][numbers]
        precision -= (1 if a == b else 2) * one * shared * other
    pull = transposed_product(columns, cells, innovations)
    return np.array([pull, np.maximum(precision, 1e-14 * whole)])

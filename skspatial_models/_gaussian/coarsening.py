"""Too many rows for one system, as the means of small cells of them."""

from dataclasses import replace

import numpy as np

from .._numerics.linalg import diagonal
from .._numerics.sites import distinct_rows, spatial_order
from .._typing import Indices
from .observations import Observations, RowCovariance

_NODES = 4  # The cost grows with the square of this.


def coarsened(
    data: Observations, covariance: RowCovariance, n_cells: int
) -> Observations:
    """About `n_cells` means of neighbouring rows, which inform a wide block as well.

    Their covariances are taken at a few of each cell's sites. What that misses of the
    cell's mean is counted as noise.
    """
    index = _cells(data, -(-len(data) // n_cells))
    counts = np.sum(index >= 0, axis=1)
    shares, members = (index >= 0) / counts[:, None], data.take(index)
    n_nodes = min(_NODES, index.shape[1])
    places = (counts[:, None] * (np.arange(n_nodes) + 0.5) / n_nodes).astype(np.intp)
    nodes = data.take(np.take_along_axis(index, places, axis=1))
    within = covariance.kernel(nodes, nodes)
    semivariance = diagonal(within).mean(axis=1) - within.mean(axis=(1, 2))
    missed = semivariance / (n_nodes - 1) * np.maximum(1 - n_nodes / counts, 0.0)
    scale = 1.0 if members.nugget_scale is None else members.nugget_scale
    return replace(
        members[:, 0],
        sample=-1 - members.sample[:, 0],  # No target is one of these samples.
        design=np.einsum("ck,ckp->cp", shares, members.design),
        values=np.sum(shares * members.values, axis=1),
        noise=np.sum(shares**2 * members.noise, axis=1) + missed,
        nugget_scale=np.sum(shares**2 * scale, axis=1),
        nodes=nodes.points,
        weights=np.full(places.shape, 1 / n_nodes),
    )


def _cells(data: Observations, size: int) -> Indices:
    """The rows of each cell, padded with -1.

    A cell's samples all have the same variables, so that its means share a nugget.
    """
    variable = np.zeros(len(data)) if data.variable is None else data.variable
    sample = np.unique(data.sample, return_inverse=True)[1]
    measured = np.bincount(sample, 2.0**variable)[sample]
    kind = distinct_rows(np.column_stack([measured, variable]))[2]
    cells = []
    for rows in (np.flatnonzero(kind == each) for each in range(kind.max() + 1)):
        rows = rows[np.argsort(sample[rows])]
        rows = rows[spatial_order(data.points[rows])]
        cells.append(np.append(rows, np.full(-len(rows) % size, -1)).reshape(-1, size))
    return np.vstack(cells)

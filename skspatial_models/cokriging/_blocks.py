"""Block co-kriging, with any secondary values that were measured at the centre."""

from functools import partial

import numpy as np

from .._gaussian.observations import Targets
from .._inputs.columns import Inputs
from .._numerics.linalg import diagonal
from .._numerics.parallel import Workers
from .._typing import Array, Indices
from ..kriging._blocks import Blocks
from ._predictor import NEGLIGIBLE_VARIANCE, CoKrigingPredictor, Query


def block_moments(
    predictor: CoKrigingPredictor, inputs: Inputs, blocks: Blocks, workers: Workers
) -> tuple[Array, Array]:
    """Mean and deviation of the primary's average over a block around each row."""
    query = predictor.query(inputs)
    job = partial(_moments_of, predictor, query, blocks)
    centres, size = predictor.groups(query)[:, 0], len(blocks) + len(query.variables)
    mean, variance = predictor.posterior.map_chunks(job, centres, workers, size).T
    return mean, np.sqrt(np.maximum(variance, 0.0))


def _moments_of(
    predictor: CoKrigingPredictor, every: Query, blocks: Blocks, part: Indices
) -> Array:
    query, n_nodes, kernel = every[part], len(blocks), predictor.posterior.kernel
    nodes, weights = blocks.around(query.inputs)
    rows = len(predictor.solved) + len(every.rows) + np.arange(weights.size)
    mean, covariance = predictor.posterior.joint(_groups(predictor, query, nodes, rows))
    least = NEGLIGIBLE_VARIANCE * kernel.variances[query.variables[1:]]
    for j, values in enumerate(query.values.T[1:], start=n_nodes):
        variance = covariance[:, j, j]
        informative = ~np.isnan(values) & (variance > least[j - n_nodes])
        gain = covariance[:, :, j] / np.where(informative, variance, np.inf)[:, None]
        mean = mean + gain * np.nan_to_num(values - mean[:, j])[:, None]
        covariance -= gain[:, :, None] * covariance[:, None, j]
    covariance = covariance[:, :n_nodes, :n_nodes]
    normal = predictor.normal(mean[:, :n_nodes], np.maximum(diagonal(covariance), 0.0))
    # The nugget raises a transformed mean, but averages out of a block's variance.
    covariance -= kernel.nugget[0, 0] * np.eye(n_nodes)
    covariance *= predictor.mean_model.units[0] ** 2
    return np.column_stack(normal.block_moments(covariance, weights))


def _groups(
    predictor: CoKrigingPredictor, query: Query, nodes: Inputs, rows: Indices
) -> Targets:
    """For each block: the primary at its nodes, then the secondaries at its centre."""
    shape = nodes.points.shape[:2]
    flat = nodes[tuple(np.indices(shape).reshape(2, -1))]
    inside = predictor.mean_model.groups(flat, rows, [0])
    inside = inside[np.arange(len(rows)).reshape(shape), 0]
    centre = predictor.groups(query)[:, 1:]
    fields = zip(vars(inside).values(), vars(centre).values(), strict=True)
    return Targets(*(np.concatenate(pair, axis=1) for pair in fields))

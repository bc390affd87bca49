"""The weights and Lagrange multipliers behind one prediction."""

from typing import Any

import numpy as np

from .._inputs.columns import Inputs
from .._numerics.parallel import Workers
from .._typing import Array
from ._predictor import CoKrigingPredictor


def explain(
    predictor: CoKrigingPredictor, target: Inputs, origin: Array
) -> dict[str, Any]:
    """In the variables' own units, for one target."""
    query = predictor.query(target)
    posterior, mean_model, groups = (
        predictor.posterior,
        predictor.mean_model,
        predictor.groups(query),
    )
    problem = posterior.pose(groups)
    contrast = predictor.contrast(query, posterior.moments(problem, groups)[1])[0][0]
    index = (
        np.arange(len(posterior.data)) if problem.index is None else problem.index[0]
    )
    weights = contrast @ problem.weights()[0][0]
    weights, used = weights[index >= 0], posterior.data[index[index >= 0]]

    # The system is Kλ + Fμ = c, so what the weights leave of c is a trend.
    left = np.zeros(len(used))
    if len(used):
        left += contrast @ posterior.kernel(groups[0], used)
        left -= weights @ posterior.kernel(used, used)
    multipliers = np.linalg.lstsq(used.design, left, rcond=None)[0]
    multipliers = mean_model.units[0] * mean_model.in_user_units(multipliers, origin)

    table, own = np.zeros(predictor.solved.table.shape), np.zeros(len(mean_model.units))
    table.ravel()[used.sample] = weights
    own[query.variables[1:]] = -contrast[1:]
    table, own = (
        part * mean_model.units[0] / mean_model.units for part in (table, own)
    )
    predicted = predictor.distribution(target, Workers()).mean[0]
    offset = predicted - np.nansum(table * mean_model.latent(predictor.solved.table))
    offset -= np.nansum(
        own * mean_model.latent(np.insert(query.inputs.secondaries, 0, np.nan, 1))
    )
    return {
        "weights": _on_given_rows(predictor, table)[predictor.positions],
        "target_weights": own,
        "offset": offset,
        "multipliers": multipliers[:1] if mean_model.one_trend else multipliers,
    }


def _on_given_rows(predictor: CoKrigingPredictor, weights: Array) -> Array:
    """Rows that were averaged share their site's weight."""
    if predictor.solved is predictor.training:
        return weights
    site, seen = predictor.training.site, ~np.isnan(predictor.training.table)
    counts = np.zeros(weights.shape)
    np.add.at(counts, site, seen)
    return seen * (weights / np.maximum(counts, 1))[site]

"""The weights and Lagrange multipliers behind one prediction."""

from typing import Any

import numpy as np

from .._numerics.parallel import Workers
from .._typing import Array
from ._predictor import CoKrigingPredictor, Query


def explain(model: CoKrigingPredictor, query: Query, origin: Array) -> dict[str, Any]:
    """In the variables' own units, for a query of one target."""
    posterior, scale, groups = model.posterior, model.scale, model.groups(query)
    problem = posterior.pose(groups)
    contrast = model.contrast(query, posterior.moments(problem, groups)[1])[0][0]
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
    multipliers = scale.units[0] * scale.in_user_units(multipliers, origin)

    table, own = np.zeros(model.solved.table.shape), np.zeros(len(scale.units))
    table.ravel()[used.sample] = weights
    own[query.variables[1:]] = -contrast[1:]
    table, own = (part * scale.units[0] / scale.units for part in (table, own))
    law = model.law(query, Workers(), mean_only=False)
    offset = law.mean[0] - np.nansum(table * scale.latent(model.solved.table))
    offset -= np.nansum(
        own * scale.latent(np.insert(query.inputs.secondaries, 0, np.nan, 1))
    )
    return {
        "weights": _on_given_rows(model, table)[model.positions],
        "target_weights": own,
        "offset": offset,
        "multipliers": multipliers[:1] if scale.one_trend else multipliers,
    }


def _on_given_rows(model: CoKrigingPredictor, weights: Array) -> Array:
    """Rows that were averaged share their site's weight."""
    if model.solved is model.training:
        return weights
    site, seen = model.training.site, ~np.isnan(model.training.table)
    counts = np.zeros(weights.shape)
    np.add.at(counts, site, seen)
    return seen * (weights / np.maximum(counts, 1))[site]

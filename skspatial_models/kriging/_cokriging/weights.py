"""The weights and Lagrange multipliers behind one prediction."""

import numpy as np

from ..._core.types import Array
from .model import CoModel, Query


def explain(model: CoModel, query: Query, origin: Array) -> dict[str, Array]:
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
    left = (contrast @ problem.cross[0])[index >= 0]
    if len(used):
        left -= weights @ posterior.kernel(used, used)
    multipliers = np.linalg.lstsq(used.design, left, rcond=None)[0]
    multipliers = scale.units[0] * scale.in_user_units(multipliers, origin)

    table, own = np.zeros(model.solved.table.shape), np.zeros(len(scale.units))
    table.ravel()[used.sample] = weights
    own[query.variables[1:]] = -contrast[1:]
    return {
        "weights": (_on_given_rows(model, table) * scale.units[0] / scale.units)[
            model.positions
        ],
        "target_weights": own * scale.units[0] / scale.units,
        "multipliers": (multipliers[:1] if scale.one_trend else multipliers).ravel(),
    }


def _on_given_rows(model: CoModel, weights: Array) -> Array:
    """Rows that were averaged share their site's weight."""
    if model.solved is model.survey:
        return weights
    site, seen = model.survey.site, ~np.isnan(model.survey.table)
    counts = np.zeros(weights.shape)
    np.add.at(counts, site, seen)
    return seen * (weights / np.maximum(counts, 1))[site]

"""The weights and Lagrange multipliers behind one prediction."""

import numpy as np
from sklearn.utils import Bunch

from .._inputs.columns import Inputs
from .._numerics.parallel import Workers
from .._typing import Array
from ._predictor import CoKrigingPredictor


def kriging_weights(
    predictor: CoKrigingPredictor, target: Inputs, origin: Array
) -> Bunch:
    """In the variables' own units, for one target."""
    posterior, mean_model = predictor.posterior, predictor.mean_model
    query, units = predictor.query(target), mean_model.units
    groups = predictor.groups(query)
    problem = posterior.kriging_problem(groups)
    contrast = np.append(1.0, predictor.given_secondaries(query, groups)[2])
    all_rows = np.arange(len(posterior.data))
    index = all_rows if problem.index is None else problem.index[0]
    weights = contrast @ problem.weights()[0][0]
    weights, used = weights[index >= 0], posterior.data[index[index >= 0]]

    # The system is Kλ + Fμ = c, so μ solves Fμ = c − Kλ.
    residual = np.zeros(len(used))
    if len(used):
        residual += contrast @ posterior.covariance(groups[0], used)
        residual -= weights @ posterior.covariance(used, used)
    multipliers = np.linalg.lstsq(used.design, residual, rcond=None)[0]
    multipliers = units[0] * mean_model.in_user_units(multipliers, origin)

    table, collocated = np.zeros(predictor.solved.table.shape), np.zeros(len(units))
    table[used.sample, used.variable] = weights
    collocated[query.variables[1:]] = -contrast[1:]
    table, collocated = table * units[0] / units, collocated * units[0] / units
    predicted = predictor.distribution(target, Workers()).mean[0]
    at_target = mean_model.latent(np.insert(query.inputs.secondaries, 0, np.nan, 1))
    offset = predicted - np.nansum(table * mean_model.latent(predictor.solved.table))
    offset -= np.nansum(collocated * at_target)
    return Bunch(
        weights=_on_given_rows(predictor, table)[predictor.positions],
        target_weights=collocated,
        offset=offset,
        multipliers=multipliers[:1] if mean_model.one_trend else multipliers,
    )


def _on_given_rows(predictor: CoKrigingPredictor, weights: Array) -> Array:
    """Rows that were averaged share their site's weight."""
    if predictor.solved is predictor.training:
        return weights
    training = predictor.training
    shares = np.zeros(training.table.shape)
    for variable in np.flatnonzero(training.counts).tolist():
        rows = training.rows_of(variable)
        shares[rows, variable] = training.alone(variable).site_weights()
    return shares * weights[training.site]

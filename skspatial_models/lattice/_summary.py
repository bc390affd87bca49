"""A fitted lattice model as text."""

from collections.abc import Iterator

import numpy as np

from .._base import descriptions as describe
from .._base import summary
from .._base.summary import Line, Row, counted, likelihood_line, number, source_of
from ._combined_field import CombinedField
from ._fit import LatticeFit
from ._operator import ar_coef_of, is_stationary

_METHODS = {
    "ml": "maximum likelihood",
    "stencils": "least squares on the cells whose lags were all observed",
    "corners": "regression from four corners, at an order chosen by held-out cells",
    "cls": "conditional least squares",
    "yule_walker": "the Yule-Walker equations",
}


def summary_lines(result: LatticeFit) -> Iterator[Line]:
    settings, roles, predictor = result.settings, result.roles, result.predictor
    mean_model, field = predictor.mean_model, predictor.field
    observed, rows = field.observed, counted(len(predictor.trend), "row")
    size = number(mean_model.lattice.step)
    ar_coef = ar_coef_of(field.operator.polynomial)
    trend_coef, drift = mean_model.surface.user_coef(mean_model.coef)
    yield f"Lattice autoregression of order {settings.order} on {rows}"
    yield from describe.screening_lines(result.screening)
    first, second = (roles.names[column] for column in roles.coords)
    cells = f"{observed.shape[0]:,} by {observed.shape[1]:,} cells of size {size}"
    gaps = counted(int(np.sum(~observed)), "gap")
    yield f"{cells}, with {gaps}; i counts along {first} and j along {second}, from 1"
    yield from describe.transform_lines(mean_model.transform)
    if any(settings.difference):
        yield f"Differenced {settings.difference} times along (i, j)"
    negation = "" if is_stationary(field.operator.polynomial) else "not "
    whose = " of the first corner" if result.method == "corners" else ""
    yield f"Coefficients{whose}, {source_of(settings.ar_coef)} and {negation}stationary"
    down = ["i", *(f"i-{lag}" for lag in range(1, ar_coef.shape[0]))]
    across = ["j", *(f"j-{lag}" for lag in range(1, ar_coef.shape[1]))]
    yield from summary.table(down, across, ar_coef)
    yield "Noise"
    meaning = "variance of a cell given its lags"
    yield Row("sigma2", field.sigma2, source_of(settings.sigma2), meaning)
    if within := predictor.within_cells.variance:
        yield Row("within cells", within, "estimated", "variance of rows in one cell")
    if isinstance(field, CombinedField) and field.deviations.scale.slopes.size:
        yield "Deviations in gaps are scaled to the errors in held-out holes"
    yield "Trend"
    names = ["i", "j", *(roles.names[column] for column in roles.covariates)]
    yield from describe.trend_rows(mean_model.surface.trend, trend_coef, names)
    if mean_model.surface.drift_orders is not None:
        yield Row("drift", drift, "estimated", "mean of the differences")
    yield likelihood_line(result.log_likelihood, result.aic)
    yield describe.outcome_line(result, _METHODS[result.method], settings.n_parameters)
    yield from describe.jitter_lines(predictor.jitter)

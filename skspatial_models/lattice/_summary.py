"""A fitted lattice model as text."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._base import descriptions as describe
from .._base.summary import (
    Line,
    Row,
    counted,
    likelihood_line,
    number,
    search_line,
    source_of,
    table,
)

if TYPE_CHECKING:
    from ._estimator import SARPredictor

_METHODS = {
    "ml": "maximum likelihood",
    "stencils": "least squares on the cells whose lags were all observed",
    "cls": "conditional least squares",
    "yule_walker": "the Yule-Walker equations",
}


def summary_lines(model: "SARPredictor") -> Iterator[Line]:
    settings, roles, scale = model._settings, model._roles, model._model.scale
    observed, rows = (
        model._model.field.observed,
        counted(len(model._model.trend), "row"),
    )
    yield f"Lattice autoregression of order {settings.order} on {rows}"
    first, second = (roles.names[column] for column in roles.coords)
    yield (
        f"{observed.shape[0]:,} by {observed.shape[1]:,} cells of size "
        f"{number(model.cell_size_)}, with {counted(int(np.sum(~observed)), 'gap')}; "
        f"i counts along {first} and j along {second}, from 1"
    )
    yield from describe.transform_lines(scale.transform)
    if any(settings.difference):
        yield f"Differenced {settings.difference} times along (i, j)"
    stationary = "stationary" if model.stationary_ else "not stationary"
    yield f"Coefficients, {source_of(settings.ar_coef)} and {stationary}"
    down, across = (
        [f"{axis}-{lag}" if lag else axis for lag in range(size)]
        for axis, size in zip("ij", model.ar_coef_.shape, strict=True)
    )
    yield from table(down, across, model.ar_coef_)
    yield "Noise"
    meaning = "variance of a cell given its lags"
    yield Row("sigma2", model.sigma2_, source_of(settings.sigma2), meaning)
    if within := model.within_cell_variance_:
        yield Row("within cells", within, "estimated", "variance of rows in one cell")
    yield "Trend"
    names = ["i", "j", *(roles.names[column] for column in roles.covariates)]
    yield from describe.trend_rows(scale.surface.trend, model.trend_coef_, names)
    if scale.surface.drift_orders is not None:
        yield Row("drift", model.drift_, "estimated", "mean of the differences")
    yield likelihood_line(model.log_likelihood_, model.aic_)
    if settings.n_parameters:
        yield search_line(_METHODS[model.method_], model.converged_, model.n_iter_)
    else:
        yield describe.NOTHING_TO_FIT
    yield from describe.jitter_lines(model.jitter_)

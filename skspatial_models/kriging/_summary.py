"""A fitted kriging model as text."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from .._base import descriptions as describe
from .._base.summary import Line, Row, counted, likelihood_line, number, search_line
from .._inputs.trend import variable_names
from ._settings import Settings

if TYPE_CHECKING:
    from ._estimator import KrigingRegressor

_METHODS = {
    "reml": "restricted maximum likelihood",
    "ml": "maximum likelihood",
    "wls": "weighted least squares",
    "ols": "ordinary least squares",
}


def summary_lines(model: "KrigingRegressor") -> Iterator[Line]:
    settings, scale, training = (
        model._settings,
        model._model.scale,
        model._model.training,
    )
    kind = {0: "Simple", 1: "Ordinary"}.get(len(scale.trend.powers), "Universal")
    if regressor := model.trend_estimator_ is not None:
        kind = "Regression"
    noise = ", with known error variances" if training.noise.any() else ""
    yield f"{kind} kriging of {describe.rows_at_sites(training.site)}{noise}"
    yield describe.coordinates_line(model._roles)
    yield from describe.transform_lines(scale.transform)
    given = None if settings.automatic else settings.models[0]
    yield from describe.covariance_lines(model.covariance_, given)
    yield from describe.nugget_lines(
        model.nugget_, settings.nugget, model.covariance_.sill
    )
    name = type(model.trend_estimator_).__name__
    yield f"Trend: {name}, plus the mean of its residuals" if regressor else "Trend"
    if settings.mean is None:
        coef, names = model.trend_coef_, variable_names(model._roles)
        yield from describe.trend_rows(scale.trend, coef, names)
    else:
        yield Row("mean", settings.mean, "held")
    yield from closing_lines(model, settings, "row")


def closing_lines(model: Any, settings: Settings, unit: str) -> Iterator[str]:
    """The likelihood, the search and the solver, of kriging or co-kriging."""
    kind = "restricted" if settings.restricted and settings.mean is None else ""
    yield likelihood_line(model.log_likelihood_, model.aic_, kind)
    if settings.n_required_parameters:
        method = _METHODS[settings.method]
        if settings.lag_weights:
            method += f" on {counted(settings.n_lags, 'lag')}"
        yield search_line(method, model.converged_, model.n_iter_)
    else:
        yield describe.NOTHING_TO_FIT
    source = f"all {unit}s"
    if count := getattr(model._model.posterior, "n_neighbors", None):
        source = f"up to {count:,} nearest {unit}s"
    if getattr(model._model.posterior, "n_distant", 0):
        source += " (more in gaps)"
    if settings.max_distance:
        source += f" within {number(settings.max_distance)}"
    honoured = ", and honours the data exactly" if settings.exact else ""
    yield f"Solver {model.solver_}: predicts from {source}{honoured}"
    yield from describe.jitter_lines(model.jitter_)

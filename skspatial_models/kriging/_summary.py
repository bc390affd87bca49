"""The text of `KrigingRegressor.summary`."""

from collections.abc import Iterator

from .._base import descriptions as describe
from .._base.regressor import FitResult
from .._base.summary import Line, Row, counted, likelihood_line, number
from .._inputs.trend import variable_names
from ._fit import KrigingFit
from ._settings import Settings

_METHODS = {
    "reml": "restricted maximum likelihood",
    "ml": "maximum likelihood",
    "wls": "weighted least squares",
    "ols": "ordinary least squares",
}


def summary_lines(result: KrigingFit) -> Iterator[Line]:
    settings, predictor, roles = result.settings, result.predictor, result.roles
    training, trend = predictor.training, predictor.mean_model.trend
    kind = {0: "Simple", 1: "Ordinary"}.get(len(trend.powers), "Universal")
    if regression := roles.for_regressor:
        kind = "Regression"
    noise = ", with known error variances" if training.noise.any() else ""
    yield f"{kind} kriging of {describe.rows_at_sites(training.site)}{noise}"
    yield from describe.screening_lines(result.screening)
    yield describe.coordinates_line(roles)
    yield from describe.transform_lines(predictor.transform)
    kernel = result.estimate.kernel
    given = None if settings.automatic else settings.models[0]
    yield from describe.covariance_lines(kernel.model, given)
    yield from describe.nugget_lines(kernel.nugget, settings.nugget, kernel.model.sill)
    name = type(result.regressor).__name__
    yield f"Trend: {name}, plus the mean of its residuals" if regression else "Trend"
    if settings.mean is None:
        yield from describe.trend_rows(trend, result.trend_coef, variable_names(roles))
    else:
        yield Row("mean", settings.mean, "held")
    if result.penalty:
        source = "estimated" if isinstance(settings.penalty, str) else "held"
        yield Row("penalty", result.penalty, source, "on the standardised slopes")
    for order, place in enumerate(roles.encoding.pooled, start=1):
        factor = roles.encoding.factors[place]
        assert result.priors is not None
        meaning = f"variance of the effects of {counted(len(factor.levels), 'level')}"
        yield Row(roles.names[factor.position], result.priors[order], "", meaning)
    yield from closing_lines(result, settings, result.solver, "row")


def closing_lines(
    result: FitResult, settings: Settings, solver: str, unit: str
) -> Iterator[str]:
    """The likelihood, the search and the solver, of kriging or co-kriging."""
    kind = "restricted" if settings.restricted and settings.mean is None else ""
    yield likelihood_line(result.log_likelihood, result.aic, kind)
    method = _METHODS[settings.method]
    if settings.lag_weights:
        method += f" on {counted(settings.n_lags, 'lag')}"
    yield describe.outcome_line(result, method, settings.n_required_parameters)
    source, posterior = f"all {unit}s", result.predictor.posterior
    if count := getattr(posterior, "n_neighbors", None):
        source = f"up to {count:,} nearest {unit}s"
    if getattr(posterior, "n_distant", 0):
        source += " (more in gaps)"
    if settings.max_distance:
        source += f" within {number(settings.max_distance)}"
    honoured = ", and honours the data exactly" if settings.exact else ""
    yield f"Solver {solver}: predicts from {source}{honoured}"
    yield from describe.jitter_lines(result.predictor.jitter)

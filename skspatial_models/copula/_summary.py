"""A fitted copula as text."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._base import descriptions as describe
from .._base.summary import Line, Row, likelihood_line, search_line, source_of
from .._inputs.trend import variable_names

if TYPE_CHECKING:
    from ._estimator import ChiSquareCopulaRegressor

# Beyond this, the simulation behind the AIC is too slow to start unasked.
_MOST_ROWS_FOR_AIC = 1000


def summary_lines(model: "ChiSquareCopulaRegressor") -> Iterator[Line]:
    scale, field, training = (
        model._model.scale,
        model._model.field,
        model._model.training,
    )
    settings = field.settings
    yield f"Chi-square copula of {describe.rows_at_sites(training.site)}"
    yield describe.coordinates_line(model._roles)
    yield from describe.transform_lines(scale.transform)
    nested = len(model.covariance_.structures) > 1
    yield from describe.covariance_lines(
        model.covariance_,
        settings.link,
        "Link",
        variance="share of the link" if nested else None,
    )
    yield "Dependence"
    tails = f"the {settings.tail} tail is the more dependent"
    if model.practically_gaussian_:
        tails = "practically the Gaussian copula"
    source = source_of(settings.noncentrality)
    yield Row("noncentrality", model.noncentrality_, source, tails)
    share = "share of the variance in each sample alone"
    yield Row("nugget", model.nugget_, source_of(settings.nugget), share)
    yield Row(
        "effective range", model.effective_range_, "", "to a Kendall's tau of 0.2"
    )
    yield "Trend"
    names = variable_names(model._roles)
    yield from describe.trend_rows(scale.trend, model.trend_coef_, names)

    if model._criterion is not None or len(training) <= _MOST_ROWS_FOR_AIC:
        yield likelihood_line(model.log_likelihood_, model.aic_, "pairwise")
    else:
        line = likelihood_line(model.log_likelihood_, None, "pairwise")
        yield f"{line}; read aic_ to simulate the AIC"
    if settings.parameters:
        method = f"likelihood of the closest {100 * settings.pair_fraction:g}% of pairs"
        yield search_line(method, model.converged_, model.n_iter_)
    else:
        yield describe.NOTHING_TO_FIT
    count = field.n_neighbors
    yield f"Predictor {settings.predictor}: from up to {count:,} nearest rows"
    yield from describe.jitter_lines(model.jitter_)

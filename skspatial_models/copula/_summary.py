"""A fitted copula as text."""

from collections.abc import Iterator

from .._base import descriptions as describe
from .._base.summary import Line, Row, likelihood_line, source_of
from .._inputs.trend import variable_names
from ._fit import CopulaFit


def summary_lines(result: CopulaFit, aic: float | None = None) -> Iterator[Line]:
    settings, predictor = result.settings, result.predictor
    mean_model, field, training = (
        predictor.mean_model,
        predictor.field,
        predictor.training,
    )
    kernel = field.kernel
    yield f"Chi-square copula of {describe.rows_at_sites(training.site)}"
    yield describe.coordinates_line(result.roles)
    yield from describe.transform_lines(mean_model.transform)
    nested = len(kernel.model.structures) > 1
    yield from describe.covariance_lines(
        kernel.model,
        settings.link,
        "Link",
        variance="share of the link" if nested else None,
    )
    yield "Dependence"
    tails = f"the {settings.tail} tail is the more dependent"
    if result.practically_gaussian:
        tails = "practically the Gaussian copula"
    source = source_of(settings.noncentrality)
    yield Row("noncentrality", kernel.noncentrality, source, tails)
    share = "share of the variance in each sample alone"
    yield Row("nugget", kernel.nugget, source_of(settings.nugget), share)
    yield Row(
        "effective range", kernel.effective_range, "", "to a Kendall's tau of 0.2"
    )
    yield "Trend"
    names = variable_names(result.roles)
    yield from describe.trend_rows(mean_model.trend, mean_model.user_coef, names)

    line = likelihood_line(result.log_likelihood, aic, "pairwise")
    yield f"{line}; read aic_ to simulate the AIC" if aic is None else line
    method = f"likelihood of the closest {100 * settings.pair_fraction:g}% of pairs"
    yield describe.outcome_line(result, method, len(settings.parameters))
    count = field.n_neighbors
    yield f"Predictor {settings.predictor}: from up to {count:,} nearest rows"
    yield from describe.jitter_lines(kernel.jitter)

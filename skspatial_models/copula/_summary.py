"""The text of `ChiSquareCopulaRegressor.summary`."""

import math
from collections.abc import Iterator

from .._base import descriptions as describe
from .._base.summary import Line, Row, counted, likelihood_line, number, source_of
from .._inputs.trend import variable_names
from ._fit import CopulaFit


def summary_lines(result: CopulaFit, aic: float | None = None) -> Iterator[Line]:
    settings, predictor = result.settings, result.predictor
    mean_model, kernel = predictor.mean_model, predictor.field.kernel
    yield f"Chi-square copula of {describe.rows_at_sites(predictor.training.site)}"
    yield from describe.screening_lines(result.screening)
    yield describe.coordinates_line(result.roles)
    if (censored := mean_model.censored(predictor.training.y)) is not None:
        rows, limit = counted(int(censored.sum()), "row"), number(mean_model.floor)
        yield f"{rows} censored at {limit}, the least that is predicted"
    yield from describe.transform_lines(mean_model.transform)
    link = kernel.model
    variance = "share of the link" if len(link.structures) > 1 else None
    given = None if settings.automatic else settings.link
    yield from describe.covariance_lines(link, given, "Link", variance=variance)
    names, scales = variable_names(result.roles), kernel.covariate_scales
    for name, scale in zip(names[len(names) - len(scales) :], scales, strict=True):
        if scale < math.inf:
            meaning = "length scale along its ranks, which span 1"
            yield Row(name, scale, "estimated", meaning)
    yield "Dependence"
    tails = f"the {settings.tail} tail is the more dependent"
    if result.practically_gaussian:
        tails = "practically the Gaussian copula"
    source = source_of(settings.noncentrality)
    yield Row("noncentrality", kernel.noncentrality, source, tails)
    share = "share of the variance in each sample alone"
    yield Row("nugget", kernel.nugget, source_of(settings.nugget), share)
    definition = "to a Kendall's tau of 0.2"
    yield Row("effective range", kernel.effective_range, "", definition)
    yield "Trend"
    yield from describe.trend_rows(mean_model.trend, mean_model.user_coef, names)

    line = likelihood_line(result.log_likelihood, aic, "pairwise")
    yield f"{line}; read aic_ to simulate the AIC" if aic is None else line
    method = f"likelihood of the closest {100 * settings.pair_fraction:g}% of pairs"
    if result.by_held_out_score:
        method = "the CRPS of held-out rows"
    yield describe.outcome_line(result, method, len(settings.parameters))
    count = predictor.field.n_neighbors
    which = "most informative" if predictor.field.chooses_neighbours else "nearest"
    yield f"Predictor {settings.predictor}: from up to {count:,} {which} rows"
    yield from describe.jitter_lines(result.predictor.jitter)

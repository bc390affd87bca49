"""The text of `CoKrigingRegressor.summary`."""

from collections.abc import Iterator

import numpy as np

from .._base import descriptions as describe
from .._base.summary import Line, counted, source_of, table
from .._inputs.trend import variable_names
from ..kriging._summary import closing_lines
from ._fit import CoKrigingFit

_KINDS = {
    "ordinary": "Ordinary co-kriging",
    "simple": "Simple co-kriging",
    "equal_means": "Co-kriging, with equal means,",
}


def summary_lines(result: CoKrigingFit) -> Iterator[Line]:
    settings, roles, predictor = result.settings, result.roles, result.predictor
    training, mean_model = predictor.training, predictor.mean_model
    sills, nugget = result.sills_and_nugget()
    names = ["y", *(roles.names[column] for column in roles.secondaries)]
    variables = counted(len(names), "variable")
    rows = describe.rows_at_sites(training.site)
    noise = ", with known error variances" if training.noise.any() else ""
    yield f"{_KINDS[settings.kind]} of {variables} in {rows}{noise}"
    counts = zip(names, training.counts, strict=True)
    yield "Values used: " + ", ".join(f"{count:,} of {name}" for name, count in counts)
    yield from describe.screening_lines(result.screening)
    yield describe.coordinates_line(roles)
    for name, transform in zip(names, mean_model.transforms, strict=True):
        yield from describe.transform_lines(transform, name)

    shared, model = settings.shared, result.estimate.fit.kernel.model
    given = None if shared.automatic else shared.models[0]
    yield from describe.covariance_lines(model, given, variance=None)
    for place, sill in enumerate(sills):
        # One variable may have its sills as the variances of the model.
        held = None if given is None else given.structures[place].variance
        which = f" of structure {place + 1}" if len(sills) > 1 else ""
        yield f"Partial sills{which}, {source_of(held)}"
        yield from table(names, names, sill)
    yield f"Nugget, {source_of(settings.nugget)}"
    yield from table(names, names, nugget)
    total = sills.sum(axis=0) + nugget
    spread = np.sqrt(np.diag(total))
    pairs = zip(names[1:], total[0, 1:], spread[0] * spread[1:], strict=True)
    if correlations := [f"{name} {c / scale:.2f}" for name, c, scale in pairs if scale]:
        yield f"Correlation with y in one sample: {', '.join(correlations)}"

    trend = next(trend for trend in mean_model.trends if trend is not None)
    terms = describe.term_names(trend, variable_names(roles)) or ["mean"]
    yield f"Trend, {source_of(settings.means)}"
    yield from table(terms, names, result.trend_coef.T)
    yield from closing_lines(result, shared, result.solver, "value")

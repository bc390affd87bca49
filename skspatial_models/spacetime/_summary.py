"""A fitted space-time model as text."""

from collections.abc import Iterator

import numpy as np

from .._base import descriptions as describe
from .._base.summary import Line, Row, counted, likelihood_line, number, source_of
from .._inputs.trend import variable_names
from ._base import HalfSpectralModel
from ._fit import SpaceTimeFit
from ._models import Gneiting, SeparableGaussian

_METHODS = {
    "whittle": "Whittle's likelihood",
    "ml": "maximum likelihood",
    "composite": "likelihood of near pairs",
    "wls": "weighted least squares on the variogram",
}
_MEANINGS = {
    "a": "rate of decay in time",
    "b": "inverse scale in space",
    "alpha": "inverse range in space",
    "nu": "smoothness in space",
    "beta": "inverse range in time",
    "kappa": "smoothness in time",
    "beta1": "natural frequency",
    "beta2": "damping",
    "temporal_spectrum": "your own",
    "f": "temporal spectrum",
    "C": "correlation in space",
    "delta": "inverse range at each frequency",
    "theta": "phase",
    "variance": "of the field",
    "nugget": "each station's own process, over the field",
    "delay": "time per unit of distance along each axis",
    "phase_step": "step of the bounded phase",
}
_FAMILY_MEANINGS: dict[type, dict[str, str]] = {
    Gneiting: {"alpha": "smoothness in space", "beta": "interaction; 0 is separable"},
    SeparableGaussian: {"b": "rate of decay in squared distance"},
}


def summary_lines(result: SpaceTimeFit) -> Iterator[Line]:
    predictor, roles, settings = result.predictor, result.roles, result.settings
    trend_coef, seasonal_coef = predictor.mean.user_coef(roles.geometry.origin)
    network = predictor.network
    rows = counted(len(predictor.training), "row")
    stations = counted(len(network.stations), "station")
    times = counted(len(np.unique(network.steps)), "time")
    yield f"Space-time Gaussian process of {rows}, at {stations} and {times}"
    yield from describe.screening_lines(result.screening)
    yield describe.coordinates_line(roles)
    if predictor.wobble:
        wobble = f"wobble by up to {number(predictor.wobble)}"
        yield f"The logged positions {wobble}, and were taken as fixed stations"
    unit = "days" if roles.has_dates else "its own units"
    step = number(network.clock.step)
    yield f"Time {roles.names[roles.time or 0]}, in {unit}, with a step of {step}"
    yield from describe.transform_lines(predictor.transform)
    yield from _covariance_lines("Covariance", result.model, settings.model)
    if white := predictor.kernel.white_noise:
        yield Row("white noise", white, "estimated", "variance of each reading's error")
    if slow := predictor.kernel.slow:
        given = type(slow)(nugget=settings.model.nugget)
        yield from _covariance_lines("Slow component", slow, given)
    yield "Mean"
    names = variable_names(roles)
    yield from describe.trend_rows(predictor.mean.trend, trend_coef, names)
    for period, coef in zip(predictor.mean.season.periods, seasonal_coef, strict=True):
        meaning = f"amplitude of harmonic 1 of {len(coef)}"
        meaning += "; the period was detected" * settings.seeks_cycles
        yield Row(f"season of {period:g}", np.hypot(*coef[0]), "estimated", meaning)
    if spread := predictor.effects.spread:
        yield Row("station effects", spread, "estimated", "variance of their levels")
    if kriged := predictor.kriged:
        kinds = "levels and seasons" if kriged.terms.harmonics.size else "levels"
        yield f"The stations' {kinds} are kriged to new sites"
    yield likelihood_line(result.log_likelihood, result.aic)
    n_free = settings.n_free(roles) + settings.may_have_components
    yield describe.outcome_line(result, _METHODS[result.method], n_free)
    count = predictor.n_neighbors
    rows = f"windows of up to {count:,} rows" if count else "all rows"
    yield f"Predicts from {rows}"
    yield from describe.jitter_lines(predictor.jitter)


def _covariance_lines(
    title: str, model: HalfSpectralModel, given: HalfSpectralModel
) -> Iterator[Line]:
    family, asked = type(model), given.get_params()
    meanings = _MEANINGS | _FAMILY_MEANINGS.get(family, {})
    yield f"{title}: {family.__name__}"
    for name, value in model.get_params().items():
        if name == "params":
            for keyword, x in (value or {}).items():
                source = source_of((asked[name] or {}).get(keyword))
                yield Row(keyword, x, source, "a keyword of your functions")
        elif value is not None:
            is_set = name == "phase_step" and asked[name] is None
            source = "set" if is_set else source_of(asked[name])
            shown = "function" if callable(value) else value
            yield Row(name, shown, source, meanings[name])

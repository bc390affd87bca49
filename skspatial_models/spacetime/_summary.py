"""A fitted space-time model as text."""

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
)
from .._inputs.trend import variable_names
from ._closed_form_models import Gneiting, SeparableGaussian
from ._parameter_space import free_parameters

if TYPE_CHECKING:
    from ._estimator import HalfSpectralGP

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
    "variance": "of the field",
    "nugget": "each station's own process, over the field",
    "delay": "time per unit of distance along each axis",
    "phase_step": "step of the bounded phase",
}
_OWN_MEANINGS: dict[type, dict[str, str]] = {
    Gneiting: {"alpha": "smoothness in space", "beta": "interaction; 0 is separable"},
    SeparableGaussian: {"b": "rate of decay in squared distance"},
}


def summary_lines(model: "HalfSpectralGP") -> Iterator[Line]:
    fitted, roles, settings = model._model, model._roles, model._settings
    network = fitted.network
    yield (
        f"Space-time Gaussian process of {counted(len(fitted.training), 'row')}, at "
        f"{counted(len(network.stations), 'station')} and "
        f"{counted(len(np.unique(network.steps)), 'time')}"
    )
    yield describe.coordinates_line(roles)
    unit = "days" if model._dated else "its own units"
    yield (
        f"Time {roles.names[roles.secondaries[0]]}, in {unit}, with a step of "
        f"{number(model.time_step_)}"
    )
    yield from describe.transform_lines(fitted.transform)
    yield from _covariance_lines(model)
    yield "Mean"
    names = variable_names(roles)
    yield from describe.trend_rows(fitted.mean.trend, model.trend_coef_, names)
    for period, coef in zip(settings.season.periods, model.seasonal_coef_, strict=True):
        meaning = f"amplitude of harmonic 1 of {len(coef)}"
        yield Row(f"season of {period:g}", np.hypot(*coef[0]), "estimated", meaning)
    if spread := model.station_effect_variance_:
        yield Row("station effects", spread, "estimated", "variance of their levels")
    yield likelihood_line(model.log_likelihood_, model.aic_)
    if free_parameters(settings.model, settings.n_delays(roles)):
        yield search_line(_METHODS[model.method_], model.converged_, model.n_iter_)
    else:
        yield describe.NOTHING_TO_FIT
    count = fitted.n_neighbors
    yield "Predicts from " + (
        f"windows of up to {count:,} rows" if count else "all rows"
    )
    yield from describe.jitter_lines(model.jitter_)


def _covariance_lines(model: "HalfSpectralGP") -> Iterator[Line]:
    family, asked = type(model.model_), model._settings.model.get_params()
    meanings = _MEANINGS | _OWN_MEANINGS.get(family, {})
    yield f"Covariance: {family.__name__}"
    for name, value in model.model_.get_params().items():
        if value is None:
            continue
        source = source_of(asked[name])
        if name == "phase_step" and asked[name] is None:
            source = "set"
        yield Row(
            name, "function" if callable(value) else value, source, meanings[name]
        )

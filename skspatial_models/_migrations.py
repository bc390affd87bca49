"""How the state of an estimator saved in each older format becomes the next format's.

Records that it holds have been restored with the fields that they had then. Two
estimators in one file may share a record, so a step must be safe to repeat on it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ._base.estimator import MIGRATIONS, Estimator
from ._base.method import FitResult
from .cokriging._fit import CoKrigingFit
from .copula._estimator import ChiSquareCopulaRegressor
from .copula._fit import CopulaFit
from .kriging import KrigingRegressor
from .kriging._fit import KrigingFit
from .lattice._estimator import SARPredictor
from .lattice._fit import LatticeFit
from .reliability import GompertzStressStrength
from .spacetime._estimator import HalfSpectralGP
from .spacetime._fit import SpaceTimeFit
from .variogram._estimator import Variogram
from .variogram._settings import Settings as VariogramSettings

# Of the predictors' fields, in format 4.
_RENAMED = {"survey": "training", "scale": "mean_model", "scatter": "within_cells"}


def register() -> None:
    MIGRATIONS.update({2: _from_format_2, 3: _from_format_3})


def _from_format_2(estimator: Estimator, state: dict[str, Any]) -> None:
    """Format 3 added regression kriging, and so the baseline of `Inputs`."""
    if isinstance(estimator, KrigingRegressor):
        state["trend_cv"] = None
        if "_model" in state:
            state["trend_estimator_"] = None
    for name in ("survey", "solved"):
        if rows := getattr(state.get("_model"), name, None):
            vars(rows.inputs)["baseline"] = np.zeros(len(rows))


def _from_format_3(estimator: Estimator, state: dict[str, Any]) -> None:
    """Format 4 gathered a regressor's private state in one `FitResult`."""
    if isinstance(estimator, HalfSpectralGP):
        state.update(white_noise="auto", slow_component="auto")
    if isinstance(estimator, GompertzStressStrength):
        state["event"] = None
    if isinstance(estimator, ChiSquareCopulaRegressor):
        state["anisotropy"] = "auto"
        if "_layout" in state:
            state["covariate_scales_"] = np.full(
                len(state["_layout"].covariates), np.inf
            )
    if "_layout" not in state:  # It is not fitted, or has no sites.
        return
    roles = state.pop("_layout")
    if isinstance(estimator, HalfSpectralGP):  # The time was its secondary column.
        time, has_dates = roles.secondaries[0], bool(state.pop("_dated"))
        roles = replace(roles, secondaries=(), time=time, has_dates=has_dates)
    for_regressor = state.get("trend_estimator_") is not None
    state["_roles"] = replace(roles, for_regressor=for_regressor)
    if isinstance(estimator, Variogram):
        state["_settings"] = VariogramSettings.read(state)
    else:
        state["_result"] = _result_of_format_3(estimator, state)


def _result_of_format_3(estimator: Estimator, state: dict[str, Any]) -> FitResult:
    old = state.pop("_model")
    fields = {_RENAMED.get(name, name): value for name, value in vars(old).items()}
    if isinstance(estimator, HalfSpectralGP):
        rows = fields["training"]
        time, nothing = np.hsplit(rows.inputs.secondaries, [1])
        inputs = replace(rows.inputs, secondaries=nothing, time=time[:, 0])
        fields |= {
            "training": replace(rows, inputs=inputs),
            "sites": state["stations_"],
        }
    predictor = type(old)(**fields)
    settings = state.pop("_settings", None) or predictor.field.settings

    def result(kind: type[FitResult], n_parameters: int, *own: Any) -> FitResult:
        likelihood = state["log_likelihood_"], n_parameters
        search = state["converged_"], state["n_iter_"]
        return kind(state["_roles"], settings, predictor, *likelihood, *search, *own)

    state["transform_offset_"] = getattr(predictor.transform, "offset", 0.0)
    has_power = state["transform_power_"] is not None
    if isinstance(estimator, ChiSquareCopulaRegressor):
        count = len(settings.parameters) + has_power
        return result(CopulaFit, count, state["practically_gaussian_"])
    if isinstance(estimator, SARPredictor):
        n_terms = predictor.mean_model.surface.n_differenced_terms(settings.difference)
        count = settings.n_parameters + n_terms + has_power
        state.update(order_=settings.order, corner_coefs_=None)
        return result(LatticeFit, count, state["method_"])
    if isinstance(estimator, HalfSpectralGP):
        period = predictor.mean.season.period
        state.update(white_noise_=0.0, slow_model_=None, seasonal_period_=period)
        return result(SpaceTimeFit, state.pop("_n_parameters"), state["method_"])
    estimate = state.pop("_estimate")
    count = estimate.n_parameters + predictor.posterior.data.design.shape[1]
    own = estimate, state["solver_"], state["trend_coef_"]
    if isinstance(estimator, KrigingRegressor):
        regression = state["trend_estimator_"], state.pop("_pilot", None)
        return result(KrigingFit, count, *own, *regression)
    for rows in (predictor.training, predictor.solved):
        vars(rows)["noise"] = np.zeros(rows.table.shape)
    offsets = [getattr(transform, "offset", 0.0) for transform in estimate.transforms]
    state["transform_offset_"] = np.array(offsets)
    return result(CoKrigingFit, count, *own)

"""Fitting kriging: estimate the covariance and transform, then condition on data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base.method import FitData, FitResult
from .._base.screening import Screened
from .._distributions.transforms import PowerTransform, Transform
from .._fitting.diagnostics import (
    leaves_no_variation,
    point_mass_log_likelihood,
    warn_of_no_variation,
)
from .._fitting.search import KernelFit
from .._gaussian.observations import Observations
from .._inputs.columns import ColumnRoles
from .._inputs.training_data import TrainingData
from .._inputs.trend import Trend, check_rows_for_trend, detrend
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Workers
from .._typing import Array, Indices
from ..covariance._kernel import Kernel
from ._automatic_covariance import AutomaticSelection
from ._covariance_selection import Candidate, UnivariateSelection
from ._mean import TransformAndTrend
from ._overshoot import warn_of_overshoot
from ._predictor import KrigingPredictor
from ._settings import Settings
from ._solver_selection import FITTING, Solver

_MAX_POWER_ROUNDS = 8
_POWER_TOLERANCE = 2e-3


@dataclass(frozen=True)
class Estimate:
    """The parameters that `condition` carries over to other observations."""

    fit: KernelFit[Kernel]
    transform: Transform
    n_parameters: int
    has_structure: bool


@dataclass(frozen=True, eq=False)
class KrigingFit(FitResult[KrigingPredictor, Settings]):
    estimate: Estimate
    solver: str
    trend_coef: Array
    regressor: Any = None
    """In regression kriging, the fitted trend."""
    backfitting: Estimate | None = None
    """In regression kriging, the first-stage estimate, used to subtract the field."""


def _fit_model(
    data: FitData, settings: Settings, transform: Transform, workers: Workers
) -> KrigingFit:
    training, positions = TrainingData.read(data.inputs, data.y, data.noise_variance)
    fitter = KrigingFitter(training, data.roles, settings, workers)
    result = fitter.condition(fitter.estimate(transform), positions)
    posterior = result.predictor.posterior
    if settings.nugget == 0:
        warn_of_overshoot(posterior, np.arange(len(posterior.data)), workers)
    return result


def _condition_model(old: KrigingFit, data: FitData, workers: Workers) -> KrigingFit:
    training, positions = TrainingData.read(data.inputs, data.y, data.noise_variance)
    fitter = KrigingFitter(training, data.roles, old.settings, workers)
    return fitter.condition(old.estimate, positions)


_SCREENED = Screened(_fit_model, _condition_model, Settings.screening)
fit_model, condition_model = _SCREENED.fit_model, _SCREENED.condition_model


class KrigingFitter:
    def __init__(
        self,
        training: TrainingData,
        roles: ColumnRoles,
        settings: Settings,
        workers: Workers,
    ) -> None:
        self._training, self._roles = training, roles
        self._settings, self._workers = settings, workers
        self._trend: Trend | None = None
        settings.check_columns(roles)

    def estimate(self, transform: Transform) -> Estimate:
        settings, training = self._settings, self._training
        # Repeats that all agree would drive the likelihood to infinity.
        copies = training.has_noiseless_repeats and training.repeats_agree
        if copies or self._must_average(settings.nugget):
            training = training.averaged()
        n_power = isinstance(transform, PowerTransform)
        self._check_rows(training, settings.n_required_parameters + n_power)
        solver = Solver(settings, (len(training),), self._workers)
        data = self._observations(training, transform)

        latent = transform.forward(training.y)
        constant = leaves_no_variation(detrend(data.design, data.values)[0], latent)
        if constant and len(training) > max(1, data.design.shape[1]):
            warn_of_no_variation(training.y)
        # A trend regressor was fitted under the current power, which must then stay.
        holds_power = constant or self._roles.for_regressor
        with blas_threads_for(solver.largest_matrix):
            if isinstance(transform, PowerTransform) and not holds_power:
                transform, best = self._fit_with_power(training, transform, solver)
            else:
                best = self._choose(data, solver, constant)
        best.fit.warn_unless_converged()
        n_parameters = best.n_parameters + n_power
        return Estimate(best.fit, transform, n_parameters, best.has_structure)

    def condition(self, estimate: Estimate, positions: Indices) -> KrigingFit:
        settings, training, kernel = self._settings, self._training, estimate.fit.kernel
        kernel.model._check_coordinates(self._roles)
        if self._must_average(kernel.nugget):
            if settings.exact or settings.nugget == 0 or not training.repeats_agree:
                training.warn_of_averaging(settings.exact)
            training = training.averaged()
        self._check_rows(training, 0)
        solver = Solver(settings, (len(training),), self._workers)
        mean_model = self._mean_model(training, estimate.transform)
        data = mean_model.observations(training)
        log_jacobian = mean_model.transform.log_jacobian(training.y)
        evaluated = solver.evaluate(kernel, data, log_jacobian)
        posterior, trend = solver.posterior(evaluated, data), evaluated.trend
        coef: Array = np.zeros(1)
        if settings.mean is None:
            origin = self._roles.geometry.origin
            coef = mean_model.trend.in_user_units(trend.coef, origin)
        coef[0] += mean_model.centre
        log_likelihood = evaluated.log_likelihood
        if not (kernel.nugget or any(kernel.partial_sills) or data.noise.any()):
            residuals, _ = detrend(data.design, data.values)
            latent = data.values + mean_model.centre
            log_likelihood = point_mass_log_likelihood(residuals, latent)
        predictor = KrigingPredictor(
            mean_model, posterior, self._training, positions, settings.exact
        )
        count, fit = estimate.n_parameters + len(trend.coef), estimate.fit
        report = log_likelihood, count, fit.converged, fit.n_iter
        own = estimate, solver.name, coef
        return KrigingFit(self._roles, settings, predictor, *report, *own)

    def _must_average(self, nugget: float | None) -> bool:
        if self._settings.exact:
            return self._training.has_repeats
        return nugget == 0 and self._training.has_noiseless_repeats

    def _check_rows(self, training: TrainingData, n_parameters: int) -> None:
        counts = len(training), len(self._training)
        check_rows_for_trend(*counts, self._roles, self._settings.degree, n_parameters)

    def _mean_model(
        self, training: TrainingData, transform: Transform
    ) -> TransformAndTrend:
        if self._trend is None:  # Once, so that a dropped term is reported once.
            degree = self._settings.degree
            self._trend = Trend.learn(training.inputs, self._roles, degree)
        latent = transform.forward(training.y) - training.inputs.baseline
        centre = self._centre(latent)
        spread = float(np.abs(latent - centre).max())
        return TransformAndTrend(self._trend, transform, centre, spread)

    def _centre(self, latent: Array) -> float:
        mean = self._settings.mean
        return float(np.median(latent)) if mean is None else mean

    def _observations(
        self, training: TrainingData, transform: Transform
    ) -> Observations:
        return self._mean_model(training, transform).observations(training)

    def _choose(self, data: Observations, solver: Solver, constant: bool) -> Candidate:
        settings = self._settings
        if not settings.n_required_parameters:
            kernel = Kernel(settings.models[0], settings.nugget or 0.0)
            return Candidate(None, KernelFit(kernel, 0.0))
        selection = self._selection(data, solver)
        return selection.for_constant_data() if constant else selection.choose()

    def _selection(self, data: Observations, solver: Solver) -> UnivariateSelection:
        kind = AutomaticSelection if self._settings.automatic else UnivariateSelection
        return kind(data, self._roles.geometry, solver)

    def _fit_with_power(
        self, training: TrainingData, transform: PowerTransform, solver: Solver
    ) -> tuple[Transform, Candidate]:
        """Alternate between the power and the covariance, which interact little."""
        data = self._observations(training, transform)
        transform = transform.most_likely_if_independent(
            training.y, lambda z: detrend(data.design, z - self._centre(z))[0]
        )
        best = self._choose(self._observations(training, transform), solver, False)
        for _ in range(_MAX_POWER_ROUNDS):
            kernel = best.fit.kernel
            likelihood = solver.likelihood(data, FITTING, kernel)
            profile = partial(self._of_centred, likelihood.as_function_of_y(kernel))
            better = transform.most_likely(
                training.y, profile, likelihood.jacobian_weight
            )
            if abs(better.power - transform.power) < _POWER_TOLERANCE:
                return transform, best
            transform, data = better, self._observations(training, better)
            best = self._selection(data, solver).refit(best)
        return transform, replace(best, fit=replace(best.fit, converged=False))

    def _of_centred(self, function: Callable[[Array], float], latent: Array) -> float:
        return function(latent - self._centre(latent))

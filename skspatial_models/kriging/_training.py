"""From a survey to a fitted model: estimate the parameters, then condition."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from .._core.blas import blas_threads_for
from .._core.columns import Layout
from .._core.progress import Tick
from .._core.survey import Survey
from .._core.transforms import PowerTransform, Transform
from .._core.trend import (
    Trend,
    check_rows_for_trend,
    detrend,
    leaves_no_variation,
    point_mass_log_likelihood,
    warn_of_no_variation,
)
from .._core.types import Array, Indices
from .._core.work import Workers
from .._gaussian.rows import Observations
from ..covariance._kernel import Kernel
from ..covariance._search import Fit
from ._choice import Choice
from ._model import KrigingModel, Scale
from ._selection import Candidate
from ._settings import Settings
from ._solver import FITTING, Solver

_Model = TypeVar("_Model")

_MAX_POWER_ROUNDS = 8
_POWER_TOLERANCE = 2e-3


@dataclass(frozen=True)
class Estimate:
    """The parameters that `condition` carries over to other observations."""

    fit: Fit[Kernel]
    transform: Transform
    n_parameters: int
    has_structure: bool


@dataclass(frozen=True, eq=False)
class Conditioned(Generic[_Model]):
    model: _Model
    solver: str
    trend_coef: Array
    log_likelihood: float
    n_parameters: int

    def report(self, estimator: Any, fit: Fit) -> None:
        """Set the fitted attributes that kriging and co-kriging have in common."""
        estimator.trend_coef_ = self.trend_coef
        estimator.solver_ = self.solver
        estimator.log_likelihood_ = self.log_likelihood
        estimator.aic_ = 2 * (self.n_parameters - self.log_likelihood)
        estimator.converged_ = fit.converged
        estimator.n_iter_ = fit.n_iter


class Training:
    """One set of observations under one set of arguments."""

    def __init__(
        self,
        survey: Survey,
        positions: Indices,
        layout: Layout,
        settings: Settings,
        workers: Workers,
    ) -> None:
        self._survey, self._positions, self._layout = survey, positions, layout
        self._settings, self._workers = settings, workers
        self._trend: Trend | None = None
        settings.check_layout(layout)

    def estimate(
        self, transform: Transform, tick: Tick, holds_power: bool = False
    ) -> Estimate:
        settings, survey = self._settings, self._survey
        # Repeats that all agree would drive the likelihood to infinity.
        copies = survey.has_noiseless_repeats and survey.repeats_agree
        if copies or self._must_average(settings.nugget):
            survey = survey.averaged()
        n_power = isinstance(transform, PowerTransform)
        n_required = settings.n_required_parameters
        self._check_rows(survey, n_required + n_power)
        solver = Solver(settings, (len(survey),), self._workers, tick)
        data = self._observations(survey, transform)

        latent = transform.forward(survey.y)
        constant = leaves_no_variation(detrend(data.design, data.values)[0], latent)
        if constant and len(survey) > max(1, data.design.shape[1]):
            warn_of_no_variation(survey.y)
        with blas_threads_for(solver.largest_matrix):
            if isinstance(transform, PowerTransform) and not (constant or holds_power):
                transform, best = self._fit_with_power(survey, transform, solver)
            else:
                best = self._choose(data, solver, constant)
        best.fit.warn_unless_converged()
        return Estimate(
            best.fit, transform, best.n_parameters + n_power, best.has_structure
        )

    def condition(self, estimate: Estimate) -> Conditioned[KrigingModel]:
        settings, survey, kernel = self._settings, self._survey, estimate.fit.kernel
        kernel.model._check_layout(self._layout)
        if self._must_average(kernel.nugget):
            if settings.exact or settings.nugget == 0 or not survey.repeats_agree:
                survey.warn_of_averaging(settings.exact)
            survey = survey.averaged()
        self._check_rows(survey, 0)
        solver = Solver(settings, (len(survey),), self._workers)
        scale = self._scale(survey, estimate.transform)
        data = scale.observations(survey)
        settled = solver.settle(kernel, data, scale.transform.log_jacobian(survey.y))
        posterior, trend = solver.posterior(settled, data), settled.trend
        coef: Array = np.zeros(1)
        if settings.mean is None:
            coef = scale.trend.in_user_units(trend.coef, self._layout.geometry.origin)
        coef[0] += scale.centre
        log_likelihood = settled.log_likelihood
        if not (kernel.nugget or any(kernel.partial_sills) or data.noise.any()):
            residuals, _ = detrend(data.design, data.values)
            latent = data.values + scale.centre
            log_likelihood = point_mass_log_likelihood(residuals, latent)
        return Conditioned(
            KrigingModel(
                scale, posterior, self._survey, self._positions, settings.exact
            ),
            solver.name,
            coef,
            log_likelihood,
            estimate.n_parameters + len(trend.coef),
        )

    def _must_average(self, nugget: float | None) -> bool:
        if self._settings.exact:
            return self._survey.has_repeats
        return nugget == 0 and self._survey.has_noiseless_repeats

    def _check_rows(self, survey: Survey, n_parameters: int) -> None:
        counts = len(survey), len(self._survey)
        check_rows_for_trend(*counts, self._layout, self._settings.degree, n_parameters)

    def _scale(self, survey: Survey, transform: Transform) -> Scale:
        if self._trend is None:  # Once, so that a dropped term is reported once.
            degree = self._settings.degree
            self._trend = Trend.learn(survey.inputs, self._layout, degree)
        latent = transform.forward(survey.y) - survey.inputs.baseline
        centre = self._centre(latent)
        return Scale(
            self._trend, transform, centre, float(np.abs(latent - centre).max())
        )

    def _centre(self, latent: Array) -> float:
        mean = self._settings.mean
        return float(np.median(latent)) if mean is None else mean

    def _observations(self, survey: Survey, transform: Transform) -> Observations:
        return self._scale(survey, transform).observations(survey)

    def _choose(self, data: Observations, solver: Solver, constant: bool) -> Candidate:
        settings = self._settings
        if not settings.n_required_parameters:
            return Candidate(
                None, Fit(Kernel(settings.models[0], settings.nugget or 0.0), 0.0)
            )
        selection = Choice(data, self._layout.geometry, solver)
        return selection.for_constant_data() if constant else selection.choose()

    def _fit_with_power(
        self, survey: Survey, transform: PowerTransform, solver: Solver
    ) -> tuple[Transform, Candidate]:
        """Alternate between the power and the covariance, which interact little."""
        data = self._observations(survey, transform)
        transform = transform.most_likely_if_independent(
            survey.y, lambda z: detrend(data.design, z - self._centre(z))[0]
        )
        best = self._choose(self._observations(survey, transform), solver, False)
        for _ in range(_MAX_POWER_ROUNDS):
            kernel = best.fit.kernel
            likelihood = solver.likelihood(data, FITTING, kernel)
            profile = likelihood.of_other_values(kernel)
            better = self._best_power(survey, transform, profile, likelihood.share)
            if abs(better.power - transform.power) < _POWER_TOLERANCE:
                return transform, best
            transform, data = better, self._observations(survey, better)
            best = Choice(data, self._layout.geometry, solver).refit(best)
        return transform, replace(best, fit=replace(best.fit, converged=False))

    def _best_power(
        self,
        survey: Survey,
        transform: PowerTransform,
        log_likelihood: Callable[[Array], float],
        jacobian_share: float,
    ) -> PowerTransform:
        def of_latent(latent: Array) -> float:
            return log_likelihood(latent - self._centre(latent))

        return transform.most_likely(survey.y, of_latent, jacobian_share)

"""Fitting the copula by pairwise likelihood; its composite AIC and bootstrap."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.utils import Bunch

from .._base.method import FitData, FitResult, Screening
from .._base.screening import Screened
from .._distributions.transforms import PowerTransform, Transform
from .._fitting.search import value_at
from .._inputs.training_data import TrainingData
from .._inputs.trend import check_rows_for_trend
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Workers
from .._typing import Array
from ._bootstrap import bootstrap
from ._dependence import DependenceFit, fit_dependence
from ._diagnostics import check_ranks
from ._kernel import CopulaKernel
from ._likelihood import PairwiseLikelihood, close_pairs, pseudo_observations
from ._mean import TransformAndTrend
from ._parameter_space import NEARLY_CENTRAL, NUGGET_RANGE, PRACTICALLY_GAUSSIAN
from ._predictor import CopulaPredictor
from ._settings import Settings


@dataclass(frozen=True, eq=False)
class CopulaFit(FitResult[CopulaPredictor, Settings]):
    """Its `aic` does not apply to a pairwise likelihood: see `CopulaFitter.penalty`."""

    practically_gaussian: bool


def _fit_model(
    data: FitData, settings: Settings, transform: Transform, workers: Workers
) -> CopulaFit:
    inputs, y, roles = data.inputs, data.y, data.roles
    settings.check(roles, len(y))
    training, positions = TrainingData.read(inputs, y, None)
    rows, degree = _rows_to_fit(training, settings), settings.degree
    n_parameters = len(settings.parameters) + isinstance(transform, PowerTransform)
    check_rows_for_trend(len(rows), len(training), roles, degree, n_parameters)
    mean_model = TransformAndTrend.learn(rows.inputs, rows.y, roles, degree, transform)
    fitter = CopulaFitter.of(rows, mean_model, settings, workers)
    check_ranks(fitter.likelihood.levels, settings)
    fit = fitter.fit()
    fit.warn_unless_converged()
    predictor = CopulaPredictor.given(
        training, positions, mean_model, fit.kernel, settings
    )
    report = -fit.value, n_parameters, fit.converged, fit.n_iter
    return CopulaFit(roles, settings, predictor, *report, fit.practically_gaussian)


def _condition_model(old: CopulaFit, data: FitData, workers: Workers) -> CopulaFit:
    inputs, y, roles = data.inputs, data.y, data.roles
    settings, mean_model = old.settings, old.predictor.mean_model
    kernel = replace(old.predictor.field.kernel, jitter=0.0)
    settings.check(roles, len(y))
    kernel.model._check_coordinates(roles)
    training, positions = TrainingData.read(inputs, y, None)
    predictor = CopulaPredictor.given(training, positions, mean_model, kernel, settings)
    new = replace(old, roles=roles, predictor=predictor)
    likelihood = CopulaFitter.of_result(new, workers).likelihood
    return replace(new, log_likelihood=-value_at(likelihood, kernel))


def _screening(settings: Settings) -> Screening | None:
    """A gross value is clipped, as the margin would spread it over the whole map."""
    if not settings.parameters:
        return None
    return Screening("near" if settings.nugget is None else None, clips=True)


_SCREENED = Screened(_fit_model, _condition_model, _screening)
fit_model, condition_model = _SCREENED.fit_model, _SCREENED.condition_model


def _rows_to_fit(training: TrainingData, settings: Settings) -> TrainingData:
    # Repeats that all agree would drive the likelihood to infinity.
    if training.has_repeats and (settings.nugget == 0 or training.repeats_agree):
        return training.averaged()
    return training


@dataclass(frozen=True, eq=False)
class CopulaFitter:
    rows: TrainingData
    mean_model: TransformAndTrend
    settings: Settings
    likelihood: PairwiseLikelihood

    @classmethod
    def of(
        cls,
        rows: TrainingData,
        mean_model: TransformAndTrend,
        settings: Settings,
        workers: Workers,
    ) -> "CopulaFitter":
        points = rows.inputs.points
        levels = _levels(mean_model.residuals(rows.inputs, rows.y), settings)
        # Pairs at one site do not inform the link, so are added to `pair_fraction`.
        counts = np.bincount(rows.site)
        repeats = int(counts @ (counts - 1)) / max(len(rows) * (len(rows) - 1), 1)
        pairs = close_pairs(points, min(settings.pair_fraction + repeats, 1.0))
        likelihood = PairwiseLikelihood(points, levels, pairs, workers)
        return cls(rows, mean_model, settings, likelihood)

    @classmethod
    def of_result(cls, result: CopulaFit, workers: Workers) -> "CopulaFitter":
        rows = _rows_to_fit(result.predictor.training, result.settings)
        return cls.of(rows, result.predictor.mean_model, result.settings, workers)

    def fit(self) -> DependenceFit:
        with blas_threads_for():
            return fit_dependence(self.likelihood, self.settings)

    def penalty(self, kernel: CopulaKernel) -> float:
        """tr(H⁻¹J), evaluated just inside the bounds, where scores do not vanish."""
        if self.settings.nugget is None:
            nugget = float(np.clip(kernel.nugget, *NUGGET_RANGE))
            kernel = replace(kernel, nugget=nugget)
        if self.settings.noncentrality is None:
            a = min(max(kernel.noncentrality, NEARLY_CENTRAL), PRACTICALLY_GAUSSIAN)
            kernel = replace(kernel, noncentrality=a)
        return self.likelihood.effective_parameters(kernel, self.settings.parameters)

    def bootstrap(
        self,
        kernel: CopulaKernel,
        n_resamples: int,
        coverage: float,
        rng: np.random.Generator,
    ) -> Bunch:
        points, workers = self.likelihood.points, self.likelihood.workers
        fields = kernel.draw_roots(points, n_resamples, rng, workers.quiet)
        serial = replace(self, likelihood=replace(self.likelihood, workers=Workers()))
        residuals = np.sort(self.mean_model.residuals(self.rows.inputs, self.rows.y))
        if self.settings.tail == "lower":
            residuals = residuals[::-1]
        refit = partial(serial._refit, residuals)
        parameters = self.settings.parameters
        return bootstrap(kernel, parameters, refit, fields, coverage, workers)

    def _refit(self, residuals: Array, roots: Array) -> DependenceFit:
        """Reorder the residuals by the ranks of `roots`, to keep ties; detrend; fit."""
        reordered = np.empty_like(residuals)
        reordered[np.argsort(roots)] = residuals
        detrended = self.mean_model.detrend_residuals(self.rows.inputs, reordered)
        levels = _levels(detrended, self.settings)
        return replace(self, likelihood=replace(self.likelihood, levels=levels)).fit()


def _levels(residuals: Array, settings: Settings) -> Array:
    return pseudo_observations(-residuals if settings.tail == "lower" else residuals)

"""Fitting the copula by pairwise likelihood; its composite AIC and bootstrap."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from .._base.regressor import FitResult
from .._distributions.transforms import PowerTransform, Transform
from .._fitting.parameter_space import anisotropic_axes, check_anisotropy
from .._fitting.search import KernelFit, value_at
from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.training_data import FitData, Screening, TrainingData
from .._inputs.trend import check_rows_for_trend
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Workers
from .._typing import Array
from .._validation import silenced, warn
from ..covariance._kernel import Parameter
from ..exceptions import DegenerateDataWarning, MisspecificationWarning
from ._covariance_selection import select_dependence
from ._dependence import DependenceFit, fit_dependence
from ._kernel import COVARIATE_SCALE, CopulaKernel
from ._likelihood import Censoring, PairwiseLikelihood, close_pairs, pseudo_observations
from ._margin import Margin
from ._mean import TransformAndTrend, find_limit
from ._parameter_space import NEARLY_CENTRAL, NUGGET_RANGE, PRACTICALLY_GAUSSIAN
from ._predictor import CopulaPredictor
from ._settings import Settings

_MAX_TIED_SHARE = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class CopulaFit(FitResult[CopulaPredictor, Settings]):
    """Its `aic` does not apply to a pairwise likelihood: see `CopulaFitter.penalty`."""

    practically_gaussian: bool
    by_held_out_score: bool = False


def fit_model(
    data: FitData, settings: Settings, transform: Transform, workers: Workers
) -> CopulaFit:
    y, roles = data.y, data.roles
    settings.check(roles, len(y))
    training, positions = data.training, data.positions
    rows, degree = _rows_to_fit(training, settings), settings.degree
    n_parameters = len(settings.parameters) + isinstance(transform, PowerTransform)
    check_rows_for_trend(len(rows), len(training), roles, degree, n_parameters)
    mean_model = TransformAndTrend.learn(
        rows.inputs, rows.y, roles, degree, transform, find_limit(y)
    )
    fitter = CopulaFitter.of(rows, mean_model, settings, workers)
    check_ranks(fitter.likelihood, settings)
    fit = fitter.fit(_axes(rows, roles, settings))
    n_parameters += len(settings.parameters_of(fit.kernel)) - len(settings.parameters)
    fit.warn_unless_converged()
    predictor = CopulaPredictor.given(
        training, positions, mean_model, fit.kernel, settings
    )
    return CopulaFit(
        roles=roles,
        settings=settings,
        predictor=predictor,
        log_likelihood=-fit.value,
        n_parameters=n_parameters,
        converged=fit.converged,
        n_iter=fit.n_iter,
        practically_gaussian=fit.practically_gaussian,
        by_held_out_score=fit.by_held_out_score,
    )


def condition_model(old: CopulaFit, data: FitData, workers: Workers) -> CopulaFit:
    y, roles = data.y, data.roles
    settings, mean_model = old.settings, old.predictor.mean_model.for_values(y)
    kernel = old.predictor.field.kernel
    settings.check(roles, len(y))
    kernel.model._check_geometry(roles.geometry)
    training, positions = data.training, data.positions
    predictor = CopulaPredictor.given(training, positions, mean_model, kernel, settings)
    new = replace(old, roles=roles, predictor=predictor)
    likelihood = CopulaFitter.of_result(new, workers).likelihood_for(kernel)
    return replace(new, log_likelihood=-value_at(likelihood, kernel))


def screening_for(settings: Settings) -> Screening | None:
    """A gross value is clipped, as the margin would spread it over the whole map."""
    if not settings.parameters:
        return None
    return Screening("near" if settings.nugget is None else None, clips=True)


def _axes(rows: TrainingData, roles: ColumnRoles, settings: Settings) -> int:
    """The number of axes in which to fit anisotropy; 0 for none."""
    if not settings.tries_anisotropy:
        return 0
    if settings.anisotropy:
        check_anisotropy(rows.inputs.points, roles.geometry)
    return anisotropic_axes(rows.inputs.points, roles.geometry)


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
        levels, censoring = _levels(mean_model, rows.inputs, rows.y, settings)
        # Pairs at one site do not inform the link, so are added to `pair_fraction`.
        counts = np.bincount(rows.site)
        repeats = int(counts @ (counts - 1)) / max(len(rows) * (len(rows) - 1), 1)
        pairs = close_pairs(points, min(settings.pair_fraction + repeats, 1.0))
        likelihood = PairwiseLikelihood(points, levels, pairs, workers, censoring)
        return cls(rows, mean_model, settings, likelihood)

    @classmethod
    def of_result(cls, result: CopulaFit, workers: Workers) -> "CopulaFitter":
        rows = _rows_to_fit(result.predictor.training, result.settings)
        return cls.of(rows, result.predictor.mean_model, result.settings, workers)

    @property
    def _margin(self) -> Array:
        """A sample of residuals, in the order of their roots."""
        inputs, y, model = self.rows.inputs, self.rows.y, self.mean_model
        residuals = Margin.of(model.residuals(inputs, y), model.censored(y)).values
        return residuals[::-1] if self.settings.tail == "lower" else residuals

    @property
    def _useful_inputs(self) -> Inputs:
        """With zeros for the covariates that the trend found redundant."""
        inputs, kept = self.rows.inputs, self.mean_model.trend.kept
        kept = kept[len(kept) - inputs.covariates.shape[1] :]
        return replace(inputs, covariates=inputs.covariates * kept)

    def likelihood_for(self, kernel: CopulaKernel) -> PairwiseLikelihood:
        return replace(self.likelihood, points=kernel.locate(self.rows.inputs))

    def fit(self, axes: int) -> DependenceFit:
        likelihood, settings = self.likelihood, self.settings
        with blas_threads_for():
            if not settings.automatic:
                return fit_dependence(likelihood, settings, axes)
            fit = select_dependence(
                likelihood, self._useful_inputs, self._margin, settings, axes
            )
            if fit.value == -math.inf:
                return fit
            value = value_at(self.likelihood_for(fit.kernel), fit.kernel)
            return replace(fit, value=value)

    def penalty(self, kernel: CopulaKernel) -> float:
        """tr(H⁻¹J), evaluated just inside the bounds, where scores do not vanish."""
        if self.settings.nugget is None:
            nugget = float(np.clip(kernel.nugget, *NUGGET_RANGE))
            kernel = replace(kernel, nugget=nugget)
        if self.settings.noncentrality is None:
            a = min(max(kernel.noncentrality, NEARLY_CENTRAL), PRACTICALLY_GAUSSIAN)
            kernel = replace(kernel, noncentrality=a)
        parameters = self.settings.parameters_of(kernel)
        return self.likelihood_for(kernel).effective_parameters(kernel, parameters)

    def bootstrap(
        self,
        kernel: CopulaKernel,
        n_resamples: int,
        coverage: float,
        rng: np.random.Generator,
        by_held_out_score: bool,
    ) -> Bunch:
        points, workers = kernel.locate(self.rows.inputs), self.likelihood.workers
        fields = kernel.draw_roots(points, n_resamples, rng, workers.quiet)
        serial = replace(self, likelihood=replace(self.likelihood, workers=Workers()))
        parameters = self.settings.parameters_of(kernel)
        refit = partial(serial._refit, kernel, by_held_out_score)
        return bootstrap(kernel, parameters, refit, fields, coverage, workers)

    def _refit(
        self, kernel: CopulaKernel, by_held_out_score: bool, roots: Array
    ) -> DependenceFit:
        """Reorder the residuals by the ranks of `roots`, to keep ties; detrend; fit."""
        margin, reordered = self._margin, np.empty(len(roots))
        reordered[np.argsort(roots)] = margin
        model, values = self.mean_model.simulated(self.rows.inputs, reordered)
        levels, censoring = _levels(model, self.rows.inputs, values, self.settings)
        likelihood = replace(self.likelihood, levels=levels, censoring=censoring)
        settings, axes = self.settings, self.settings.axes_of(kernel)
        with blas_threads_for():
            if not by_held_out_score:
                return fit_dependence(likelihood, settings, axes)
            return select_dependence(
                likelihood, self._useful_inputs, margin, settings, axes, kernel
            )


def _levels(
    model: TransformAndTrend, inputs: Inputs, y: Array, settings: Settings
) -> tuple[Array, Censoring | None]:
    residuals, reflected = model.residuals(inputs, y), settings.tail == "lower"
    if (censored := model.censored(y)) is None:
        return pseudo_observations(-residuals if reflected else residuals), None
    margin = Margin.of(residuals, censored)
    levels = margin.level_of_rows(residuals, censored)
    limits = margin.level_of_rows(model.bounds(inputs), np.ones_like(censored))
    if reflected:
        levels, limits = 1 - levels, 1 - limits
    return levels, Censoring(censored, limits, reflected)


def check_ranks(likelihood: PairwiseLikelihood, settings: Settings) -> None:
    levels, censoring = likelihood.levels, likelihood.censoring
    exact = levels if censoring is None else levels[~censoring.rows]
    tied = np.unique(exact, return_counts=True)[1].max(initial=0) / len(levels)
    if _MAX_TIED_SHARE < tied < 1:
        warn(
            f"{tied:.0%} of the rows share one value. Their average rank makes the "
            "range too long, and pulls predicted means towards that value.",
            DegenerateDataWarning,
        )
    least = settings.min_nugget(len(levels))
    too_small = settings.nugget is not None and settings.nugget < least / 4
    if too_small and settings.predictor == "joint" and tied < 1:
        warn(
            "Ranks are too rough for a smooth covariance with so small a nugget: the "
            "map will overshoot, and leave-one-out errors will be far above the "
            f"deviations. Leave the nugget out, or give {least:.2g}.",
            MisspecificationWarning,
        )


def bootstrap(
    kernel: CopulaKernel,
    parameters: Sequence[Parameter],
    refit: Callable[[Array], KernelFit[CopulaKernel]],
    fields: Array,
    coverage: float,
    workers: Workers,
) -> Bunch:
    """Refit each simulated field, a column, and summarise every free parameter."""
    job = partial(_refit_silently, refit)
    fits = workers.map(job, list(fields.T), "Bootstrap", prefer="processes")
    if failed := sum(not fit.converged for fit in fits):
        warn(
            f"{failed} of {len(fits)} bootstrap fits stopped short of an optimum. Try "
            "a simpler covariance, or fix some of its parameters.",
            ConvergenceWarning,
        )
    found = [_by_name(fit.kernel, parameters) for fit in fits]
    errors = Bunch()
    for name, value in _by_name(kernel, parameters).items():
        replicates = np.array([estimates[name] for estimates in found])
        errors[name] = _summary(name, value, replicates, coverage)
    return errors


def _refit_silently(
    refit: Callable[[Array], KernelFit[CopulaKernel]], field: Array
) -> KernelFit[CopulaKernel]:
    with silenced():
        return refit(field)


def _by_name(kernel: CopulaKernel, parameters: Sequence[Parameter]) -> dict[str, float]:
    values, link = {}, kernel.model.get_params()
    nested = len(kernel.model.structures) > 1
    for parameter in parameters:
        if parameter.name == COVARIATE_SCALE and parameter.axis is not None:
            scale = kernel.covariate_scales[parameter.axis]
            values[f"{COVARIATE_SCALE}_{parameter.axis}"] = scale
        elif parameter.structure is None:
            values[parameter.name] = getattr(kernel, parameter.name)
        else:
            name = f"k{parameter.structure + 1}__" * nested + parameter.name
            if parameter.axis is None:
                values[name] = link[name]
            else:
                values[f"{name}_{parameter.axis}"] = link[name][parameter.axis]
    return values | {"effective_range": kernel.effective_range}


def _summary(name: str, estimate: float, replicates: Array, coverage: float) -> Bunch:
    if name.endswith("angle"):  # Directions repeat every 180 degrees.
        replicates = estimate + (replicates - estimate + 90) % 180 - 90
    limit = PRACTICALLY_GAUSSIAN if name == "noncentrality" else math.inf
    finite = np.minimum(replicates, limit)
    ends = np.quantile(finite, [(1 - coverage) / 2, (1 + coverage) / 2])
    if ends[1] >= limit:
        ends[1] = math.inf
    if name == "effective_range" and ends[0] > 0 and estimate > 0:
        ends = estimate**2 / ends[::-1]
    return Bunch(
        estimate=estimate,
        bias=float(finite.mean() - min(estimate, limit)),
        std=float(finite.std(ddof=1)),
        interval=tuple(ends.tolist()),
        replicates=replicates,
    )

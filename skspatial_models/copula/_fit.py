"""The steps of a copula fit and their warnings; its composite AIC and bootstrap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from .._base.diagnostics import warn_of_jitter
from .._base.regressor import FitResult
from .._distributions.transforms import PowerTransform, Transform
from .._fitting.parameter_space import anisotropic_axes, check_anisotropy
from .._inputs.screening import find_limit
from .._inputs.training_data import FitData
from .._inputs.trend import check_rows_for_trend
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import SERIAL, Workers
from .._typing import Array, Seed
from .._validation import as_generator, warn
from ..covariance._kernel import Parameter
from ..exceptions import DegenerateDataWarning, MisspecificationWarning
from ._covariance_selection import select_dependence
from ._dependence import NEARLY_CENTRAL, DependenceFit, fit_dependence
from ._field import Field
from ._kernel import COVARIATE_SCALE, NUGGET_RANGE, PRACTICALLY_GAUSSIAN, CopulaKernel
from ._likelihood import RankedRows, Ranks, rank_rows
from ._mean import TransformAndTrend
from ._predictor import CopulaPredictor
from ._settings import Settings

_MAX_TIED_SHARE = 0.5
_AIC_DRAWS = 50


@dataclass(frozen=True, eq=False, kw_only=True)
class CopulaFit(FitResult[CopulaPredictor, Settings]):
    """Its `aic` does not apply to a pairwise likelihood: see `aic_penalty`."""

    practically_gaussian: bool
    by_held_out_score: bool = False


def choose_parameters(
    data: FitData, transform: Transform, settings: Settings, workers: Workers
) -> tuple[TransformAndTrend, DependenceFit]:
    """The transform and the trend, then the dependence of the residuals' ranks."""
    rows, roles = settings.rows_to_fit(data.training), data.roles
    has_power = isinstance(transform, PowerTransform)
    n_needed = len(settings.parameters) + has_power
    check_rows_for_trend(len(rows), len(data.y), roles, settings.degree, n_needed)
    asked = settings.detection_limit
    limit = find_limit(data.y) if isinstance(asked, str) else asked
    mean_model = TransformAndTrend.learn(rows, roles, settings.degree, transform, limit)
    ranked = rank_rows(rows, mean_model, settings, workers)
    _warn_of_ranks(ranked.likelihood.ranks, settings)
    points, geometry = rows.inputs.points, roles.geometry
    if settings.anisotropy:
        check_anisotropy(points, geometry)
    axes = anisotropic_axes(points, geometry) if settings.tries_anisotropy else 0
    with blas_threads_for():
        if settings.automatic:
            fit = select_dependence(ranked, axes)
        else:
            fit = fit_dependence(ranked.likelihood, settings, axes)
    count = len(settings.parameters_of(fit.kernel)) + has_power
    count += len(roles.covariates) * (mean_model.inflation > 1)
    return mean_model, replace(fit, n_parameters=count)


def condition_on(
    data: FitData, learned: TransformAndTrend, kernel: CopulaKernel, settings: Settings
) -> CopulaPredictor:
    """Prepare to predict from these rows, whose residuals become the margin."""
    rows, mean_model = data.training, learned.for_values(data.y)
    if rows.must_average(False, kernel.nugget):
        rows.warn_of_averaging(False, settings.nugget == 0)
        rows = rows.averaged()
    points, censored = kernel.locate(rows.inputs), mean_model.censored(rows.y)
    residuals = mean_model.residuals(rows.inputs, rows.y)
    field = Field(kernel, points, residuals, settings, censored).jittered()
    warn_of_jitter(field.jitter)
    return CopulaPredictor(mean_model, field, data.training, data.positions)


def _warn_of_ranks(ranks: Ranks, settings: Settings) -> None:
    exact, count = ranks.levels[~ranks.censored], len(ranks.levels)
    tied = np.unique(exact, return_counts=True)[1].max(initial=0) / count
    if _MAX_TIED_SHARE < tied < 1:
        warn(
            f"{tied:.0%} of the rows share one value. Their average rank makes the "
            "range too long, and pulls predicted means towards that value.",
            DegenerateDataWarning,
        )
    least = settings.min_nugget(count)
    too_small = settings.nugget is not None and settings.nugget < least / 4
    if too_small and settings.predictor == "joint" and tied < 1:
        warn(
            "Ranks are too rough for a smooth covariance with so small a nugget: the "
            "map will overshoot, and leave-one-out errors will be far above the "
            f"deviations. Leave the nugget out, or give {least:.2g}.",
            MisspecificationWarning,
        )


def aic_penalty(result: CopulaFit, workers: Workers) -> float:
    """tr(H⁻¹J), the penalty of Varin and Vidoni's (2005) composite criterion.

    Pairs overlap, so the variance J of the score far exceeds the information H. Both
    are taken from the ranks of fields simulated under the kernel, moved just inside
    the bounds, where scores do not vanish.
    """
    kernel, settings = result.predictor.field.kernel, result.settings
    if not (parameters := settings.parameters_of(kernel)):
        return 0.0
    if settings.nugget is None:
        kernel = replace(kernel, nugget=float(np.clip(kernel.nugget, *NUGGET_RANGE)))
    if settings.noncentrality is None:
        a = min(max(kernel.noncentrality, NEARLY_CENTRAL), PRACTICALLY_GAUSSIAN)
        kernel = replace(kernel, noncentrality=a)
    likelihood = result.predictor.ranked(workers).likelihood_for(kernel)
    rng = np.random.Generator(np.random.PCG64(0))
    fields = kernel.draw_roots(likelihood.points, _AIC_DRAWS, rng, workers.quiet)
    found = []
    for field in workers.track(fields.T, _AIC_DRAWS, "Scores"):
        simulated = replace(likelihood, ranks=likelihood.ranks.of_field(field))
        found.append(simulated.evaluate(kernel, parameters, rescale=False))
    variability = np.atleast_2d(np.cov([one.gradient for one in found], rowvar=False))
    information = np.mean([one.curvature for one in found], axis=0)
    scale = np.sqrt(np.diag(information))
    scale = np.outer(*[np.where(scale > 0, scale, np.inf)] * 2)
    inverse = np.linalg.pinv(information / scale, 1e-10, hermitian=True)
    return float(np.sum(inverse * variability / scale))


def bootstrap(
    result: CopulaFit, n_resamples: int, coverage: float, seed: Seed, workers: Workers
) -> Bunch:
    """Refit fields simulated at the sites, and summarise every free parameter."""
    kernel, ranked = result.predictor.field.kernel, result.predictor.ranked(SERIAL)
    points, rng = kernel.locate(ranked.inputs), as_generator(seed)
    fields = kernel.draw_roots(points, n_resamples, rng, workers.quiet)
    job = partial(_refit, ranked, kernel, result.by_held_out_score)
    with blas_threads_for():
        fits = workers.map(job, list(fields.T), "Bootstrap", prefer="processes")
    if failed := sum(not fit.converged for fit in fits):
        warn(
            f"{failed} of {len(fits)} bootstrap fits stopped short of an optimum. Try "
            "a simpler covariance, or fix some of its parameters.",
            ConvergenceWarning,
        )
    parameters = result.settings.parameters_of(kernel)
    found = [_by_name(fit.kernel, parameters) for fit in fits]
    errors = Bunch()
    for name, value in _by_name(kernel, parameters).items():
        replicates = np.array([estimates[name] for estimates in found])
        errors[name] = _summary(name, value, replicates, coverage)
    return errors


def _refit(
    ranked: RankedRows, kernel: CopulaKernel, by_held_out_score: bool, roots: Array
) -> DependenceFit:
    ranked, axes = ranked.resampled(roots), ranked.settings.axes_of(kernel)
    if by_held_out_score:
        return select_dependence(ranked, axes, like=kernel)
    return fit_dependence(ranked.likelihood, ranked.settings, axes)


def _by_name(kernel: CopulaKernel, parameters: Sequence[Parameter]) -> dict[str, float]:
    values, nested = {}, len(kernel.model.structures) > 1
    known = vars(kernel) | kernel.model.get_params()
    known[COVARIATE_SCALE] = kernel.covariate_scales
    for parameter in parameters:
        name, axis = parameter.name, parameter.axis
        if nested and parameter.structure is not None:
            name = f"k{parameter.structure + 1}__{name}"
        if axis is None:
            values[name] = known[name]
        else:
            values[f"{name}_{axis}"] = known[name][axis]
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

"""The steps of a co-kriging fit: estimate the model, condition on the rows, and warn.

LMC stands for the linear model of coregionalisation.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.stats import chi2

from .. import exceptions
from .._base.diagnostics import warn_of_jitter, warn_of_no_variation
from .._base.regressor import FitResult
from .._distributions.transforms import Identity, PowerTransform, Transform
from .._fitting.parameter_space import CovarianceSpace, DataScales, free_parameters
from .._fitting.search import KernelFit
from .._inputs.columns import ColumnRoles
from .._inputs.training_data import FitData, TrainingData
from .._inputs.trend import Trend, leaves_no_variation, trend_powers
from .._numerics.blas import blas_threads_for
from .._numerics.linalg import detrend
from .._numerics.parallel import Workers
from .._numerics.sites import fixed_shuffle
from .._typing import Array
from .._validation import check_enough_rows, warn
from ..covariance import Exponential
from ..covariance._kernel import Kernel
from ..kriging._fit import choose_parameters, warn_of_estimate, warn_of_overshoot
from ..kriging._solver_selection import SolverPlan
from ._covariance_selection import LMCSelection
from ._kernel import LMCKernel
from ._mean import TransformsAndTrends
from ._parameter_space import with_unit_variance
from ._predictor import CoKrigingPredictor
from ._settings import CoSettings, variable_labels
from ._training_data import CoTrainingData

_PILOT_ROWS = 600
_PILOT_PARAMETERS = 3  # A variance, a length scale and a nugget.
_SIGNIFICANCE = 1e-3  # The level of the likelihood-ratio test of equal means.

Pilot = tuple[Transform, KernelFit[Kernel]]


@dataclass(frozen=True, eq=False)
class UnivariateFits:
    training: CoTrainingData
    roles: ColumnRoles
    settings: CoSettings
    workers: Workers

    def fit(self, transforms: tuple[Transform, ...]) -> dict[int, Pilot]:
        """A quick isotropic fit of each variable that needs one and allows it."""
        shared, roles, quiet = self.settings.shared, self.roles, self.workers.quiet
        models, fits = shared.models if shared.automatic else (Exponential(),), {}
        pilot = replace(shared, models=models, nugget=None, anisotropy=False)
        pilot = replace(pilot, method="reml", degree=shared.degree or 0, mean=None)
        pilot = replace(pilot, n_neighbors=None, max_distance=None, exact=False)
        needed = len(trend_powers(roles, pilot.degree)) + _PILOT_PARAMETERS
        for variable, transform in enumerate(transforms):
            has_power = isinstance(transform, PowerTransform)
            wanted = shared.n_required_parameters or has_power
            if wanted and self._can_be_fitted(variable, transform, needed + has_power):
                rows = _pilot_rows(self.training.alone(variable))
                fits[variable] = choose_parameters(rows, roles, transform, pilot, quiet)
        return fits

    def units(self, transforms: tuple[Transform, ...]) -> Array:
        units = np.ones(len(transforms))
        for variable in np.flatnonzero(self.training.counts).tolist():
            units[variable] = self._spread(variable, transforms[variable]) or 1.0
        return units

    def primary_kernel(self, pilot: Pilot, unit: float, thorough: bool) -> Kernel:
        """The pilot's kernel or that of plain kriging, for the standardised primary."""
        transform, fit = pilot
        if thorough:
            primary = self.training.alone(0)
            latent = replace(primary, y=transform.forward(primary.y))
            shared, quiet = self.settings.shared, self.workers.quiet
            _, fit = choose_parameters(latent, self.roles, Identity(), shared, quiet)
        kernel = fit.kernel
        sills = [sill / unit**2 for sill in kernel.partial_sills]
        return Kernel(kernel.model._with_variances(sills), kernel.nugget / unit**2)

    def _can_be_fitted(self, variable: int, transform: Transform, needed: int) -> bool:
        """An unusable secondary only warns, so that a CV fold or batch still fits."""
        rows, labels = self.training.alone(variable), variable_labels(self.roles)
        n_sites, label = len(np.unique(rows.site)), labels[variable]
        if variable == 0:
            check_enough_rows(n_sites, needed, "with values in y, at distinct sites")
        if n_sites < needed:
            message = f"{label} has values at {n_sites} site(s), but needs {needed}."
            warn(message, exceptions.DegenerateDataWarning)
        elif not self._spread(variable, transform):
            warn_of_no_variation(rows.y, label)
        else:
            return True
        return False

    def _spread(self, variable: int, transform: Transform) -> float:
        """The deviation about the mean or the trend; zero if only rounding error."""
        rows, means = self.training.alone(variable), self.settings.means
        inputs, latent = rows.inputs, transform.forward(rows.y)
        trend = Trend.learn(inputs, self.roles, self.settings.shared.degree)
        centre = np.median(latent) if means is None else means[variable]
        residuals, _ = detrend(trend.design(inputs), latent - centre)
        if leaves_no_variation(residuals, latent):
            return 0.0
        return math.sqrt(np.mean(residuals**2))


def _pilot_rows(rows: TrainingData) -> TrainingData:
    """A scattered half for the long range, and a compact half for the short."""
    if len(rows) <= _PILOT_ROWS:
        return rows
    points, half = rows.inputs.points, _PILOT_ROWS // 2
    scattered = fixed_shuffle(len(rows))[:half]
    gaps = np.linalg.norm(points - points[scattered[0]], axis=1)
    return rows[np.union1d(scattered, np.argsort(gaps, kind="stable")[:half])]


@dataclass(frozen=True, eq=False)
class CoEstimate:
    """The parameters that `condition` carries over to other observations."""

    fit: KernelFit[LMCKernel]
    """For the variables divided by their `units`."""
    units: Array
    transforms: tuple[Transform, ...]


def estimate_lmc(
    data: FitData, given: tuple[Transform, ...], settings: CoSettings, workers: Workers
) -> CoEstimate:
    """Fit each variable alone, for its transform and unit, and then all together."""
    (training, _), roles = CoTrainingData.read(data), data.roles
    if len(given) == 1:
        rows, shared, quiet = training.alone(0), settings.shared, workers.quiet
        transform, alone = choose_parameters(rows, roles, given[0], shared, quiet)
        return CoEstimate(_as_lmc(alone), np.ones(1), (transform,))
    if settings.shared.exact or settings.lacks_nugget:
        training = training.averaged()
    univariate = UnivariateFits(training.without_duplicates(), roles, settings, workers)
    fits = univariate.fit(given)
    transforms = tuple(fits[v][0] if v in fits else t for v, t in enumerate(given))
    units = univariate.units(transforms)
    if settings.shared.n_required_parameters and fits:
        best = _coregionalise(univariate, fits, units)
    else:
        best = KernelFit(_empty_kernel(training, settings), 0.0)

    found, (sills, nugget) = best.kernel, settings.held(units, range(len(units)))
    chosen = np.eye(len(units))[list(fits)]  # The other variables get zeros.
    sills = chosen.T @ found.sills @ chosen if sills is None else sills
    nugget = chosen.T @ found.nugget @ chosen if nugget is None else nugget
    kernel = LMCKernel(found.model, sills, nugget)
    n_powers = sum(isinstance(transforms[v], PowerTransform) for v in fits)
    count = best.n_parameters + n_powers
    fit = replace(best, kernel=kernel, n_parameters=count, space=None)
    return CoEstimate(fit, units, transforms)


def _as_lmc(fit: KernelFit) -> KernelFit[LMCKernel]:
    model, nugget = with_unit_variance(fit.kernel.model), fit.kernel.nugget
    sills = np.reshape(fit.kernel.partial_sills, (-1, 1, 1))
    return replace(fit, kernel=LMCKernel(model, sills, nugget * np.eye(1)))


def _coregionalise(
    univariate: UnivariateFits, fits: dict[int, Pilot], units: Array
) -> KernelFit[LMCKernel]:
    """Fit together the variables that could be fitted alone."""
    settings, roles, varying = univariate.settings, univariate.roles, list(fits)
    every = univariate.training
    table, noise = every.table[:, varying], every.noise[:, varying]
    training = replace(every, table=table, noise=noise)
    transforms = tuple(transform for transform, _ in fits.values())
    if settings.means is not None:
        settings = replace(settings, means=settings.means[varying])
    held, own = settings.held(units, varying), units[varying]
    # Separate means even for kind="equal_means": pooled, any difference between them
    # would be fitted as a long-range structure.
    mean_model = TransformsAndTrends.learn(training, roles, settings, transforms, own)
    data = mean_model.observations(training)
    kernels = (fit.kernel for _, fit in fits.values())
    pilots = [one.model.structures[0] for one in kernels if any(one.partial_sills)]
    all_by_likelihood = settings.nugget is None and not settings.shared.lag_weights
    separable = all_by_likelihood and 0 in fits and len(fits) > 1
    alone = partial(univariate.primary_kernel, fits[0], units[0]) if separable else None
    plan = SolverPlan(settings.shared, training.counts, univariate.workers)
    selection = LMCSelection(data, roles.geometry, plan, held, pilots, alone)
    with blas_threads_for(plan.largest_matrix):
        best = selection.choose()
    is_tested = 0 in fits and settings.sills is None
    return replace(best, has_structure=not is_tested or fits[0][1].has_structure)


def _empty_kernel(training: CoTrainingData, settings: CoSettings) -> LMCKernel:
    """An LMC of no variables, with placeholder values for free parameters."""
    model = settings.shared.models[0]
    if free_parameters(with_unit_variance(model), 0.0):
        scales = DataScales.of(training.inputs.points, np.ones(1))
        model = CovarianceSpace(model, 0.0, scales).without_variation().model
    sills = np.empty((len(model.structures), 0, 0))
    return LMCKernel(with_unit_variance(model), sills, np.empty((0, 0)))


@dataclass(frozen=True, eq=False, kw_only=True)
class CoKrigingFit(FitResult[CoKrigingPredictor, CoSettings]):
    estimate: CoEstimate
    solver: str
    trend_coef: Array

    def sills_and_nugget(self) -> tuple[Array, Array]:
        """In the variables' own units."""
        kernel, units = self.estimate.fit.kernel, self.estimate.units
        scale = np.outer(units, units)
        return scale * kernel.sills, scale * kernel.nugget

    def warn_of_fit(self, workers: Workers) -> None:
        fit, predictor = self.estimate.fit, self.predictor
        if self.roles.secondaries and not fit.has_structure:
            warn(
                "By itself y shows no clear spatial structure beyond the trend: it is "
                "pure nugget, or little better.",
                exceptions.NoStructureWarning,
            )
            fit = replace(fit, has_structure=True)
        warn_of_estimate(fit, predictor.training.alone(0).y)
        self.warn_of_conditioning(workers)
        if (nugget := self.settings.nugget) is not None and nugget[0, 0] == 0:
            primary = predictor.posterior.data.by_variable(len(nugget))[0]
            warn_of_overshoot(predictor.posterior, primary, workers)

    def warn_of_conditioning(self, workers: Workers) -> None:
        predictor, settings = self.predictor, self.settings
        if predictor.solved is not predictor.training:
            always = settings.shared.exact or settings.lacks_nugget
            for rows in predictor.training.variables().values():
                if rows.has_repeats and (always or not rows.repeats_agree):
                    rows.warn_of_averaging(settings.shared.exact)
                    break
        if trend := predictor.mean_model.trends[0]:
            trend.warn_of_dropped_terms(self.roles)
        warn_of_jitter(predictor.jitter)
        if predictor.mean_model.one_trend and self._means_differ(workers):
            warn(
                'kind="equal_means" assumes one mean for all variables, but theirs '
                'plainly differ. Use kind="ordinary", or rescale the secondary '
                "variables.",
                exceptions.MisspecificationWarning,
            )

    def _means_differ(self, workers: Workers) -> bool:
        """A likelihood-ratio test, with the covariance held."""
        estimate, shared = self.estimate, self.settings.shared
        solved, pooled = self.predictor.solved, self.predictor.posterior.data
        learn = partial(TransformsAndTrends.learn, solved, self.roles, self.settings)
        separate = learn(estimate.transforms, estimate.units).observations(solved)
        if (n_constraints := separate.design.shape[1] - pooled.design.shape[1]) < 1:
            return False
        ml = replace(shared, method="ml", n_neighbors="auto", max_distance=None)
        plan, kernel = SolverPlan(ml, solved.counts, workers), estimate.fit.kernel
        gain = plan.condition(kernel, separate).log_likelihood
        gain -= plan.condition(kernel, pooled).log_likelihood
        return bool(chi2.sf(2 * gain, n_constraints) < _SIGNIFICANCE)


def condition_on(
    data: FitData, estimate: CoEstimate, settings: CoSettings, workers: Workers
) -> CoKrigingFit:
    """Estimate the trends, and prepare to predict from these rows."""
    exact, roles, kernel = settings.shared.exact, data.roles, estimate.fit.kernel
    kernel.model._check_geometry(roles.geometry)
    training, positions = CoTrainingData.read(data)
    left_out = (kernel.sill == 0) & (np.arange(kernel.n_variables) > 0)
    table = np.where(left_out, np.nan, training.table)
    solved = training = replace(training, table=table)
    if training.must_average(exact, kernel.nugget):
        solved = training.averaged()
    needed = max(1, len(trend_powers(roles, settings.shared.degree)))
    check_enough_rows(solved.counts[0], needed, "with values in y, for its trend")
    plan = SolverPlan(settings.shared, solved.counts, workers)
    one_trend = settings.kind == "equal_means"
    mean_model = TransformsAndTrends.learn(
        solved, roles, settings, estimate.transforms, estimate.units, one_trend
    )
    rows, jacobian = mean_model.observations(solved), mean_model.log_jacobian(solved)
    centre = mean_model.centres[0] / mean_model.units[0]
    found = plan.condition(kernel, rows, jacobian, centre, mean_model.n_means)
    coef: Array = np.zeros((len(estimate.units), 1))
    if settings.means is None:
        coef = mean_model.in_user_units(found.trend.coef, roles.geometry.origin)
    coef[:, 0] += mean_model.centres
    predictor = CoKrigingPredictor(
        mean_model, found.posterior, training, solved, positions, exact, data.hot_spots
    )
    return CoKrigingFit(
        roles=roles,
        settings=settings,
        screening=data.screening,
        predictor=predictor,
        log_likelihood=found.log_likelihood,
        n_parameters=estimate.fit.n_parameters + len(found.trend.coef),
        converged=estimate.fit.converged,
        n_iter=estimate.fit.n_iter,
        estimate=estimate,
        solver=plan.name,
        trend_coef=coef,
    )

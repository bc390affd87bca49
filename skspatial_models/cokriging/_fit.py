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
from .._inputs.training_data import FitData
from .._inputs.trend import Trend, leaves_no_variation, trend_powers
from .._numerics.blas import blas_threads_for
from .._numerics.linalg import detrend
from .._numerics.parallel import Workers
from .._typing import Array
from .._validation import check_enough_rows, warn
from ..covariance import Exponential
from ..covariance._kernel import Kernel
from ..kriging._covariance_selection import scaled
from ..kriging._fit import choose_parameters, warn_of_estimate, warn_of_overshoot
from ..kriging._solver_selection import SolverPlan
from ._covariance_selection import LMCSelection
from ._kernel import LMCKernel
from ._mean import TransformsAndTrends
from ._parameter_space import with_unit_variance
from ._predictor import CoKrigingPredictor
from ._settings import CoSettings, variable_labels
from ._training_data import CoTrainingData

# Under "auto", the primary and its two closest secondaries choose the structures. Each
# candidate would otherwise need a search over all the entries of the matrices.
_GUIDING_VARIABLES = 3
_PILOT_PARAMETERS = 3  # A variance, a length scale and a nugget.
_SIGNIFICANCE = 1e-3  # The level of the likelihood-ratio test of equal means.


@dataclass(frozen=True, eq=False)
class UnivariateFits:
    training: CoTrainingData
    roles: ColumnRoles
    settings: CoSettings
    workers: Workers

    def pilot(self, variable: int, transform: Transform) -> tuple[Transform, KernelFit]:
        """A quick isotropic fit, which also sets any power."""
        shared, rows = self.settings.shared, self.training.alone(variable)
        models = shared.models if shared.automatic else (Exponential(),)
        pilot = replace(shared, models=models, nugget=None, anisotropy=False)
        pilot = replace(pilot, method="reml", degree=shared.degree or 0, mean=None)
        pilot = replace(pilot, n_neighbors="auto", max_distance=None, exact=False)
        return choose_parameters(rows, self.roles, transform, pilot, self.workers)

    def kriged(self, transform: Transform, unit: float) -> Kernel:
        """The kernel of plain kriging, for the standardised primary."""
        primary, shared = self.training.alone(0), self.settings.shared
        latent = replace(primary, y=transform.forward(primary.y))
        _, fit = choose_parameters(latent, self.roles, Identity(), shared, self.workers)
        return scaled(fit.kernel, unit**-2)

    def can_be_fitted(self, variable: int, transform: Transform) -> bool:
        """An unusable secondary only warns, so that a CV fold or batch still fits."""
        rows, labels = self.training.alone(variable), variable_labels(self.roles)
        n_sites, label = len(np.unique(rows.site)), labels[variable]
        needed = len(trend_powers(self.roles, self.settings.shared.degree or 0))
        needed += _PILOT_PARAMETERS + isinstance(transform, PowerTransform)
        if variable == 0:
            check_enough_rows(n_sites, needed, "with values in y, at distinct sites")
        if n_sites < needed:
            message = f"{label} has values at {n_sites} site(s), but needs {needed}."
            warn(message, exceptions.DegenerateDataWarning)
        elif not self.spread(variable, transform):
            warn_of_no_variation(rows.y, label)
        else:
            return True
        return False

    def spread(self, variable: int, transform: Transform) -> float:
        """The deviation about the mean or the trend; zero if only rounding error."""
        rows, means = self.training.alone(variable), self.settings.means
        if not len(rows):
            return 0.0
        inputs, latent = rows.inputs, transform.forward(rows.y)
        trend = Trend.learn(inputs, self.roles, self.settings.shared.degree)
        centre = np.median(latent) if means is None else means[variable]
        residuals, _ = detrend(trend.design(inputs), latent - centre)
        if leaves_no_variation(residuals, latent):
            return 0.0
        return math.sqrt(np.mean(residuals**2))


@dataclass(frozen=True, eq=False)
class CoEstimate:
    """The parameters that `condition` carries over to other observations."""

    fit: KernelFit[LMCKernel]  # For the variables divided by their `units`.
    units: Array
    transforms: tuple[Transform, ...]


def estimate_lmc(
    data: FitData, given: tuple[Transform, ...], settings: CoSettings, workers: Workers
) -> CoEstimate:
    """Fit each variable alone, for its transform and unit, and then all together."""
    (training, _), roles = CoTrainingData.read(data), data.roles
    if len(given) == 1:
        rows, shared, quiet = training.alone(0), settings.shared, workers.quiet
        transform, own = choose_parameters(rows, roles, given[0], shared, quiet)
        return CoEstimate(_as_lmc(own), np.ones(1), (transform,))
    if settings.shared.exact or settings.lacks_nugget:
        training = training.averaged()
    training = training.without_duplicates()
    has_power = [isinstance(transform, PowerTransform) for transform in given]
    has_free = settings.shared.n_required_parameters > 0
    alone = UnivariateFits(training, roles, settings, workers.quiet)
    wanted = [v for v in range(len(given)) if has_free or has_power[v]]
    usable = [v for v in wanted if alone.can_be_fitted(v, given[v])]
    pilots = {v: alone.pilot(v, given[v]) for v in usable if v == 0 or has_power[v]}
    transforms = tuple(pilots[v][0] if v in pilots else t for v, t in enumerate(given))
    units = np.array([alone.spread(v, t) or 1.0 for v, t in enumerate(transforms)])
    if has_free and 0 in usable:
        pilot, guide = pilots[0][1], None
        among = partial(_selection, alone, transforms, units, pilot.kernel, workers)
        selection = among(usable)
        with blas_threads_for(selection.largest_matrix):
            if settings.shared.automatic and len(usable) > _GUIDING_VARIABLES:
                few = [usable[v] for v in selection.closest[:_GUIDING_VARIABLES]]
                with blas_threads_for():
                    guide = among(few).structures()
            best = selection.choose(guide)
        has_structure = pilot.has_structure or settings.sills is not None
        best = replace(best, has_structure=has_structure)
    else:
        best = KernelFit(_empty_kernel(training, settings, len(usable)), 0.0)

    found, (sills, nugget) = best.kernel, settings.held(units, range(len(units)))
    chosen = np.eye(len(units))[usable]  # The other variables get zeros.
    sills = chosen.T @ found.sills @ chosen if sills is None else sills
    nugget = chosen.T @ found.nugget @ chosen if nugget is None else nugget
    kernel = LMCKernel(found.model, sills, nugget)
    count = best.n_parameters + sum(has_power[v] for v in usable)
    fit = replace(best, kernel=kernel, n_parameters=count, space=None)
    return CoEstimate(fit, units, transforms)


def _as_lmc(fit: KernelFit) -> KernelFit[LMCKernel]:
    model, nugget = with_unit_variance(fit.kernel.model), fit.kernel.nugget
    sills = np.reshape(fit.kernel.partial_sills, (-1, 1, 1))
    return replace(fit, kernel=LMCKernel(model, sills, nugget * np.eye(1)))


def _selection(
    alone: UnivariateFits,
    transforms: tuple[Transform, ...],
    units: Array,
    pilot: Kernel,
    workers: Workers,
    chosen: list[int],
) -> LMCSelection:
    """For the `chosen` variables together, given the `pilot` of the primary."""
    settings, roles, every = alone.settings, alone.roles, alone.training
    rows = replace(every, table=every.table[:, chosen], noise=every.noise[:, chosen])
    transforms = tuple(transforms[variable] for variable in chosen)
    if settings.means is not None:
        settings = replace(settings, means=settings.means[chosen])
    # Separate means even for kind="equal_means": pooled, any difference between them
    # would be fitted as a long-range structure.
    means = TransformsAndTrends.learn(rows, roles, settings, transforms, units[chosen])
    plan = SolverPlan(settings.shared, rows.counts, workers)
    held = settings.held(units, chosen)
    data, quick = means.observations(rows), scaled(pilot, units[0] ** -2)
    kriged = partial(alone.kriged, transforms[0], units[0])
    return LMCSelection(data, roles.geometry, plan, held, quick, kriged)


def _empty_kernel(
    training: CoTrainingData, settings: CoSettings, size: int
) -> LMCKernel:
    """An LMC of zeros, with placeholder values for free parameters."""
    model = settings.shared.models[0]
    if free_parameters(with_unit_variance(model), 0.0):
        scales = DataScales.of(training.inputs.points, np.ones(1))
        model = CovarianceSpace(model, 0.0, scales).without_variation().model
    sills = np.zeros((len(model.structures), size, size))
    return LMCKernel(with_unit_variance(model), sills, np.zeros((size, size)))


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

"""Estimating the transforms and the coregionalisation of a survey."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.stats import chi2

from .._distributions.transforms import PowerTransform, Transform
from .._fitting.diagnostics import point_mass_log_likelihood
from .._fitting.parameter_space import CovarianceSpace, DataScales, free_parameters
from .._fitting.search import KernelFit
from .._gaussian.observations import Observations
from .._inputs.columns import ColumnRoles
from .._inputs.trend import detrend, trend_powers
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Tick, Workers
from .._typing import Array, Indices
from .._validation import check_enough_rows, silenced, warn
from ..exceptions import MisspecificationWarning, NoStructureWarning
from ..kriging._covariance_selection import Candidate
from ..kriging._fit import Conditioned, Estimate
from ..kriging._solver_selection import Solver
from ._covariance_selection import LMCSelection
from ._kernel import LMCKernel
from ._mean import TransformsAndTrends
from ._parameter_space import with_unit_variance
from ._predictor import CoKrigingPredictor
from ._settings import CoSettings
from ._training_data import CoTrainingData
from ._univariate_fits import UnivariateFits


@dataclass(frozen=True, eq=False)
class CoEstimate:
    """The parameters that `condition` carries over to other observations."""

    fit: KernelFit[LMCKernel]
    """For the variables divided by their `units`."""
    units: Array
    transforms: tuple[Transform, ...]
    n_parameters: int


def estimate(
    training: CoTrainingData,
    transforms: tuple[Transform, ...],
    roles: ColumnRoles,
    settings: CoSettings,
    workers: Workers,
    tick: Tick,
) -> CoEstimate:
    if len(transforms) == 1:
        pilots = UnivariateFits(training, roles, settings, workers, tick)
        return _from_kriging(pilots.plain_kriging(transforms[0]))
    if settings.shared.exact or settings.lacks_nugget:
        training = training.averaged()
    pilots = UnivariateFits(training.without_copies(), roles, settings, workers, tick)
    fits = pilots.fit(transforms)
    transforms = tuple(
        fits[variable].transform if variable in fits else transform
        for variable, transform in enumerate(transforms)
    )
    units = pilots.units(transforms)
    if settings.shared.n_required_parameters and fits:
        best = _coregionalise(pilots, fits, units)
    else:
        best = Candidate(
            None, KernelFit(_kernel_of_no_variable(training, settings), 0.0)
        )
    best.fit.warn_unless_converged()

    found, (sills, nugget) = best.fit.kernel, settings.held(units, range(len(units)))
    chosen = np.eye(len(units))[list(fits)]  # The other variables get zeros.
    kernel = LMCKernel(
        found.model,
        chosen.T @ found.sills @ chosen if sills is None else sills,
        chosen.T @ found.nugget @ chosen if nugget is None else nugget,
    )
    n_powers = sum(isinstance(fit.transform, PowerTransform) for fit in fits.values())
    fit = replace(best.fit, kernel=kernel)
    return CoEstimate(fit, units, transforms, best.n_parameters + n_powers)


def _from_kriging(alone: Estimate) -> CoEstimate:
    kernel = alone.fit.kernel
    sills, nugget = (
        np.reshape(kernel.partial_sills, (-1, 1, 1)),
        np.full((1, 1), kernel.nugget),
    )
    joint = LMCKernel(with_unit_variance(kernel.model), sills, nugget)
    fit = KernelFit(joint, alone.fit.value, alone.fit.converged, alone.fit.n_iter)
    return CoEstimate(fit, np.ones(1), (alone.transform,), alone.n_parameters)


def _coregionalise(
    pilots: UnivariateFits, fits: dict[int, Estimate], units: Array
) -> Candidate[LMCKernel]:
    """Fit together the variables that could be fitted alone."""
    settings, roles, varying = pilots.settings, pilots.roles, list(fits)
    training = replace(pilots.training, table=pilots.training.table[:, varying])
    transforms = tuple(fit.transform for fit in fits.values())
    if settings.means is not None:
        settings = replace(settings, means=settings.means[varying])
    # Even for equal means each has its own here: pooled, any difference between them
    # would pass for a long-range structure.
    with silenced():
        scale = TransformsAndTrends.learn(
            training, roles, settings, transforms, units[varying]
        )
    if 0 in fits and not fits[0].has_structure and settings.sills is None:
        warn(
            "By itself y shows no clear spatial structure beyond the trend: it is "
            "pure nugget, or little better.",
            NoStructureWarning,
        )
    kernels = [fit.fit.kernel for fit in fits.values()]
    all_by_likelihood = settings.nugget is None and not settings.shared.lag_weights
    separable = all_by_likelihood and 0 in fits and len(fits) > 1
    solver = Solver(settings.shared, training.counts, pilots.workers, pilots.tick)
    choice = LMCSelection(
        scale.observations(training),
        roles.geometry,
        solver,
        settings.held(units, varying),
        [kernel.model.structures[0] for kernel in kernels if any(kernel.partial_sills)],
        partial(pilots.primary_kernel, fits[0], units[0]) if separable else None,
    )
    with blas_threads_for(solver.largest_matrix):
        return choice.choose()


def _kernel_of_no_variable(training: CoTrainingData, settings: CoSettings) -> LMCKernel:
    """The structures, with any value for numbers that nothing varies to fit."""
    model = settings.shared.models[0]
    if free_parameters(with_unit_variance(model), 0.0):
        scales = DataScales.of(training.inputs.points, np.ones(1))
        model = CovarianceSpace(model, 0.0, scales).without_variation().model
    sills = np.empty((len(model.structures), 0, 0))
    return LMCKernel(with_unit_variance(model), sills, np.empty((0, 0)))


_PLAINLY_UNEQUAL = 1e-3


def condition(
    training: CoTrainingData,
    positions: Indices,
    estimate: CoEstimate,
    roles: ColumnRoles,
    settings: CoSettings,
    workers: Workers,
) -> Conditioned[CoKrigingPredictor]:
    shared, kernel = settings.shared, estimate.fit.kernel
    kernel.model._check_coordinates(roles)
    left_out = (kernel.variances == 0) & (np.arange(kernel.n_variables) > 0)
    training = replace(training, table=np.where(left_out, np.nan, training.table))
    solved = _without_forbidden_repeats(training, settings, kernel)
    needed = max(1, len(trend_powers(roles, shared.degree)))
    check_enough_rows(solved.counts[0], needed, "with values in y, for its trend")
    solver = Solver(shared, solved.counts, workers)
    known = roles, settings, estimate.transforms, estimate.units
    scale = TransformsAndTrends.learn(
        solved, *known, one_trend=settings.kind == "equal_means"
    )
    data = scale.observations(solved)
    settled = solver.settle(kernel, data, scale.log_jacobian(solved))
    kernel, trend = settled.kernel, settled.trend
    if scale.one_trend:
        with silenced():
            separate = TransformsAndTrends.learn(solved, *known).observations(solved)
        _warn_if_means_differ(solver, kernel, data, separate)

    coef: Array = np.zeros((len(estimate.units), 1))
    if settings.means is None:
        coef = scale.in_user_units(trend.coef, roles.geometry.origin)
    coef[:, 0] += scale.centres
    posterior = solver.posterior(settled, data, scale.n_means)
    log_likelihood = settled.log_likelihood
    if not kernel.variances[0]:
        primary = data[data.by_variable(kernel.n_variables)[0]]
        residuals, _ = detrend(primary.design, primary.values)
        latent = primary.values + scale.centres[0] / scale.units[0]
        log_likelihood = point_mass_log_likelihood(residuals, latent)
    return Conditioned(
        CoKrigingPredictor(scale, posterior, training, solved, positions, shared.exact),
        solver.name,
        coef,
        log_likelihood,
        estimate.n_parameters + len(trend.coef),
    )


def _without_forbidden_repeats(
    training: CoTrainingData, settings: CoSettings, kernel: LMCKernel
) -> CoTrainingData:
    exact = settings.shared.exact
    if training.site.max() + 1 == len(training) or (kernel.nugget.any() and not exact):
        return training
    for variable in training.variables():
        asked = exact or settings.lacks_nugget
        if variable.has_repeats and (asked or not variable.repeats_agree):
            variable.warn_of_averaging(exact)
            break
    return training.averaged()


def _warn_if_means_differ(
    solver: Solver, kernel: LMCKernel, pooled: Observations, separate: Observations
) -> None:
    """A likelihood-ratio test, with the covariance held."""
    n_constraints = separate.design.shape[1] - pooled.design.shape[1]
    if n_constraints < 1:
        return
    full = replace(
        solver,
        settings=replace(
            solver.settings, method="ml", n_neighbors="auto", max_distance=None
        ),
    )
    with silenced():
        gain = full.settle(kernel, separate, 0.0).log_likelihood
        gain -= full.settle(kernel, pooled, 0.0).log_likelihood
    if chi2.sf(2 * gain, n_constraints) < _PLAINLY_UNEQUAL:
        warn(
            'kind="equal_means" assumes one mean for all variables, but theirs plainly '
            'differ. Use kind="ordinary", or rescale the secondary variables.',
            MisspecificationWarning,
        )

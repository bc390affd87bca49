"""Estimating the transforms and the linear model of coregionalisation (LMC)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._distributions.transforms import PowerTransform, Transform
from .._fitting.parameter_space import CovarianceSpace, DataScales, free_parameters
from .._fitting.search import KernelFit
from .._inputs.columns import ColumnRoles
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Workers
from .._typing import Array
from .._validation import silenced, warn
from ..exceptions import NoStructureWarning
from ..kriging._covariance_selection import Candidate
from ..kriging._fit import Estimate
from ..kriging._solver_selection import Solver
from ._covariance_selection import LMCSelection
from ._kernel import LMCKernel
from ._mean import TransformsAndTrends
from ._parameter_space import with_unit_variance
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


def estimate_lmc(
    training: CoTrainingData,
    transforms: tuple[Transform, ...],
    roles: ColumnRoles,
    settings: CoSettings,
    workers: Workers,
) -> CoEstimate:
    if len(transforms) == 1:
        univariate = UnivariateFits(training, roles, settings, workers)
        return _from_kriging(univariate.plain_kriging(transforms[0]))
    if settings.shared.exact or settings.lacks_nugget:
        training = training.averaged()
    univariate = UnivariateFits(training.without_duplicates(), roles, settings, workers)
    fits = univariate.fit(transforms)
    transforms = tuple(
        fits[variable].transform if variable in fits else transform
        for variable, transform in enumerate(transforms)
    )
    units = univariate.units(transforms)
    if settings.shared.n_required_parameters and fits:
        best = _coregionalise(univariate, fits, units)
    else:
        best = Candidate(None, KernelFit(_empty_kernel(training, settings), 0.0))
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
    sills = np.reshape(kernel.partial_sills, (-1, 1, 1))
    nugget = np.full((1, 1), kernel.nugget)
    joint = LMCKernel(with_unit_variance(kernel.model), sills, nugget)
    fit = KernelFit(joint, alone.fit.value, alone.fit.converged, alone.fit.n_iter)
    return CoEstimate(fit, np.ones(1), (alone.transform,), alone.n_parameters)


def _coregionalise(
    univariate: UnivariateFits, fits: dict[int, Estimate], units: Array
) -> Candidate[LMCKernel]:
    """Fit together the variables that could be fitted alone."""
    settings, roles, varying = univariate.settings, univariate.roles, list(fits)
    training = univariate.training.of_variables(varying)
    transforms = tuple(fit.transform for fit in fits.values())
    if settings.means is not None:
        settings = replace(settings, means=settings.means[varying])
    # Separate means even for kind="equal_means": pooled, any difference between them
    # would be fitted as a long-range structure.
    with silenced():
        mean_model = TransformsAndTrends.learn(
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
    solver = Solver(settings.shared, training.counts, univariate.workers)
    selection = LMCSelection(
        mean_model.observations(training),
        roles.geometry,
        solver,
        settings.held(units, varying),
        [kernel.model.structures[0] for kernel in kernels if any(kernel.partial_sills)],
        partial(univariate.primary_kernel, fits[0], units[0]) if separable else None,
    )
    with blas_threads_for(solver.largest_matrix):
        return selection.choose()


def _empty_kernel(training: CoTrainingData, settings: CoSettings) -> LMCKernel:
    """An LMC of no variables, with placeholder values for free parameters."""
    model = settings.shared.models[0]
    if free_parameters(with_unit_variance(model), 0.0):
        scales = DataScales.of(training.inputs.points, np.ones(1))
        model = CovarianceSpace(model, 0.0, scales).without_variation().model
    sills = np.empty((len(model.structures), 0, 0))
    return LMCKernel(with_unit_variance(model), sills, np.empty((0, 0)))

"""Estimating the transforms and the coregionalisation of a survey."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.blas import blas_threads_for
from ..._core.checks import silenced, warn
from ..._core.columns import Layout
from ..._core.progress import Tick
from ..._core.transforms import PowerTransform, Transform
from ..._core.types import Array
from ..._core.work import Workers
from ...covariance._coregional import CoKernel
from ...covariance._coregional_space import with_unit_variance
from ...covariance._search import Fit
from ...covariance._space import Scales, SearchSpace, free_parameters
from ...exceptions import NoStructureWarning
from .._selection import Candidate
from .._solver import Solver
from .._training import Estimate
from .choice import CoChoice
from .pilots import Pilots
from .scale import CoScale
from .settings import CoSettings
from .survey import CoSurvey


@dataclass(frozen=True, eq=False)
class CoEstimate:
    """The parameters that `condition` carries over to other observations."""

    fit: Fit[CoKernel]
    """For the variables divided by their `units`."""
    units: Array
    transforms: tuple[Transform, ...]
    n_parameters: int


def estimate(
    survey: CoSurvey,
    transforms: tuple[Transform, ...],
    layout: Layout,
    settings: CoSettings,
    workers: Workers,
    tick: Tick,
) -> CoEstimate:
    if len(transforms) == 1:
        pilots = Pilots(survey, layout, settings, workers, tick)
        return _from_kriging(pilots.plain_kriging(transforms[0]))
    if settings.shared.exact or settings.lacks_nugget:
        survey = survey.averaged()
    pilots = Pilots(survey.without_copies(), layout, settings, workers, tick)
    fits = pilots.fit(transforms)
    transforms = tuple(
        fits[variable].transform if variable in fits else transform
        for variable, transform in enumerate(transforms)
    )
    units = pilots.units(transforms)
    if settings.shared.n_required_parameters and fits:
        best = _coregionalise(pilots, fits, units)
    else:
        best = Candidate(None, Fit(_kernel_of_no_variable(survey, settings), 0.0))
    best.fit.warn_unless_converged()

    found, (sills, nugget) = best.fit.kernel, settings.held(units, range(len(units)))
    chosen = np.eye(len(units))[list(fits)]  # The other variables get zeros.
    kernel = CoKernel(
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
    joint = CoKernel(with_unit_variance(kernel.model), sills, nugget)
    fit = Fit(joint, alone.fit.value, alone.fit.converged, alone.fit.n_iter)
    return CoEstimate(fit, np.ones(1), (alone.transform,), alone.n_parameters)


def _coregionalise(
    pilots: Pilots, fits: dict[int, Estimate], units: Array
) -> Candidate[CoKernel]:
    """Fit together the variables that could be fitted alone."""
    settings, layout, varying = pilots.settings, pilots.layout, list(fits)
    survey = replace(pilots.survey, table=pilots.survey.table[:, varying])
    transforms = tuple(fit.transform for fit in fits.values())
    if settings.means is not None:
        settings = replace(settings, means=settings.means[varying])
    # Even for equal means each has its own here: pooled, any difference between them
    # would pass for a long-range structure.
    with silenced():
        scale = CoScale.learn(survey, layout, settings, transforms, units[varying])
    if 0 in fits and not fits[0].has_structure and settings.sills is None:
        warn(
            "By itself y shows no clear spatial structure beyond the trend: it is "
            "pure nugget, or little better.",
            NoStructureWarning,
        )
    kernels = [fit.fit.kernel for fit in fits.values()]
    all_by_likelihood = settings.nugget is None and not settings.shared.lag_weights
    separable = all_by_likelihood and 0 in fits and len(fits) > 1
    solver = Solver(settings.shared, survey.counts, pilots.workers, pilots.tick)
    choice = CoChoice(
        scale.observations(survey),
        layout.geometry,
        solver,
        settings.held(units, varying),
        [kernel.model.structures[0] for kernel in kernels if any(kernel.partial_sills)],
        partial(pilots.primary_kernel, fits[0], units[0]) if separable else None,
    )
    with blas_threads_for(solver.largest_matrix):
        return choice.choose()


def _kernel_of_no_variable(survey: CoSurvey, settings: CoSettings) -> CoKernel:
    """The structures, with any value for numbers that nothing varies to fit."""
    model = settings.shared.models[0]
    if free_parameters(with_unit_variance(model), 0.0):
        scales = Scales.of(survey.inputs.points, np.ones(1))
        model = SearchSpace(model, 0.0, scales).without_variation().model
    sills = np.empty((len(model.structures), 0, 0))
    return CoKernel(with_unit_variance(model), sills, np.empty((0, 0)))

"""Estimating the covariance: a pilot fit, the station effects, then the final fit."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._fitting.search import KernelFit, ParameterSpace, search, value_at
from .._typing import Array
from .._validation import warn
from ..covariance._kernel import NO_VARIANCE
from ..exceptions import NoStructureWarning
from ._components import select_components
from ._decomposition import Decomposition, Split
from ._general_model import HalfSpectral
from ._general_space import GeneralSpace
from ._kernel import SpaceTimeKernel
from ._parameter_space import SpaceTimeSpace
from ._solver_selection import Solver

# A smaller gain in log-likelihood over independent values could well be chance.
_MIN_GAIN = 5.0
# In lengths of the record. Anything slower cannot be told from a station's level, so
# the data would not bound its variance, or the deviations at new stations.
_MEMORY_BESIDE_LEVELS = 0.5


@dataclass(frozen=True, eq=False)
class Estimate:
    fit: KernelFit[SpaceTimeKernel]
    split: Split
    solver: Solver
    n_parameters: int
    log_likelihood: float


def estimate(
    solver: Solver, parts: Decomposition, n_delays: int, constant: bool
) -> Estimate:
    network, settings, varying = solver.network, solver.settings, parts.varying
    model = settings.model_for(network.clock.step)
    variance = float(np.mean(varying**2)) or 1.0
    bounded = settings.automatic and parts.with_effects
    memory = [_MEMORY_BESIDE_LEVELS] * bounded
    kind = GeneralSpace if isinstance(model, HalfSpectral) else SpaceTimeSpace
    main = kind(model, n_delays, network, variance, *memory)
    space: ParameterSpace[SpaceTimeKernel] = main
    start = main.kernel(main.starts()[0])
    fit, pilot = KernelFit(start, 0.0), None
    if constant and model.variance is None:
        degenerate = start.model.replace(variance=NO_VARIANCE)
        fit = KernelFit(replace(start, model=degenerate), 0.0)
    elif not constant and settings.may_have_components:
        first = _advection_start(solver, varying, main, n_delays)
        space, fit = select_components(solver, varying, main, first)
        solver = replace(solver, kernel=fit.kernel)
    elif space.parameters and not constant:
        pilot = solver.pilot
        objective = solver.objective(pilot, varying, start)
        first = _advection_start(solver, varying, main, n_delays)
        starts = None if first is None else [main.restart(first)]
        fit = search(objective, space, starts, solver.workers)

    split = parts.split(fit.kernel)
    residuals = split.residuals
    # Whittle's likelihood omits frequency zero, so station levels do not change it.
    same_data = solver.name == "whittle" or not parts.with_effects
    pilot_is_final = solver.name == pilot and same_data and not parts.terms
    if space.parameters and not (constant or pilot_is_final):
        objective = solver.objective(solver.name, residuals, fit.kernel)
        fit = search(objective, space, [space.restart(fit.kernel)], solver.workers)
    fit = replace(fit, kernel=replace(fit.kernel, nudged=None))
    found = partial(Estimate, fit, split, solver, len(space.parameters))
    if constant:
        return found(math.inf)
    log_likelihood = -fit.value
    if not space.parameters or solver.name != solver.reported or solver.is_sampled:
        log_likelihood = log_likelihood_of(solver, residuals, fit.kernel)
    if len(space.parameters) > 2:
        _warn_unless_structured(solver, residuals, log_likelihood)
    return found(log_likelihood)


def log_likelihood_of(
    solver: Solver, residuals: Array, kernel: SpaceTimeKernel
) -> float:
    objective = solver.objective(solver.reported, residuals, kernel, in_full=True)
    return -value_at(objective, kernel)


def _advection_start(
    solver: Solver, residuals: Array, space: SpaceTimeSpace, n_delays: int
) -> SpaceTimeKernel | None:
    """Advection is not differentiable at zero delay, so start from a bounded phase."""
    if not n_delays or not space.model._advects:
        return None
    bounded = solver.settings.model.replace(phase_step=solver.network.clock.step)
    bounded_space = type(space)(bounded, n_delays, solver.network, space.variance)
    objective = solver.objective(
        solver.pilot, residuals, space.kernel(space.starts()[0])
    )
    return search(objective, bounded_space).kernel


def _warn_unless_structured(
    solver: Solver, residuals: Array, log_likelihood: float
) -> None:
    network, count = solver.network, len(residuals)
    variance = float(np.mean(residuals**2))
    if solver.reported == "whittle":  # It leaves out the mean of each station.
        varying = residuals - network.station_means(residuals)[network.station]
        count = network.n_contrasts
        variance = float(varying @ varying) / (count * network.fullness)
    gain = log_likelihood + count / 2 * (math.log(2 * math.pi * variance) + 1)
    if abs(gain) < _MIN_GAIN:
        warn(
            "The data show no clear structure in space or time beyond the mean: the "
            "fit is pure nugget, or little better.",
            NoStructureWarning,
        )

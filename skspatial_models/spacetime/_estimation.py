"""Estimating the covariance: a pilot fit, the station effects, then the final fit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._fitting.search import KernelFit, search, value_at
from .._typing import Array
from .._validation import warn
from ..covariance._kernel import NO_VARIANCE
from ..exceptions import NoStructureWarning
from ._kernel import SpaceTimeKernel
from ._parameter_space import SpaceTimeSpace
from ._solver_selection import Solver
from ._station_effects import StationEffects

# A smaller gain in log-likelihood over independent values could well be chance.
_MIN_GAIN = 5.0


@dataclass(frozen=True, eq=False)
class Estimate:
    fit: KernelFit[SpaceTimeKernel]
    effects: StationEffects
    level: float
    """The shift of the common mean that goes with the station effects."""
    log_likelihood: float


def estimate(
    solver: Solver, residuals: Array, n_delays: int, with_effects: bool, constant: bool
) -> Estimate:
    network = solver.network
    model = solver.settings.model_for(network.clock.step)
    varying = residuals
    if with_effects:
        varying = residuals - network.station_levels(residuals)[network.station]
    variance = float(np.mean(varying**2)) or 1.0
    space = SpaceTimeSpace(model, n_delays, network, variance)
    start = space.kernel(space.starts()[0])
    fit = KernelFit(start, 0.0)
    if constant and model.variance is None:
        degenerate = start.model.replace(variance=NO_VARIANCE)
        fit = KernelFit(replace(start, model=degenerate), 0.0)
    elif space.parameters and not constant:
        fit = _pilot(solver, varying, space, start, n_delays, variance)

    effects, level = StationEffects.none(network), 0.0
    if with_effects:
        effects, level = StationEffects.learn(network, residuals, fit.kernel.model)
    residuals = residuals - level - effects.levels[network.station]

    # Whittle's likelihood omits frequency zero, so station levels do not change it.
    same_data = solver.name == "whittle" or not with_effects
    pilot_is_final = solver.name == solver.pilot and same_data
    if space.parameters and not (constant or pilot_is_final):
        objective = solver.objective(solver.name, residuals, fit.kernel)
        fit = search(objective, space, [space.restart(fit.kernel)], solver.workers)
    fit = replace(fit, kernel=replace(fit.kernel, nudged=None))
    if constant:
        return Estimate(fit, effects, level, math.inf)
    log_likelihood = -fit.value
    if not space.parameters or solver.name != solver.reported or solver.is_sampled:
        log_likelihood = log_likelihood_of(solver, residuals, fit.kernel)
    if len(space.parameters) > 2:
        _warn_unless_structured(solver, residuals, log_likelihood)
    return Estimate(fit, effects, level, log_likelihood)


def log_likelihood_of(
    solver: Solver, residuals: Array, kernel: SpaceTimeKernel
) -> float:
    objective = solver.objective(solver.reported, residuals, kernel, in_full=True)
    return -value_at(objective, kernel)


def _pilot(
    solver: Solver,
    residuals: Array,
    space: SpaceTimeSpace,
    start: SpaceTimeKernel,
    n_delays: int,
    variance: float,
) -> KernelFit[SpaceTimeKernel]:
    objective, starts = solver.objective(solver.pilot, residuals, start), None
    if n_delays and start.model.phase_step is None:
        # Advection is not differentiable at zero delay, so start from a bounded phase.
        bounded = solver.settings.model.replace(phase_step=start.step)
        bounded_space = SpaceTimeSpace(bounded, n_delays, solver.network, variance)
        starts = [space.restart(search(objective, bounded_space).kernel)]
    return search(objective, space, starts, solver.workers)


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

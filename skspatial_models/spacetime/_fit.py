"""From residuals to a model: a pilot fit, the station effects, and the chosen fit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._distributions.transforms import PowerTransform, Transform
from .._fitting.diagnostics import (
    leaves_no_variation,
    point_mass_log_likelihood,
    warn_of_no_variation,
)
from .._fitting.search import KernelFit, search, value_at
from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.training_data import TrainingData
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Workers, counting
from .._typing import Array
from .._validation import check_enough_rows, warn
from ..covariance._kernel import NO_VARIANCE
from ..exceptions import NoStructureWarning
from ._base import HalfSpectralModel
from ._kernel import SpaceTimeKernel
from ._mean import Mean
from ._network import Network
from ._parameter_space import SpaceTimeSpace, free_parameters
from ._predictor import SpaceTimePredictor
from ._settings import Settings
from ._solver_selection import Solver
from ._station_effects import StationEffects

# In log-likelihood. A smaller gain over independent values could well be chance.
_CONVINCING_GAIN = 5.0


@dataclass(frozen=True, eq=False)
class Estimate:
    fit: KernelFit[SpaceTimeKernel]
    effects: StationEffects
    level: float
    """What the mean is to be raised by."""
    log_likelihood: float


def estimate(
    methods: Solver,
    residuals: Array,
    n_delays: int,
    with_effects: bool,
    constant: bool,
) -> Estimate:
    network = methods.network
    model = methods.settings.model_for(network.clock.step)
    varying = residuals
    if with_effects:
        varying = residuals - network.station_levels(residuals)[network.station]
    variance = float(np.mean(varying**2)) or 1.0
    space = SpaceTimeSpace(model, n_delays, network, variance)
    blank = space.kernel(space.starts()[0])
    fit = KernelFit(blank, 0.0)
    if constant and model.variance is None:
        fit = KernelFit(
            replace(blank, model=blank.model.replace(variance=NO_VARIANCE)), 0.0
        )
    elif space.parameters and not constant:
        fit = _pilot(methods, varying, space, blank, n_delays, variance)

    effects, level = StationEffects.none(network), 0.0
    if with_effects:
        effects, level = StationEffects.learn(network, residuals, fit.kernel.model)
    residuals = residuals - level - effects.levels[network.station]
    if constant:
        return Estimate(
            replace(fit, kernel=replace(fit.kernel, nudged=None)),
            effects,
            level,
            math.inf,
        )

    # Whittle's likelihood does not see the level of a station.
    settled = methods.name == methods.pilot and (
        methods.name == "whittle" or not with_effects
    )
    if space.parameters and not settled:
        objective = methods.objective(methods.name, residuals, fit.kernel)
        fit = search(objective, space, [space.restart(fit.kernel)])
    fit = replace(fit, kernel=replace(fit.kernel, nudged=None))
    log_likelihood = -fit.value
    if not space.parameters or methods.name != methods.reported or methods.is_sampled:
        log_likelihood = log_likelihood_of(methods, residuals, fit.kernel)
    if len(space.parameters) > 2:
        _warn_unless_structured(methods, residuals, log_likelihood)
    return Estimate(fit, effects, level, log_likelihood)


def log_likelihood_of(
    methods: Solver, residuals: Array, kernel: SpaceTimeKernel
) -> float:
    return -value_at(
        methods.objective(methods.reported, residuals, kernel, in_full=True), kernel
    )


def _pilot(
    methods: Solver,
    residuals: Array,
    space: SpaceTimeSpace,
    blank: SpaceTimeKernel,
    n_delays: int,
    variance: float,
) -> KernelFit[SpaceTimeKernel]:
    objective, starts = methods.objective(methods.pilot, residuals, blank), None
    if n_delays and blank.model.phase_step is None:
        # Advection has a kink at no delay, where the bounded phase has a slope.
        bounded: HalfSpectralModel = methods.settings.model.replace(
            phase_step=blank.step
        )
        first = search(
            objective, SpaceTimeSpace(bounded, n_delays, methods.network, variance)
        )
        starts = [space.restart(first.kernel)]
    return search(objective, space, starts)


def _warn_unless_structured(
    methods: Solver, residuals: Array, log_likelihood: float
) -> None:
    network, count = methods.network, len(residuals)
    variance = float(np.mean(residuals**2))
    if methods.reported == "whittle":  # It leaves out the mean of each station.
        varying = residuals - network.station_means(residuals)[network.station]
        count = network.n_changes
        variance = float(varying @ varying) / (count * network.fullness)
    gain = log_likelihood + count / 2 * (math.log(2 * math.pi * variance) + 1)
    if abs(gain) < _CONVINCING_GAIN:
        warn(
            "The data show no clear structure in space or time beyond the mean: the "
            "fit is pure nugget, or little better.",
            NoStructureWarning,
        )


_FEWEST_ROWS_FOR_AN_EFFECT = 10


@dataclass(frozen=True, eq=False)
class Conditioned:
    model: SpaceTimePredictor
    log_likelihood: float
    stations: Array
    """In the caller's coordinates."""


@dataclass(frozen=True, eq=False)
class Fitted:
    conditioned: Conditioned
    fit: KernelFit[SpaceTimeKernel]
    method: str
    n_parameters: int


def fit_model(
    inputs: Inputs,
    y: Array,
    roles: ColumnRoles,
    settings: Settings,
    transform: Transform,
    workers: Workers,
) -> Fitted:
    n_delays = settings.n_delays(roles)
    n_free = len(free_parameters(settings.model, n_delays))
    n_terms = 1 + len(roles.covariates) + settings.season.n_terms
    n_others = n_free + isinstance(transform, PowerTransform)
    network, training = Network.read(inputs, y, None)
    purpose = f"for {n_terms} term(s) of the mean and {n_others} other parameter(s)"
    check_enough_rows(len(network), n_terms + n_others, purpose)
    if n_free and (len(network.stations) < 2 or np.ptp(network.steps) == 0):
        raise ValueError(
            "Fitting a space-time model needs at least two stations and two times."
        )
    methods, rows = Solver(network, settings, workers), training.averaged()
    methods.check()

    with_effects = settings.station_effects
    if with_effects is None:
        with_effects = bool(
            np.median(network.counts[network.station]) >= _FEWEST_ROWS_FOR_AN_EFFECT
        )
    blank = Mean.learn(rows.inputs, roles, settings.season)
    design, groups = blank.design(rows.inputs), network if with_effects else None

    def variation(latent: Array) -> Array:
        residuals = latent - design @ blank.fitted(design, latent, groups).coef
        return (
            residuals - with_effects * network.station_means(residuals)[network.station]
        )

    with blas_threads_for(methods.largest_matrix), counting(workers, "Fitting") as tick:
        methods = replace(methods, tick=tick)
        latent = transform.forward(rows.y)
        constant = leaves_no_variation(variation(latent), latent)
        if constant:
            warn_of_no_variation(rows.y)
        elif isinstance(transform, PowerTransform):
            transform = transform.most_likely_if_independent(rows.y, variation)
            latent = transform.forward(rows.y)
        mean = blank.fitted(design, latent, groups)
        residuals = latent - design @ mean.coef
        found = estimate(methods, residuals, n_delays, with_effects, constant)
    found.fit.warn_unless_converged()
    residuals -= found.level + found.effects.levels[network.station]
    model = SpaceTimePredictor(
        found.fit.kernel,
        transform,
        mean.raised_by(found.level),
        network.stations,
        found.effects,
        network,
        residuals,
        training,
        methods.n_neighbors,
    )
    count = (
        n_others + with_effects + int(mean.trend.kept.sum()) + settings.season.n_terms
    )
    return Fitted(
        _conditioned(
            model, methods, rows, found.log_likelihood, inputs.coordinates[:0]
        ),
        found.fit,
        methods.name,
        count,
    )


def condition_model(
    old: Conditioned,
    inputs: Inputs,
    y: Array,
    roles: ColumnRoles,
    settings: Settings,
    workers: Workers,
) -> Conditioned:
    # On the globe, the new rows may have needed another frame.
    held = replace(old.model, stations=roles.geometry.embed(old.stations))
    network, training = Network.read(inputs, y, held.network.clock)
    methods, rows = Solver(network, settings, workers), training.averaged()
    if settings.method == "whittle" and not methods.has_spectrum:
        methods = replace(methods, settings=replace(settings, method="ml"))
    methods.check()
    residuals = held.transform.forward(rows.y) - held.mean(rows.inputs)
    known = held.station_at(network.stations)
    effects = held.effects.carried_to(network, known, residuals, held.kernel.model)
    residuals -= effects.levels[network.station]
    with (
        blas_threads_for(methods.largest_matrix),
        counting(workers, "Conditioning") as tick,
    ):
        methods = replace(methods, tick=tick)
        log_likelihood = log_likelihood_of(methods, residuals, held.kernel)
    if held.kernel.model.variance == NO_VARIANCE:
        latent = held.transform.forward(rows.y)
        log_likelihood = point_mass_log_likelihood(residuals, latent)
    absent = np.setdiff1d(np.arange(len(held.stations)), known)
    model = replace(
        held,
        stations=np.vstack([network.stations, held.stations[absent]]),
        effects=effects,
        network=network,
        residuals=residuals,
        training=training,
        n_neighbors=methods.n_neighbors,
    )
    return _conditioned(model, methods, rows, log_likelihood, old.stations[absent])


def _conditioned(
    model: SpaceTimePredictor,
    methods: Solver,
    rows: TrainingData,
    log_likelihood: float,
    absent: Array,
) -> Conditioned:
    model, network = model.jittered(), model.network
    model.kernel.warn_of_jitter()
    share = network.n_changes / len(network) if methods.reported == "whittle" else 1.0
    log_likelihood += share * model.transform.log_jacobian(rows.y)
    stations = np.empty((len(network.stations), absent.shape[1]))
    stations[network.station] = rows.inputs.coordinates
    return Conditioned(model, log_likelihood, np.vstack([stations, absent]))

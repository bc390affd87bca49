"""Fitting a space-time model: the mean, the covariance, and conditioning."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.diagnostics import warn_of_no_variation
from .._base.regressor import FitResult
from .._distributions.transforms import PowerTransform, Transform
from .._inputs.training_data import FitData, Screening
from .._inputs.trend import leaves_no_variation, point_mass_log_likelihood
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Workers
from .._typing import Array
from .._validation import check_enough_rows
from ..covariance._kernel import NO_VARIANCE
from ._base import HalfSpectralModel
from ._decomposition import Decomposition
from ._estimation import estimate, log_likelihood_of
from ._kriged_effects import FEWEST_STATIONS, StationTerms
from ._mean import Mean, with_cycles
from ._network import Network
from ._parameter_space import free_parameters
from ._predictor import SpaceTimePredictor
from ._settings import Settings
from ._solver_selection import Solver
from ._wobble import steadied

_MIN_ROWS_FOR_EFFECT = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class SpaceTimeFit(FitResult[SpaceTimePredictor, Settings]):
    method: str

    @property
    def model(self) -> HalfSpectralModel:
        """The fitted model, with the placeholder `NO_VARIANCE` restored to zero."""
        model = self.predictor.kernel.model
        return model.replace(variance=0.0) if model.variance == NO_VARIANCE else model


def fit_model(
    data: FitData, settings: Settings, transform: Transform, workers: Workers
) -> SpaceTimeFit:
    y, roles = data.y, data.roles
    inputs, wobble = steadied(data.inputs, y)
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
    solver, rows = Solver(network, settings, workers), training.averaged()
    solver.check()

    with_effects = settings.station_effects
    if with_effects is None:
        typical_count = np.median(network.counts[network.station])
        with_effects = bool(typical_count >= _MIN_ROWS_FOR_EFFECT)
    unfitted = Mean.learn(rows.inputs, roles, settings.season)
    unfitted.trend.warn_of_dropped_terms(roles)
    groups = network if with_effects else None
    if settings.seeks_cycles:
        latent = transform.forward(rows.y)
        unfitted = with_cycles(unfitted, rows.inputs, latent, network, roles.has_dates)
    design = unfitted.design(rows.inputs)

    def variation(latent: Array) -> Array:
        residuals = latent - design @ unfitted.fitted(design, latent, groups).coef
        levels = with_effects * network.station_means(residuals)
        return residuals - levels[network.station]

    with blas_threads_for(solver.largest_matrix):
        latent = transform.forward(rows.y)
        constant = leaves_no_variation(variation(latent), latent)
        if constant:
            warn_of_no_variation(rows.y)
        elif isinstance(transform, PowerTransform):
            transform = transform.most_likely_if_independent(rows.y, variation)
            latent = transform.forward(rows.y)
        mean = unfitted.fitted(design, latent, groups)
        residuals = latent - design @ mean.coef
        terms = None
        enough = len(network.stations) >= FEWEST_STATIONS
        if settings.automatic and with_effects and enough and not constant:
            terms = StationTerms.learn(mean, rows.inputs, network)
        parts = Decomposition(
            network, rows.inputs, mean, residuals, with_effects, terms
        )
        found = estimate(solver, parts, n_delays, constant)
    found.fit.warn_unless_converged()
    split, solver = found.split, found.solver
    predictor = SpaceTimePredictor(
        found.fit.kernel,
        transform,
        split.mean,
        network.stations,
        network.station_coordinates(rows.inputs),
        split.effects,
        network,
        split.residuals,
        training,
        solver.n_neighbors,
        split.kriged,
        wobble,
    ).jittered()
    value = found.log_likelihood + _log_jacobian(solver, transform, rows.y)
    count = found.n_parameters + isinstance(transform, PowerTransform) + with_effects
    count += int(mean.trend.kept.sum()) + mean.season.n_terms
    return SpaceTimeFit(
        roles=roles,
        settings=settings,
        predictor=predictor,
        log_likelihood=value,
        n_parameters=count,
        converged=found.fit.converged,
        n_iter=found.fit.n_iter,
        method=solver.name,
    )


def condition_model(old: SpaceTimeFit, data: FitData, workers: Workers) -> SpaceTimeFit:
    y, roles = data.y, data.roles
    settings, sites = old.settings, old.predictor.sites
    # On the globe, the new rows may be embedded in a different frame.
    base = replace(old.predictor, stations=roles.geometry.embed(sites))
    inputs, wobble = steadied(base.at_stations(data.inputs), y)
    base = replace(base, wobble=max(base.wobble, wobble))
    network, training = Network.read(inputs, y, base.network.clock)
    solver, rows = Solver(network, settings, workers, base.kernel), training.averaged()
    if settings.method == "whittle" and not solver.has_spectrum:
        solver = replace(solver, settings=replace(settings, method="ml"))
    solver.check()
    latent = base.transform.forward(rows.y)
    residuals = latent - base.mean(rows.inputs)
    known = base.station_at(network.stations)
    if kriged := base.kriged and base.kriged.embedded(roles.geometry):
        arguments = rows.inputs, network, known, residuals, base.kernel
        effects = kriged.carry(base.effects, *arguments)
        own = effects.seasons, network.station
        residuals -= kriged.terms.seasons_at(rows.inputs.times, *own)
    else:
        prior = 0.0, base.effects.spread
        effects = base.effects.carried_to(network, known, residuals, base.kernel, prior)
    residuals -= effects.levels[network.station]
    with blas_threads_for(solver.largest_matrix):
        workers.tick()
        log_likelihood = log_likelihood_of(solver, residuals, base.kernel)
    if base.kernel.model.variance == NO_VARIANCE:
        log_likelihood = point_mass_log_likelihood(residuals, latent)
    absent = np.setdiff1d(np.arange(len(base.stations)), known)
    predictor = replace(
        base,
        stations=np.vstack([network.stations, base.stations[absent]]),
        sites=np.vstack([network.station_coordinates(rows.inputs), sites[absent]]),
        effects=effects,
        network=network,
        residuals=residuals,
        training=training,
        n_neighbors=solver.n_neighbors,
        kriged=kriged,
    ).jittered()
    log_likelihood += _log_jacobian(solver, base.transform, rows.y)
    return replace(old, roles=roles, predictor=predictor, log_likelihood=log_likelihood)


def _log_jacobian(solver: Solver, transform: Transform, y: Array) -> float:
    """Whittle's likelihood leaves out one value for the level of each station."""
    network = solver.network
    share = network.n_contrasts / len(network) if solver.reported == "whittle" else 1.0
    return share * transform.log_jacobian(y)


def screening_for(settings: Settings) -> Screening | None:
    """A model given in full takes every row as it is."""
    return Screening(copies=None) if free_parameters(settings.model, 0) else None

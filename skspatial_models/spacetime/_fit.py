"""The steps of a space-time fit, in their order, and conditioning on other rows.

The station effects depend on the covariance, so that is fitted twice: first with each
station's least-squares effects removed, and then with the shrunken ones.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._base.diagnostics import warn_of_jitter, warn_of_no_variation
from .._base.regressor import FitResult
from .._distributions.transforms import PowerTransform, Transform
from .._fitting.search import KernelFit, Objective, search
from .._inputs.training_data import FitData
from .._inputs.trend import leaves_no_variation, point_mass_log_likelihood
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Workers
from .._typing import Array
from .._validation import check_enough_rows, warn
from ..covariance._kernel import NO_VARIANCE
from ..exceptions import NoStructureWarning
from ._base import HalfSpectralModel
from ._general_model import HalfSpectral
from ._kernel import SpaceTimeKernel
from ._mean import Mean, with_cycles
from ._network import Record
from ._parameter_space import GeneralSpace, SpaceTimeSpace
from ._predictor import SpaceTimePredictor
from ._settings import Settings
from ._solver_selection import SolverPlan
from ._station_effects import FEWEST_STATIONS, KrigedEffects, OwnSeasons, StationEffects

_MIN_ROWS_FOR_EFFECT = 10  # With fewer, a station's mean is mostly weather.
# A smaller gain in log-likelihood over independent values could well be chance.
_MIN_GAIN = 5.0

SpaceTimeKernelFit = KernelFit[SpaceTimeKernel]


@dataclass(frozen=True, eq=False, kw_only=True)
class SpaceTimeFit(FitResult[SpaceTimePredictor, Settings]):
    method: str

    @property
    def model(self) -> HalfSpectralModel:
        """The fitted model, with the placeholder `NO_VARIANCE` restored to zero."""
        model = self.predictor.kernel.model
        return model.replace(variance=0.0) if model.variance == NO_VARIANCE else model


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanFit:
    """What least squares finds, before any covariance is known."""

    record: Record
    transform: Transform
    mean: Mean
    residuals: Array
    has_effects: bool
    own_seasons: OwnSeasons | None
    """None unless the effects are to be kriged."""
    is_constant: bool

    @property
    def anomalies(self) -> Array:
        """The residuals without each station's own season and level."""
        network, residuals = self.record.network, self.residuals
        if own := self.own_seasons:
            residuals = own.terms.without_seasons(residuals, own.coef, self.record)
        return network.without_levels(residuals) if self.has_effects else residuals


def check_record(record: Record, transform: Transform, settings: Settings) -> None:
    network, n_free = record.network, settings.n_free(record.roles)
    n_terms = 1 + len(record.roles.covariates) + settings.season.n_terms
    n_others = n_free + isinstance(transform, PowerTransform)
    purpose = f"for {n_terms} term(s) of the mean and {n_others} other parameter(s)"
    check_enough_rows(len(network), n_terms + n_others, purpose)
    if n_free and (len(network.stations) < 2 or np.ptp(network.steps) == 0):
        raise ValueError(
            "Fitting a space-time model needs at least two stations and two times."
        )


def fit_mean(record: Record, transform: Transform, settings: Settings) -> MeanFit:
    """The common mean with any cycles that are found, and the transform's power."""
    network, has_effects = record.network, settings.station_effects
    if has_effects is None:
        typical_count = np.median(network.counts[network.station])
        has_effects = bool(typical_count >= _MIN_ROWS_FOR_EFFECT)
    mean, latent = Mean.learn(record, settings.season), transform.forward(record.y)
    if settings.seeks_cycles:
        mean = with_cycles(mean, record, latent)
    design, groups = mean.design(record.inputs), network if has_effects else None

    def variation(latent: Array) -> Array:
        residuals = latent - design @ mean.fitted(design, latent, groups).coef
        levels = has_effects * network.station_means(residuals)
        return residuals - levels[network.station]

    is_constant = leaves_no_variation(variation(latent), latent)
    if isinstance(transform, PowerTransform) and not is_constant:
        transform = transform.most_likely_if_independent(record.y, variation)
        latent = transform.forward(record.y)
    mean = mean.fitted(design, latent, groups)
    residuals = latent - design @ mean.coef
    has_enough = len(network.stations) >= FEWEST_STATIONS
    is_kriged = settings.automatic and has_effects and has_enough and not is_constant
    return MeanFit(
        record=record,
        transform=transform,
        mean=mean,
        residuals=residuals,
        has_effects=has_effects,
        own_seasons=OwnSeasons.fit(mean, record, residuals) if is_kriged else None,
        is_constant=is_constant,
    )


def pilot_fit(mean_fit: MeanFit, plan: SolverPlan) -> SpaceTimeKernelFit:
    """A quick fit to the anomalies, which also chooses the kernel's components."""
    network, settings, anomalies = plan.network, plan.settings, mean_fit.anomalies
    model = settings.model_for(network.clock.step)
    space = (GeneralSpace if isinstance(model, HalfSpectral) else SpaceTimeSpace)(
        model=model,
        n_delays=settings.n_delays(mean_fit.record.roles),
        network=network,
        variance=float(np.mean(anomalies**2)) or 1.0,
    )
    start, near = space.kernel(space.starts()[0]), None
    if mean_fit.is_constant and model.variance is None:
        start = replace(start, model=start.model.replace(variance=NO_VARIANCE))
    if mean_fit.is_constant or not (space.parameters or settings.may_have_components):
        return KernelFit(start, 0.0, space=space)
    if space.n_delays and model._advects:
        # Advection is not differentiable at zero delay, so start from a bounded phase.
        bounded = replace(space, model=model.replace(phase_step=network.clock.step))
        near = search(plan.objective(plan.pilot, anomalies, start), bounded).kernel
    if settings.may_have_components:
        objective, weight = plan.selection_objective(anomalies, start)
        return _select_components(objective, weight, space, near, plan)
    objective = plan.objective(plan.pilot, anomalies, start)
    return search(
        objective, space, [space.restart(near)] if near else None, plan.workers
    )


def _select_components(
    objective: Objective,
    weight: float,
    plain: SpaceTimeSpace,
    near: SpaceTimeKernel | None,
    plan: SolverPlan,
) -> SpaceTimeKernelFit:
    """Keep a slow component and white noise if asked for, or if they lower the BIC."""
    slow, white = plan.settings.slow_component, plan.settings.white_noise
    # A weighted sample of the rows holds only as much evidence as its own size.
    penalty = weight * math.log(len(plan.network) / weight)
    space = replace(plain, has_white=white is not False)
    best = search(
        objective, space, [space.restart(near)] if near else None, plan.workers
    )
    if slow is not False:
        richer = replace(space, has_slow=True)
        fit = search(objective, richer, [richer.restart(best.kernel)], plan.workers)
        without, with_slow = (
            2 * f.value + f.n_parameters * penalty for f in (best, fit)
        )
        if slow or with_slow < without:
            space, best = richer, fit
    if white is None and _wald_of_white(objective, space, best.kernel) < penalty:
        kernel = replace(best.kernel, white_noise=0.0)
        return replace(best, kernel=kernel, space=replace(space, has_white=False))
    return best


def _wald_of_white(
    objective: Objective, space: SpaceTimeSpace, kernel: SpaceTimeKernel
) -> float:
    """About twice the log-likelihood that white noise adds, with no further fit."""
    if not kernel.white_noise:
        return 0.0
    kernel = space.kernel(space.restart(kernel))
    information = objective.evaluate(kernel, space.parameters, False).curvature
    others, shared = information[:-1, :-1], information[-1, :-1]
    explained = shared @ np.linalg.lstsq(others, shared, 1e-12)[0]
    return float(information[-1, -1] - explained)


def fit_station_effects(
    mean_fit: MeanFit, kernel: SpaceTimeKernel, plan: SolverPlan
) -> SpaceTimePredictor:
    """Shrink or krige the effects under this kernel, and subtract them."""
    record, mean, residuals = mean_fit.record, mean_fit.mean, mean_fit.residuals
    network = record.network
    effects, kriged = StationEffects.none(network), None
    # What the effects add to the leading terms of the trend.
    shift: Array = np.zeros(1)
    if own := mean_fit.own_seasons:
        kriged, effects, shift = KrigedEffects.learn(own, record, residuals, kernel)
        residuals = kriged.terms.without_seasons(residuals, effects.seasons, record)
    elif mean_fit.has_effects:
        effects, shift[0] = StationEffects.learn(network, residuals, kernel)
    common = mean.trend.design(record.inputs)[:, : len(shift)] @ shift
    coef = mean.coef + np.pad(shift, (0, len(mean.coef) - len(shift)))
    return SpaceTimePredictor(
        kernel=kernel,
        transform=mean_fit.transform,
        mean=replace(mean, coef=coef),
        stations=network.stations,
        sites=record.sites,
        effects=effects,
        network=network,
        residuals=residuals - common - effects.levels[network.station],
        training=record.training,
        n_neighbors=plan.n_neighbors,
        kriged=kriged,
        wobble=record.wobble,
    )


def final_fit(
    mean_fit: MeanFit, residuals: Array, pilot: SpaceTimeKernelFit, plan: SolverPlan
) -> SpaceTimeKernelFit:
    """Refit by the chosen method. The `value` is minus the reported log-likelihood."""
    space, fit = pilot.space, pilot
    assert space
    # Whittle's likelihood omits frequency zero, so station levels do not change it.
    same_data = plan.method == "whittle" or not mean_fit.has_effects
    same_method = plan.method == plan.pilot and not plan.settings.may_have_components
    pilot_is_final = same_data and same_method and not mean_fit.own_seasons
    if space.parameters and not (pilot_is_final or mean_fit.is_constant):
        objective = plan.objective(plan.method, residuals, pilot.kernel)
        fit = search(objective, space, [space.restart(pilot.kernel)], plan.workers)
    fit = replace(fit, kernel=replace(fit.kernel, nudged=None))
    if mean_fit.is_constant:
        return replace(fit, value=-math.inf)
    if not (space.parameters and plan.maximises_reported):
        fit = replace(fit, value=-plan.log_likelihood(residuals, fit.kernel))
    if len(space.parameters) > 2:
        gain = -fit.value - _log_likelihood_if_independent(residuals, plan)
        fit = replace(fit, has_structure=not abs(gain) < _MIN_GAIN)
    return fit


def _log_likelihood_if_independent(residuals: Array, plan: SolverPlan) -> float:
    network, count = plan.network, len(residuals)
    variance = float(np.mean(residuals**2))
    if plan.reported == "whittle":  # It leaves out the mean of each station.
        varying = residuals - network.station_means(residuals)[network.station]
        count = network.n_contrasts
        variance = float(varying @ varying) / (count * network.fullness)
    return -count / 2 * (math.log(2 * math.pi * variance) + 1)


def result_of(
    mean_fit: MeanFit,
    predictor: SpaceTimePredictor,
    fit: SpaceTimeKernelFit,
    plan: SolverPlan,
) -> SpaceTimeFit:
    record, transform, mean = mean_fit.record, mean_fit.transform, mean_fit.mean
    assert fit.space
    n_terms = int(mean.trend.kept.sum()) + mean.season.n_terms
    n_others = isinstance(transform, PowerTransform) + mean_fit.has_effects
    jacobian = plan.jacobian_weight * transform.log_jacobian(record.y)
    return SpaceTimeFit(
        roles=record.roles,
        settings=plan.settings,
        predictor=replace(predictor, kernel=fit.kernel).jittered(),
        log_likelihood=jacobian - fit.value,
        n_parameters=len(fit.space.parameters) + n_terms + n_others,
        converged=fit.converged,
        n_iter=fit.n_iter,
        method=plan.method,
    )


def condition_on(data: FitData, fitted: SpaceTimeFit, workers: Workers) -> SpaceTimeFit:
    """Keep the mean and the covariance, and estimate effects for any new stations."""
    roles, settings, old = data.roles, fitted.settings, fitted.predictor
    # On the globe, the new rows may be embedded in a different frame.
    kriged = old.kriged and old.kriged.embedded(roles.geometry)
    old = replace(old, stations=roles.geometry.embed(old.sites), kriged=kriged)
    data = replace(data, inputs=old.at_stations(data.inputs))
    record = Record.read(data, old.network.clock)
    old, network = replace(old, wobble=max(old.wobble, record.wobble)), record.network
    if settings.method == "whittle" and not network.has_spectrum:
        settings = replace(settings, method="ml")
    plan = SolverPlan(network, settings, workers, old.kernel)
    latent, known = old.transform.forward(record.y), old.station_at(network.stations)
    effects, residuals = old.effects.carried_to(
        record, known, latent - old.mean(record.inputs), old.kernel, kriged
    )
    with blas_threads_for(plan.largest_matrix):
        workers.tick()
        log_likelihood = plan.log_likelihood(residuals, old.kernel)
    if old.kernel.model.variance == NO_VARIANCE:
        log_likelihood = point_mass_log_likelihood(residuals, latent)
    log_likelihood += plan.jacobian_weight * old.transform.log_jacobian(record.y)
    absent = np.setdiff1d(np.arange(len(old.stations)), known)
    predictor = replace(
        old,
        stations=np.vstack([network.stations, old.stations[absent]]),
        sites=np.vstack([record.sites, old.sites[absent]]),
        effects=effects,
        network=network,
        residuals=residuals,
        training=record.training,
        n_neighbors=plan.n_neighbors,
    ).jittered()
    return replace(
        fitted, roles=roles, predictor=predictor, log_likelihood=log_likelihood
    )


def warn_of_mean(mean_fit: MeanFit, settings: Settings) -> None:
    if not settings.seeks_cycles:  # The user asked for no term of a detected cycle.
        mean_fit.mean.warn_of_dropped_harmonics()
    mean_fit.mean.trend.warn_of_dropped_terms(mean_fit.record.roles)
    if mean_fit.is_constant:
        warn_of_no_variation(mean_fit.record.y)


def warn_of_covariance(fit: SpaceTimeKernelFit, jitter: float) -> None:
    if not fit.has_structure:
        warn(
            "The data show no clear structure in space or time beyond the mean: the "
            "fit is pure nugget, or little better.",
            NoStructureWarning,
        )
    fit.warn_unless_converged()
    warn_of_jitter(jitter)

"""From rows to a fitted model: the mean, the covariance, and conditioning."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.blas import blas_threads_for
from .._core.checks import check_enough_rows
from .._core.columns import Inputs, Layout
from .._core.progress import counting
from .._core.survey import Survey
from .._core.transforms import PowerTransform, Transform
from .._core.trend import (
    leaves_no_variation,
    point_mass_log_likelihood,
    warn_of_no_variation,
)
from .._core.types import Array
from .._core.work import Workers
from ..covariance._kernel import NO_VARIANCE
from ..covariance._search import Fit
from ._estimation import estimate, log_likelihood_of
from ._kernel import SpaceTimeKernel
from ._mean import Mean
from ._methods import Methods
from ._model import SpaceTimeModel
from ._network import Network
from ._settings import Settings
from ._space import free_parameters

_FEWEST_ROWS_FOR_AN_EFFECT = 10


@dataclass(frozen=True, eq=False)
class Conditioned:
    model: SpaceTimeModel
    log_likelihood: float
    stations: Array
    """In the caller's coordinates."""


@dataclass(frozen=True, eq=False)
class Fitted:
    conditioned: Conditioned
    fit: Fit[SpaceTimeKernel]
    method: str
    n_parameters: int


def fit_model(
    inputs: Inputs,
    y: Array,
    layout: Layout,
    settings: Settings,
    transform: Transform,
    workers: Workers,
) -> Fitted:
    n_delays = settings.n_delays(layout)
    n_free = len(free_parameters(settings.model, n_delays))
    n_terms = 1 + len(layout.covariates) + settings.season.n_terms
    n_others = n_free + isinstance(transform, PowerTransform)
    network, survey = Network.read(inputs, y, None)
    purpose = f"for {n_terms} term(s) of the mean and {n_others} other parameter(s)"
    check_enough_rows(len(network), n_terms + n_others, purpose)
    if n_free and (len(network.stations) < 2 or np.ptp(network.steps) == 0):
        raise ValueError(
            "Fitting a space-time model needs at least two stations and two times."
        )
    methods, rows = Methods(network, settings, workers), survey.averaged()
    methods.check()

    with_effects = settings.station_effects
    if with_effects is None:
        with_effects = bool(
            np.median(network.counts[network.station]) >= _FEWEST_ROWS_FOR_AN_EFFECT
        )
    blank = Mean.learn(rows.inputs, layout, settings.season)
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
    model = SpaceTimeModel(
        found.fit.kernel,
        transform,
        mean.raised_by(found.level),
        network.stations,
        found.effects,
        network,
        residuals,
        survey,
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
    layout: Layout,
    settings: Settings,
    workers: Workers,
) -> Conditioned:
    # On the globe, the new rows may have needed another frame.
    held = replace(old.model, stations=layout.geometry.embed(old.stations))
    network, survey = Network.read(inputs, y, held.network.clock)
    methods, rows = Methods(network, settings, workers), survey.averaged()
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
        survey=survey,
        n_neighbors=methods.n_neighbors,
    )
    return _conditioned(model, methods, rows, log_likelihood, old.stations[absent])


def _conditioned(
    model: SpaceTimeModel,
    methods: Methods,
    rows: Survey,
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

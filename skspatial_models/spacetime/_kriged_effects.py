"""Station levels and seasons that vary smoothly over the region, as far as they do."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._gaussian.observations import Observations, Targets
from .._inputs.columns import Inputs
from .._inputs.trend import Trend
from .._numerics.geometry import Geometry
from .._numerics.linalg import detrend
from .._numerics.parallel import SERIAL, Workers
from .._numerics.sites import distinct_rows
from .._typing import Array, Indices
from ._kernel import SpaceTimeKernel
from ._mean import Mean, Season
from ._network import Network
from ._station_effects import StationEffects, carried, variance_of_means
from ._station_field import StationField

FEWEST_STATIONS = 5
"""For each term of the drift."""
# A covariate describes the station if it has at most this share of variance in time.
_CONSTANT_IN_TIME = 0.01
# The least mean square of a term apart from the earlier ones. A full cycle gives 0.5.
_IDENTIFIED = 0.1
_ROWS_PER_TERM = 3
_ROWS_PROBED = 20_000


@dataclass(frozen=True, eq=False)
class StationTerms:
    """The columns that a station has coefficients for, and those that explain them."""

    season: Season
    harmonics: Indices
    """The columns of the season's design that the record identifies."""
    trend: Trend
    drift: Indices
    """The constant, and the covariates that describe a station, such as its height."""

    @classmethod
    def learn(cls, mean: Mean, inputs: Inputs, network: Network) -> "StationTerms":
        season, design = replace(mean.season, smooth=False), mean.trend.design(inputs)
        times = np.unique(inputs.times)
        times = times[:: 1 + len(times) // _ROWS_PROBED]
        waves = np.column_stack([np.ones(len(times)), season.design(times)]).T
        kept = [0]
        for term in range(1, len(waves)):
            apart, _ = detrend(waves[kept].T, waves[term])
            kept += [term] * bool(np.mean(apart**2) > _IDENTIFIED)
        means = np.column_stack([network.station_means(c) for c in design.T])
        moving = np.mean((design - means[network.station]) ** 2, axis=0)
        drift = np.flatnonzero(moving <= _CONSTANT_IN_TIME)
        if len(means) < FEWEST_STATIONS * len(drift):
            drift = drift[:1]
        return cls(season, np.array(kept)[1:] - 1, mean.trend, drift)

    def waves(self, times: Array) -> Array:
        distinct, which = np.unique(times, return_inverse=True)
        return self.season.design(distinct)[:, self.harmonics][which]

    @property
    def frequencies(self) -> Array:
        orders = np.repeat(np.arange(1.0, self.season.n_harmonics + 1), 2)
        each: Array = np.outer(2 * math.pi / np.array(self.season.periods), orders)
        return each.ravel()[self.harmonics]

    def drift_at(self, inputs: Inputs) -> Array:
        return self.trend.design(inputs)[:, self.drift]

    def stations(self, inputs: Inputs, network: Network) -> Targets:
        design = [network.station_means(column) for column in self.drift_at(inputs).T]
        samples = np.arange(len(network.stations))
        return Targets(network.stations, samples, np.column_stack(design))

    def seasons_at(
        self, times: Array, seasons: Array | None, station: Indices
    ) -> Array:
        assert seasons is not None
        return np.einsum("nk,nk->n", self.waves(times), seasons[station])


@dataclass(frozen=True, eq=False)
class OwnSeasons:
    """Each station's least-squares harmonics, less the network's at those times."""

    coef: Array
    usable: Indices
    """The stations whose record covers the cycles. The others have zeros."""

    @classmethod
    def fit(
        cls, terms: StationTerms, times: Array, network: Network, residuals: Array
    ) -> "OwnSeasons":
        count, size = len(network.stations), len(terms.harmonics) + 1
        coef = np.zeros((count, size - 1))
        if size == 1:
            return cls(coef, np.arange(0))
        own = residuals - network.station_levels(residuals)[network.station]
        columns = [np.ones(len(own)), *terms.waves(times).T]
        gram = np.empty((count, size, size))
        for i, j in zip(*np.triu_indices(size), strict=True):
            products = network.station_means(columns[i] * columns[j])
            gram[:, i, j] = gram[:, j, i] = products
        covers = np.linalg.eigvalsh(gram)[:, 0] > _IDENTIFIED / 2
        usable = np.flatnonzero(covers & (network.counts >= _ROWS_PER_TERM * size))
        if len(usable) < FEWEST_STATIONS * len(terms.drift):
            return cls(coef, np.arange(0))
        own -= network.time_effects(own)
        right = np.column_stack([network.station_means(c * own) for c in columns])
        coef[usable] = np.linalg.solve(gram[usable], right[usable, :, None])[:, 1:, 0]
        return cls(coef, usable)


@dataclass(frozen=True, eq=False)
class KrigedEffects:
    terms: StationTerms
    sites: Array
    """The stations at `fit`, in the user's coordinates."""
    fields: tuple[StationField, ...]
    """Of the level, and then of each harmonic."""

    @classmethod
    def learn(
        cls,
        terms: StationTerms,
        own: OwnSeasons,
        inputs: Inputs,
        network: Network,
        residuals: Array,
        kernel: SpaceTimeKernel,
    ) -> tuple["KrigedEffects", StationEffects, Array]:
        """Also the effects of the stations, and the change in the common trend."""
        stations, fields = terms.stations(inputs, network), []
        if not own.usable.size:
            terms = replace(terms, harmonics=np.arange(0))
        seasons = np.empty((len(stations), len(terms.harmonics)))
        for term, frequency in enumerate(terms.frequencies):
            noise = 2 * variance_of_means(network, kernel, frequency)
            data = Observations(**vars(stations), values=own.coef[:, term], noise=noise)
            fields.append(StationField.learn(data[own.usable]))
            seasons[:, term] = fields[-1].moments(stations, SERIAL)[0]
        residuals = residuals - terms.seasons_at(inputs.times, seasons, network.station)
        means = network.station_levels(residuals)
        noise = variance_of_means(network, kernel)
        data = Observations(**vars(stations), values=means, noise=noise)
        level, coef = StationField.learn(data).without_trend()
        levels, errors = level.moments(stations, SERIAL)
        shift = np.zeros(int(terms.trend.kept.sum()))
        shift[terms.drift] = coef
        effects = StationEffects(levels, errors, level.variance, seasons)
        sites = network.station_coordinates(inputs)
        return cls(terms, sites, (level, *fields)), effects, shift

    def embedded(self, geometry: Geometry) -> "KrigedEffects":
        points = geometry.embed(self.sites)
        return replace(self, fields=tuple(f.moved_to(points) for f in self.fields))

    def _unknown(self, points: Array, design: Array) -> tuple[Targets, Indices]:
        """The distinct places, as new stations, and the place of each row."""
        _, first, place = distinct_rows(np.hstack([points, design]))
        samples = len(self.sites) + np.arange(len(first))
        return Targets(points[first], samples, design[first]), place

    def _weighted_fields(self, inputs: Inputs) -> zip:
        return zip(self.fields, [1.0, *self.terms.waves(inputs.times).T], strict=True)

    def moments(self, inputs: Inputs, workers: Workers) -> Array:
        """The mean and the variance of the effects at new stations."""
        targets, place = self._unknown(inputs.points, self.terms.drift_at(inputs))
        total = np.zeros((2, len(inputs)))
        for field, weight in self._weighted_fields(inputs):
            mean, variance = field.moments(targets, workers)
            total += [weight * mean[place], weight**2 * variance[place]]
        return total

    def draw_errors(
        self, inputs: Inputs, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        targets, place = self._unknown(inputs.points, self.terms.drift_at(inputs))
        total = np.zeros((n_draws, len(inputs)))
        for field, weight in self._weighted_fields(inputs):
            total += weight * field.draw_errors(targets, n_draws, rng, workers)[place].T
        return total.T

    def carry(
        self,
        effects: StationEffects,
        inputs: Inputs,
        network: Network,
        known: Indices,
        residuals: Array,
        kernel: SpaceTimeKernel,
    ) -> StationEffects:
        """As `StationEffects.carried_to`. A new station's season is the kriged one."""
        assert effects.seasons is not None
        stations = self.terms.stations(inputs, network)
        stations = replace(stations, sample=stations.sample + len(self.sites))
        prior, *others = (field.moments(stations, SERIAL) for field in self.fields)
        kriged = np.reshape([mean for mean, _ in others], (len(others), len(known))).T
        seasons = carried(effects.seasons, kriged, known)
        seasonal = self.terms.seasons_at(inputs.times, seasons, network.station)
        levels = effects.carried_to(network, known, residuals - seasonal, kernel, prior)
        return replace(levels, seasons=seasons)

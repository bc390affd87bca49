"""Random station effects: each station's level, shrunk more if its record is short."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array, Indices
from ._base import HalfSpectralModel
from ._network import Network

_STATIONS_FOR_COHERENCE = 200


@dataclass(frozen=True, eq=False)
class StationEffects:
    levels: Array
    errors: Array
    """The error variance of each level."""
    spread: float
    """The between-station variance of the levels."""

    @classmethod
    def none(cls, network: Network) -> "StationEffects":
        zeros = np.zeros(len(network.stations))
        return cls(zeros, zeros, 0.0)

    @classmethod
    def learn(
        cls, network: Network, residuals: Array, model: HalfSpectralModel
    ) -> tuple["StationEffects", float]:
        """Estimate the effects by the method of moments; also return their mean."""
        means = network.station_levels(residuals)
        noise = _variance_of_means(network, model)
        if len(means) == 1:
            return cls.none(network), float(means[0])
        weights = noise.max() / noise
        deviations = means - np.average(means, weights=weights)
        excess = weights @ deviations**2 - (len(means) - 1) * noise.max()
        divisor = weights.sum() - weights @ weights / weights.sum()
        spread = max(0.0, float(excess / divisor))
        shared = float(np.average(means, weights=1 / (spread + noise)))
        return cls._shrunk(means - shared, noise, spread), shared

    @classmethod
    def _shrunk(cls, means: Array, noise: Array, spread: float) -> "StationEffects":
        shrinkage = spread / (spread + noise)
        return cls(shrinkage * means, shrinkage * noise, spread)

    def carried_to(
        self,
        network: Network,
        known: Indices,
        residuals: Array,
        model: HalfSpectralModel,
    ) -> "StationEffects":
        """The effects for a new network, followed by those of stations that it lacks.

        `known` is each station's old index, or -1. Known stations keep their levels.
        """
        means = network.station_levels(residuals)
        noise = _variance_of_means(network, model)
        old, absent = known >= 0, np.setdiff1d(np.arange(len(self.levels)), known)
        if old.any():  # The period may lie above or below the mean as a whole.
            excess = (means - self.levels[known])[old]
            means = means - np.average(excess, weights=network.counts[old])
        fresh = self._shrunk(means, noise, self.spread)
        levels, errors = (
            np.append(np.where(old, kept[known], new), kept[absent])
            for kept, new in [(self.levels, fresh.levels), (self.errors, fresh.errors)]
        )
        return StationEffects(levels, errors, self.spread)


def _variance_of_means(network: Network, model: HalfSpectralModel) -> Array:
    """The variance of each station's mean, less the part that all stations share.

    That is H(0, 0) / span for a dense record and the sill / count for a sparse one,
    times one minus the mean coherence of two stations at frequency zero.
    """
    some = network.stations[:: -(-len(network.stations) // _STATIONS_FOR_COHERENCE)]
    distances = np.linalg.norm(some[:, None] - some, axis=-1)
    at_zero = model.half_spectrum(distances, 0.0).real
    power = at_zero[0, 0]
    unshared = power - (at_zero[distances > 0].mean() if len(some) > 1 else 0.0)
    first, last = np.full((2, len(network.stations)), [[np.inf], [-np.inf]])
    last[network.station] = network.steps
    first[network.station[::-1]] = network.steps[::-1]
    spans = (last - first + 1) * network.clock.step
    share = unshared / power if power else 1.0
    dense = np.minimum(power / model._sill / spans, 1)
    return model._sill * max(share, 1e-6) * np.maximum(1 / network.counts, dense)

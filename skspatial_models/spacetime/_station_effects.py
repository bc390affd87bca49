"""Station effects: each station's own level, shrunk as far as its record is short."""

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
    """The variance of each level."""
    spread: float
    """The variance of the levels of all possible stations."""

    @classmethod
    def none(cls, network: Network) -> "StationEffects":
        zeros = np.zeros(len(network.stations))
        return cls(zeros, zeros, 0.0)

    @classmethod
    def learn(
        cls, network: Network, residuals: Array, model: HalfSpectralModel
    ) -> tuple["StationEffects", float]:
        """By moments, as in a meta-analysis; also the level that all stations share."""
        means, noise = (
            network.station_levels(residuals),
            _noise_of_means(network, model),
        )
        if len(means) == 1:
            return cls.none(network), float(means[0])
        weights = noise.max() / noise
        deviations = means - np.average(means, weights=weights)
        excess = weights @ deviations**2 - (len(means) - 1) * noise.max()
        spread = max(
            0.0, float(excess / (weights.sum() - weights @ weights / weights.sum()))
        )
        shared = float(np.average(means, weights=1 / (spread + noise)))
        return cls._shrunk(means - shared, noise, spread), shared

    @classmethod
    def _shrunk(cls, means: Array, noise: Array, spread: float) -> "StationEffects":
        trust = spread / (spread + noise)
        return cls(trust * means, trust * noise, spread)

    def carried_to(
        self,
        network: Network,
        known: Indices,
        residuals: Array,
        model: HalfSpectralModel,
    ) -> "StationEffects":
        """For another network, whose stations with a `known` number keep their levels.

        The stations that it lacks follow its own.
        """
        means, noise = (
            network.station_levels(residuals),
            _noise_of_means(network, model),
        )
        old, absent = known >= 0, np.setdiff1d(np.arange(len(self.levels)), known)
        if old.any():  # The period may lie above or below the mean as a whole.
            excess = (means - self.levels[known])[old]
            means = means - np.average(excess, weights=network.counts[old])
        fresh = self._shrunk(means, noise, self.spread)
        levels, errors = (
            np.append(np.where(old, held[known], new), held[absent])
            for held, new in [(self.levels, fresh.levels), (self.errors, fresh.errors)]
        )
        return StationEffects(levels, errors, self.spread)


def _noise_of_means(network: Network, model: HalfSpectralModel) -> Array:
    """The variance of each station's mean, less the part that all stations share.

    That is H(0, 0) / span for a dense record and the sill / count for a sparse one,
    times one minus the mean coherence of two stations at frequency zero.
    """
    some = network.stations[:: -(-len(network.stations) // _STATIONS_FOR_COHERENCE)]
    distances = np.linalg.norm(some[:, None] - some, axis=-1)
    slowest = model.half_spectrum(distances, 0.0).real
    own = slowest[0, 0] - (slowest[distances > 0].mean() if len(some) > 1 else 0.0)
    first, last = np.full((2, len(network.stations)), [[np.inf], [-np.inf]])
    last[network.station], first[network.station[::-1]] = (
        network.steps,
        network.steps[::-1],
    )
    spans = (last - first + 1) * network.clock.step
    share = own / slowest[0, 0] if slowest[0, 0] else 1.0
    independent = np.maximum(
        1 / network.counts, np.minimum(slowest[0, 0] / model._sill / spans, 1)
    )
    return model._sill * max(share, 1e-6) * independent

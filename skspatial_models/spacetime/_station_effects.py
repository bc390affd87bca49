"""Random station effects: each station's level, shrunk more if its record is short."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array, Indices
from ._kernel import SpaceTimeKernel
from ._network import Network

_STATIONS_FOR_COHERENCE = 200


@dataclass(frozen=True, eq=False)
class StationEffects:
    levels: Array
    errors: Array
    """The error variance of each level."""
    spread: float
    """The between-station variance of the levels."""
    seasons: Array | None = None
    """If they are kriged, each station's own coefficients of the seasonal terms."""

    @classmethod
    def none(cls, network: Network) -> "StationEffects":
        zeros = np.zeros(len(network.stations))
        return cls(zeros, zeros, 0.0)

    @classmethod
    def learn(
        cls, network: Network, residuals: Array, kernel: SpaceTimeKernel
    ) -> tuple["StationEffects", float]:
        """Estimate the effects by the method of moments; also return their mean."""
        means = network.station_levels(residuals)
        noise = variance_of_means(network, kernel)
        if len(means) == 1:
            return cls.none(network), float(means[0])
        weights = noise.max() / noise
        deviations = means - np.average(means, weights=weights)
        excess = weights @ deviations**2 - (len(means) - 1) * noise.max()
        divisor = weights.sum() - weights @ weights / weights.sum()
        spread = max(0.0, float(excess / divisor))
        shared = float(np.average(means, weights=1 / (spread + noise)))
        shrinkage = spread / (spread + noise)
        return cls(shrinkage * (means - shared), shrinkage * noise, spread), shared

    def carried_to(
        self,
        network: Network,
        known: Indices,
        residuals: Array,
        kernel: SpaceTimeKernel,
        prior: tuple[Array | float, Array | float],
    ) -> "StationEffects":
        """The levels for a new network, followed by those of stations that it lacks.

        `known` is each station's old index, or -1. Known stations keep their levels.
        The others update the `prior` mean and variance with their own record.
        """
        means = network.station_levels(residuals)
        noise = variance_of_means(network, kernel)
        if (old := known >= 0).any():  # The period may lie above or below the mean.
            excess = (means - self.levels[known])[old]
            means = means - np.average(excess, weights=network.counts[old])
        shrinkage = prior[1] / (prior[1] + noise)
        levels = prior[0] + shrinkage * (means - prior[0])
        errors = carried(self.errors, shrinkage * noise, known)
        return StationEffects(carried(self.levels, levels, known), errors, self.spread)


def carried(old: Array, fresh: Array, known: Indices) -> Array:
    """Each station's `old` entry if it is known, and then those of absent stations."""
    merged = fresh.copy()
    merged[known >= 0] = old[known[known >= 0]]
    return np.concatenate([merged, np.delete(old, known[known >= 0], axis=0)])


def variance_of_means(
    network: Network, kernel: SpaceTimeKernel, frequency: float = 0.0
) -> Array:
    """The variance of each station's mean, less the part that all stations share.

    That is H(0, 0) / span for a dense record and the sill / count for a sparse one,
    times one minus the mean coherence of two stations at frequency zero. At another
    `frequency`, it is half the variance of a harmonic's coefficient.
    """
    some = network.stations[:: -(-len(network.stations) // _STATIONS_FOR_COHERENCE)]
    distances = np.linalg.norm(some[:, None] - some, axis=-1)
    first, last = np.full((2, len(network.stations)), [[np.inf], [-np.inf]])
    last[network.station] = network.steps
    first[network.station[::-1]] = network.steps[::-1]
    spans, counts = (last - first + 1) * network.clock.step, network.counts
    total = kernel.white_noise / counts
    for model in kernel.models:
        spectra = model.half_spectrum(distances, frequency).real
        power = spectra[0, 0]
        unshared = power - (spectra[distances > 0].mean() if len(some) > 1 else 0.0)
        share = unshared / power if power else 1.0
        dense = np.minimum(power / model._sill / spans, 1)
        total += model._sill * max(share, 1e-6) * np.maximum(1 / counts, dense)
    return total

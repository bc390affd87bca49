"""Splitting what the common mean leaves into station effects and a field."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inputs.columns import Inputs
from .._typing import Array
from ._kernel import SpaceTimeKernel
from ._kriged_effects import KrigedEffects, OwnSeasons, StationTerms
from ._mean import Mean
from ._network import Network
from ._station_effects import StationEffects


@dataclass(frozen=True, eq=False)
class Split:
    mean: Mean
    effects: StationEffects
    kriged: KrigedEffects | None
    residuals: Array


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The effects depend on the covariance, so a pilot fit sees them unshrunk."""

    network: Network
    inputs: Inputs
    mean: Mean
    residuals: Array
    with_effects: bool
    terms: StationTerms | None
    """None unless the effects are kriged."""

    @cached_property
    def _own_seasons(self) -> OwnSeasons:
        assert self.terms
        arguments = self.inputs.times, self.network, self.residuals
        return OwnSeasons.fit(self.terms, *arguments)

    @cached_property
    def varying(self) -> Array:
        """The residuals without each station's own level and season."""
        network, residuals = self.network, self.residuals
        if self.terms:
            own = self._own_seasons.coef, network.station
            residuals = residuals - self.terms.seasons_at(self.inputs.times, *own)
        if not self.with_effects:
            return residuals
        return residuals - network.station_levels(residuals)[network.station]

    def split(self, kernel: SpaceTimeKernel) -> Split:
        network, inputs, residuals = self.network, self.inputs, self.residuals
        effects, kriged = StationEffects.none(network), None
        shift: Array = np.zeros(1)
        if self.terms:
            kriged, effects, shift = KrigedEffects.learn(
                self.terms, self._own_seasons, inputs, network, residuals, kernel
            )
            own = effects.seasons, network.station
            residuals = residuals - kriged.terms.seasons_at(inputs.times, *own)
        elif self.with_effects:
            effects, shift[0] = StationEffects.learn(network, residuals, kernel)
        common = self.mean.trend.design(inputs)[:, : len(shift)] @ shift
        residuals = residuals - common - effects.levels[network.station]
        return Split(self.mean.raised_by(shift), effects, kriged, residuals)

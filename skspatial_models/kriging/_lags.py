"""The lag classes and directions of a least-squares variogram fit."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..variogram._empirical import EmpiricalVariogram
from ..variogram._lags import Lags, compass, make_lags
from ._settings import Settings


@dataclass(frozen=True, eq=False)
class FittingLags:
    classes: Lags
    stretch: Array
    """Points are multiplied by this before their pairs are sorted into lags."""

    @classmethod
    def of(cls, points: Array, settings: Settings, n_axes: int) -> "FittingLags":
        """Directional lags in `n_axes` axes; omnidirectional if that is zero."""
        stretch, extents = np.ones(points.shape[1]), np.ptp(points, axis=0)
        if n_axes == 3 and extents.all():
            # Otherwise every vertical separation could fall in the first lag.
            stretch[2] = extents[:2].max() / extents[2]
        scaled = points * stretch
        lags = make_lags("equal_width", settings.n_lags, settings.max_lag, scaled)
        if n_axes:
            horizontal, vertical = compass([0, 45, 90, 135], n_axes), np.eye(n_axes)[2:]
            lags = replace(lags, directions=np.vstack([horizontal, vertical]))
        return cls(lags, stretch)

    def in_original_axes(self, empirical: EmpiricalVariogram) -> EmpiricalVariogram:
        directions = empirical.directions
        if directions is None:
            return empirical
        stretch = self.stretch[: directions.shape[1]]
        return replace(empirical, directions=directions / stretch)

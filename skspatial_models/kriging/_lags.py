"""The lags to which an estimator fits by least squares."""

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
        """With directions in this many axes, or none for zero."""
        stretch, extents = np.ones(points.shape[1]), np.ptp(points, axis=0)
        if n_axes == 3 and extents.all():
            # Lags as wide as the survey would put all its depth in the first.
            stretch[2] = extents[:2].max() / extents[2]
        lags = make_lags(
            "equal_width", settings.n_lags, settings.max_lag, points * stretch
        )
        if n_axes:
            directions = np.vstack(
                [compass([0, 45, 90, 135], n_axes), np.eye(n_axes)[2:]]
            )
            lags = replace(lags, directions=directions)
        return cls(lags, stretch)

    def unstretched(self, empirical: EmpiricalVariogram) -> EmpiricalVariogram:
        directions = empirical.directions
        if directions is None:
            return empirical
        return replace(
            empirical, directions=directions / self.stretch[: directions.shape[1]]
        )

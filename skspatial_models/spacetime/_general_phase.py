"""What a phase exp(−iθ(ω)z) of any form adds to a symmetric covariance.

That is (1/π) ∫ H(s, ω) Re[(exp(−iθz) − 1) exp(iωt)] dω, for each distinct offset. A θ
that never levels off, such as sin ω, cannot be followed to infinity, so its phase fades
out far in the tail of f. The result is a mixture of two valid models, and so valid too.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from .._numerics.sites import distinct_rows
from .._typing import Array
from ._inversion import (
    Inversion,
    Shape,
    by_row_and_lag,
    fourier_integral,
    last_lag_of,
    panels_for,
)

_GRID = np.geomspace(1e-7, 1e9, 641)
# The phase is halved at this multiple of the frequency under which 90% of f lies.
_FADE, _BULK = 100.0, 0.9
_N_PROBES = 6
_PANEL_ERROR = 1e-8


@dataclass(frozen=True, eq=False)
class GeneralPhase:
    """In the units of the inversion."""

    inversion: Inversion
    theta: Shape
    fade: float

    @classmethod
    def of(cls, inversion: Inversion, theta: Shape) -> "GeneralPhase":
        values = theta(_GRID)
        if np.ptp(values[_GRID > 1e6]) < 1e-3 * np.ptp(values):
            return cls(inversion, theta, float(_GRID[-1]))
        mass = np.cumsum(inversion.half_spectrum(np.zeros(()), _GRID) * _GRID)
        bulk = float(np.interp(_BULK * mass[-1], mass, _GRID))
        return cls(inversion, theta, _FADE * bulk)

    def added(self, distance: Array, z: Array, lag: Array) -> Array:
        distance, z = np.broadcast_arrays(distance, z)
        # K(−z, t) = K(z, −t), so both directions share a row.
        pairs = np.column_stack([np.abs(z).ravel(), distance.ravel()])
        offsets, _, row = distinct_rows(pairs)
        lag = np.where(z < 0, -lag, lag)
        return by_row_and_lag(self._table, offsets, row.reshape(z.shape), lag)

    def longest_lag(self, distance: float, z: float) -> float:
        shares = np.array([0.1, 0.3, 1, -0.1, -0.3, -1])[:, None]
        return last_lag_of(partial(self.added, np.abs(shares) * distance, shares * z))

    def _amplitude(self, offsets: Array, frequency: Array) -> np.ndarray:
        z, distance = offsets.T[..., None]
        fading = special.erfc(6 * (frequency / self.fade - 1)) / 2
        symmetric = self.inversion.half_spectrum(distance, frequency)
        turn = np.exp(-1j * self.theta(frequency) * z) - 1
        return symmetric * turn * (fading / (math.pi * self.inversion.area))

    def _table(self, offsets: Array, lags: Array) -> Array:
        # The longest delays turn the fastest, and the shortest distances reach highest.
        ranks = np.linspace(0, len(offsets) - 1, _N_PROBES).astype(int)
        probes = offsets[np.unique(np.argsort(offsets, axis=0)[ranks])]
        amplitude = partial(self._amplitude, probes)
        panels = panels_for(amplitude, 2 * self.fade, _PANEL_ERROR, total=1.0)
        return fourier_integral(partial(self._amplitude, offsets), *panels, lags)

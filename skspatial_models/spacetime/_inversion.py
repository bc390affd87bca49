"""Numerical Fourier inversion of H(s, ω) = f(ω) M(s δ(ω)) to the covariance K(s, t).

H is smooth in ω, but its tail is long and cos ωt oscillates without end. So H is
expanded in Legendre polynomials on panels that grow geometrically, and each polynomial
is integrated against the cosine exactly. All quantities are dimensionless.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import RectBivariateSpline, make_interp_spline

from .._numerics.parallel import Workers
from .._typing import Array
from ..covariance import Matern

Shape = Callable[[Array], Array]

_NODES, _WEIGHTS = legendre.leggauss(12)
_ORDERS = np.arange(len(_NODES))
# From values at the nodes to Legendre coefficients.
_EXPANSION = (
    (_ORDERS[:, None] + 0.5) * legendre.legvander(_NODES, _ORDERS[-1]).T * _WEIGHTS
)
_CUTOFF = 1e13
_PANEL_ERROR, _TABLE_ERROR = 1e-10, 1e-8
_MAX_HALVINGS = 30
_MAX_LAGS = 10_000
# The table's axes are logarithmic down to this, and linear from there to zero.
_FINEST = 1e-7
# Below this phase across half a panel, Gauss-Legendre quadrature is accurate enough.
_MAX_GAUSS_PHASE = 7.0


@lru_cache(maxsize=16)
def inversion_of(shape: Shape, nu: float) -> "Inversion":
    return Inversion(shape, nu)


class Inversion:
    """K(s, t) for a temporal spectrum f = `shape`, whose peak is 1."""

    def __init__(self, shape: Shape, nu: float) -> None:
        self._shape, self._nu = shape, nu
        farthest = math.asinh((40 + 3 * nu) / _FINEST)
        self._rows = np.linspace(0, farthest, 180)
        self._centres, self._halves = self._panels()
        zero = np.zeros(1)
        self.area = float(self._integrate(self._sampled(zero), zero)[0, 0])
        """(1/2π) ∫ f."""

    def spatial_rate(self, frequency: Array) -> Array:
        """δ(ω)."""
        return np.maximum(self._shape(frequency), 1e-150) ** (-1 / (2 * self._nu + 1))

    def half_spectrum(self, distance: Array, frequency: Array) -> Array:
        in_space = matern(self._nu + 0.5, distance * self.spatial_rate(frequency))
        return self._shape(frequency) * in_space

    def _panels(self) -> tuple[Array, Array]:
        """Centres and half-widths, bisected until the Legendre series converge."""
        edges = np.append(0, np.geomspace(1e-6, _CUTOFF, 40))
        centres, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        done: list[Array] = []
        probes = _FINEST * np.sinh(self._rows[::6, None, None])
        for remaining in reversed(range(_MAX_HALVINGS)):
            nodes = centres[:, None] + halves[:, None] * _NODES
            values = self.half_spectrum(probes, nodes)
            masses = halves * values.max(axis=(0, 2))
            if not done:
                total = masses.sum()
            errors = halves * np.abs(values @ _EXPANSION[-2:].T).max(axis=(0, 2))
            rough = (errors > _PANEL_ERROR * total) & bool(remaining)
            kept = ~rough & (masses > 1e-14 * total)
            done.append(np.array([centres, halves])[:, kept])
            if not rough.any():
                break
            centres, halves = centres[rough], halves[rough] / 2
            centres = np.append(centres - halves, centres + halves)
            halves = np.tile(halves, 2)
        centres, halves = np.hstack(done)
        return centres, halves

    def _sampled(self, distances: Array) -> Array:
        """H at every node; the last column integrates its tail, as a power law."""
        nodes = (self._centres[:, None] + self._halves[:, None] * _NODES).ravel()
        frequencies = np.append(nodes, [_CUTOFF, 2 * _CUTOFF])
        values = self.half_spectrum(distances[:, None], frequencies)
        end, further = np.maximum(values[:, -2:], [1e-280, 1e-290]).T
        power = np.maximum(np.log2(end / further), 1 + 1e-6)
        values[:, -2] = end * _CUTOFF / (power - 1)
        return values[:, :-1]

    def _integrate(self, sampled: Array, lags: Array) -> Array:
        """(1/π) ∫ H cos ωt dω from zero, by distance and lag."""
        blocks = []
        for part in Workers().slices(len(lags), sampled.shape[1]):
            weights = _cosine_weights(self._centres, self._halves, lags[part])
            tail = sampled[:, -1:] * (lags[part] == 0)
            blocks.append(sampled[:, :-1] @ weights.T + tail)
        return np.hstack(blocks) / math.pi

    def exactly(self, distance: Array, lag: Array) -> Array:
        """The correlation, for arguments that broadcast."""
        distance, lag = np.broadcast_arrays(distance, lag)
        distances, row = np.unique(distance.ravel(), return_inverse=True)
        found, lags = np.empty(len(row)), lag.ravel()
        for start in range(0, len(distances), 256):
            batch = np.flatnonzero((row >= start) & (row < start + 256))
            unique_lags, column = np.unique(lags[batch], return_inverse=True)
            sampled = self._sampled(distances[start : start + 256])
            grid = self._integrate(sampled, unique_lags)
            found[batch] = grid[row[batch] - start, column]
        return found.reshape(lag.shape) / self.area

    def tabulated(self, distance: Array, lag: Array) -> Array:
        """The correlation interpolated from a table, to about 1e-8."""
        spline, longest = self._table
        rows = np.minimum(np.arcsinh(distance / _FINEST), self._rows[-1])
        columns = np.arcsinh(np.minimum(lag, longest) / _FINEST)
        if lag.ndim != 1 or distance.shape[-1:] != (1,):
            return spline(rows, columns, grid=False) * (lag < longest)
        rows, row = np.unique(rows.ravel(), return_inverse=True)
        columns, column = np.unique(columns, return_inverse=True)
        grid = spline(rows, columns)[:, column] * (lag < longest)
        return grid[row].reshape(*distance.shape[:-1], len(lag))

    @property
    def longest_lag(self) -> float:
        return self._table[1]

    @cached_property
    def _table(self) -> tuple[RectBivariateSpline, float]:
        """The spline and its last lag. Intervals are bisected where it is inexact."""
        sampled = self._sampled(_FINEST * np.sinh(self._rows)) / self.area
        columns = np.arange(0, 34, 0.4)
        table = self._integrate(sampled, _FINEST * np.sinh(columns))
        refine = columns[:-1] > 4  # Closer to zero there may be a cusp.
        while refine.any():
            if len(columns) > _MAX_LAGS:
                raise ValueError("The temporal spectrum has too sharp a peak or edge.")
            middles = ((columns[1:] + columns[:-1]) / 2)[refine]
            values = self._integrate(sampled, _FINEST * np.sinh(middles))
            interpolated = make_interp_spline(columns, table[::4], k=5, axis=1)(middles)
            # Adding the middles makes the error some sixty times smaller.
            missed = np.abs(interpolated - values[::4]).max(axis=0) > 30 * _TABLE_ERROR
            order = np.argsort(np.append(columns, middles))
            flags = np.append(np.zeros(len(columns), dtype=bool), missed)[order]
            columns = np.append(columns, middles)[order]
            table = np.hstack([table, values])[:, order]
            refine = flags[1:] | flags[:-1]
        last_nonzero = np.flatnonzero(np.abs(table).max(axis=0) > _TABLE_ERROR / 10)[-1]
        longest = _FINEST * math.sinh(columns[min(last_nonzero + 1, len(columns) - 1)])
        return RectBivariateSpline(self._rows, columns, table, kx=5, ky=5), longest


def _cosine_weights(centres: Array, halves: Array, lags: Array) -> Array:
    """For each lag, the weights of all nodes in ∫ H cos ωt dω."""
    turns, phases = np.outer(lags, halves), np.outer(lags, centres)
    weights, slow = np.empty((*turns.shape, len(_NODES))), turns < _MAX_GAUSS_PHASE
    weights[slow] = _WEIGHTS * np.cos(phases[slow, None] + turns[slow, None] * _NODES)
    # ∫ Pₙ(x) exp(iθx) dx = 2 iⁿ jₙ(θ), and the Bessel functions jₙ recur upwards.
    theta, cos, sin = turns[~slow], np.cos(phases[~slow]), np.sin(phases[~slow])
    bessels = [np.cos(theta) / theta, np.sin(theta) / theta]
    for order in _ORDERS[:-1]:
        bessels.append((2 * order + 1) / theta * bessels[-1] - bessels[-2])
    moments = 2 * np.array(bessels[1:]) * np.array([cos, -sin, -cos, sin])[_ORDERS % 4]
    weights[~slow] = moments.T @ _EXPANSION
    return (weights * halves[:, None]).reshape(len(lags), -1)


def matern(order: float, x: Array) -> Array:
    scaled = np.minimum(x, 1e4) / math.sqrt(2 * order)
    return Matern(order)._correlation(np.atleast_1d(scaled)).reshape(np.shape(x))


def matern_spectrum(
    order: float, rate: Array | float, wavenumber: Array, n_dims: int
) -> Array:
    """The Fourier transform of M(rate × |s|)."""
    half = n_dims / 2
    gamma_ratio = math.exp(math.lgamma(order + half) - math.lgamma(order))
    peak = (4 * math.pi) ** half * gamma_ratio * rate ** (-2 * half)
    return peak * (1 + (wavenumber / rate) ** 2) ** -(order + half)

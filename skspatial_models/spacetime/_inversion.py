"""Numerical Fourier inversion of H(s, ω) = f(ω) C(s δ(ω)) to the covariance K(s, t).

H is smooth in ω, but its tail is long and cos ωt oscillates without end. So H is
expanded in Legendre polynomials on panels that grow geometrically, and each polynomial
is integrated against the cosine exactly. All quantities are dimensionless.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import RectBivariateSpline, make_interp_spline

from .._numerics.parallel import Workers
from .._typing import Array, Indices

Shape = Callable[[Array], Array]
Form = Callable[[Array, Array], Array]  # Of distance, and of frequency or lag.

_NODES, _WEIGHTS = legendre.leggauss(12)
_ORDERS = np.arange(len(_NODES))
_POLYNOMIALS = legendre.legvander(_NODES, _ORDERS[-1]).T
# From values at the nodes to Legendre coefficients.
_EXPANSION = (_ORDERS[:, None] + 0.5) * _POLYNOMIALS * _WEIGHTS
_CUTOFF = 1e13
_PANEL_ERROR, _TABLE_ERROR = 1e-10, 1e-8
_MAX_HALVINGS = 30
_MAX_PANELS = 2048
_MAX_LAGS = 10_000
_ROWS_AT_ONCE = 256
# The table's axes are logarithmic down to this, and linear from there to zero.
_FINEST = 1e-7
_CUSP = 4  # On those axes, there may be a cusp closer to zero than this.
_MIN_ROWS, _MAX_ROW_STEP = 180, 0.125
# Below this phase across half a panel, Gauss-Legendre quadrature is accurate enough.
_MAX_GAUSS_PHASE = 7.0
# A user's spectrum is scanned in this step of log frequency. The panels alone find any
# peak whose curvature there, over the variance, is less than `_SHARP`.
_SCAN_STEP, _SHARP, _MOST_SPIKES = 4e-5, 30.0, 64
_AROUND_SPIKE = np.exp(np.outer([-_SCAN_STEP, _SCAN_STEP], 4.0 ** np.arange(7))).ravel()
_MAX_TURNS = 100  # A table of more oscillations costs more than it saves.


class Inversion:
    """Of a symmetric H, which is hashable and peaks at 1.

    It no longer changes beyond the distance `reach`. `spikes` are from `find_spikes`.
    """

    def __init__(self, form: Form, reach: float, spikes: tuple[float, ...]) -> None:
        self.half_spectrum, self.spikes = form, spikes
        farthest = math.asinh(reach / _FINEST)
        n_rows = max(_MIN_ROWS, int(farthest / _MAX_ROW_STEP))
        self._rows = np.linspace(0, farthest, n_rows)
        probed = partial(form, _FINEST * np.sinh(self._rows[::6, None]))
        self._panels = Panels.fitted_to(probed, self.edges(_CUTOFF), _PANEL_ERROR)
        zero = np.zeros(1)
        self.area = float(self._integrate(self._sampled(zero), zero)[0, 0])
        """(1/2π) ∫ f."""

    def edges(self, cutoff: float) -> Array:
        """Of panels that grow geometrically, from zero and from each spike."""
        near = np.outer(self.spikes, _AROUND_SPIKE)
        return np.union1d([0, *np.geomspace(1e-6, cutoff, 40)], near)

    def _sampled(self, distances: Array) -> Array:
        """H at every node; the last column integrates its tail, as a power law."""
        frequencies = np.append(self._panels.nodes, [_CUTOFF, 2 * _CUTOFF])
        values = self.half_spectrum(distances[:, None], frequencies)
        end, further = np.maximum(values[:, -2:], [1e-280, 1e-290]).T
        power = np.maximum(np.log2(end / further), 1 + 1e-6)
        values[:, -2] = end * _CUTOFF / (power - 1)
        return values[:, :-1]

    def _integrate(self, sampled: Array, lags: Array) -> Array:
        """(1/π) ∫ H cos ωt dω from zero, by distance and lag."""
        tail = sampled[:, -1:] * (lags == 0)
        return (self._panels.integrate(sampled[:, :-1], lags) + tail) / math.pi

    def exactly(self, distance: Array, lag: Array) -> Array:
        """The correlation, for arguments that broadcast."""

        def table(distances: Array, lags: Array) -> Array:
            return self._integrate(self._sampled(distances), lags) / self.area

        distances, row = np.unique(np.ravel(distance), return_inverse=True)
        return by_row_and_lag(table, distances, row.reshape(np.shape(distance)), lag)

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
        return self.scanned_longest_lag if self.rings else self._table[1]

    @property
    def rings(self) -> bool:
        """Whether a spike makes K oscillate for too long to be tabulated."""
        turns = (x * self.scanned_longest_lag / (2 * math.pi) for x in self.spikes)
        return max(turns, default=0) > _MAX_TURNS

    @cached_property
    def suits_a_table(self) -> bool:
        """Whether K(s, 0) can be interpolated, which a kink or waves in C prevent."""
        rows = np.linspace(0, self._rows[-1], 2 * len(self._rows) - 1)
        values = self.exactly(_FINEST * np.sinh(rows), np.zeros(1))
        errors = make_interp_spline(rows[::2], values[::2], k=5)(rows) - values
        return bool(np.abs(errors[rows > _CUSP]).max() < 100 * _TABLE_ERROR)

    @cached_property
    def scanned_longest_lag(self) -> float:
        """Like `longest_lag`, without the table."""
        distances = _FINEST * np.sinh(self._rows[::12, None])
        return last_lag(partial(self.exactly, distances))

    @cached_property
    def _table(self) -> tuple[RectBivariateSpline, float]:
        """The spline and its last lag. Intervals are bisected where it is inexact."""
        sampled = self._sampled(_FINEST * np.sinh(self._rows)) / self.area
        columns = np.arange(0, 34, 0.4)
        table = self._integrate(sampled, _FINEST * np.sinh(columns))
        refine = columns[:-1] > _CUSP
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
        longest = _FINEST * math.sinh(columns[: last_nonzero + 2][-1])
        return RectBivariateSpline(self._rows, columns, table, kx=5, ky=5), longest


inversion_of = lru_cache(maxsize=16)(Inversion)


@lru_cache(maxsize=64)
def find_spikes(shape: Shape) -> tuple[tuple[float, ...], float]:
    """Where a spectrum has narrow peaks, and its top if they take that above 1."""
    grid = np.exp(np.arange(math.log(1e-5), math.log(1e4), _SCAN_STEP))
    density = grid * shape(grid)
    bend = -np.diff(density, 2)
    inner, least = bend[1:-1], _SHARP * _SCAN_STEP**3 * density.sum()
    found = np.flatnonzero(inner > least)
    found = found[(inner[found] > bend[found]) & (inner[found] >= bend[found + 2])]
    spikes = grid[2 + found[np.argsort(-inner[found])[:_MOST_SPIKES]]]
    close = np.outer(spikes, 1 + _SCAN_STEP * np.linspace(-1, 1, 4001)).ravel()
    return tuple(spikes.tolist()), float(shape(np.append(close, 1.0)).max(initial=1.0))


def last_lag(correlations: Shape) -> float:
    """A lag beyond which every row of a function of the lag is negligible."""
    lags = np.geomspace(1e-2, 1e7, 120)
    sizes = np.abs(correlations(lags)).max(axis=0)
    return 1.2 * float(lags[sizes > 10 * _TABLE_ERROR].max(initial=0.0))


def by_row_and_lag(table: Form, rows: Array, row: Indices, lag: Array) -> Array:
    """Entries at `rows[row]` and `lag`, of a table that is made a few rows at once."""
    row, lag = np.broadcast_arrays(row, lag)
    found = np.empty(lag.shape)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        batch = (row >= start) & (row < start + _ROWS_AT_ONCE)
        lags, column = np.unique(lag[batch], return_inverse=True)
        grid = table(rows[start : start + _ROWS_AT_ONCE], lags)
        found[batch] = grid[row[batch] - start, column]
    return found


@dataclass(frozen=True, eq=False)
class Panels:
    """Intervals of frequency, by their centres and half-widths."""

    centres: Array
    halves: Array

    @property
    def nodes(self) -> Array:
        return (self.centres[:, None] + self.halves[:, None] * _NODES).ravel()

    @classmethod
    def fitted_to(
        cls, function: Shape, edges: Array, error: float, total: float | None = None
    ) -> "Panels":
        """Bisect until the Legendre series of each row of the function converge.

        `error` is relative to `total`, by default about the largest integral.
        """
        centres, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        done: list[Array] = []
        for remaining in reversed(range(_MAX_HALVINGS)):
            values = function(cls(centres, halves).nodes)
            values = values.reshape(-1, len(centres), len(_NODES))
            masses = halves * np.abs(values).max(axis=(0, 2))
            total = total or float(masses.sum())
            errors = halves * np.abs(values @ _EXPANSION[-2:].T).max(axis=(0, 2))
            rough = errors > error * total
            rough &= bool(remaining) and rough.sum() < _MAX_PANELS
            kept = ~rough & (masses > 1e-14 * total)
            done.append(np.array([centres, halves])[:, kept])
            if not rough.any():
                break
            centres, halves = centres[rough], halves[rough] / 2
            centres = np.append(centres - halves, centres + halves)
            halves = np.tile(halves, 2)
        return cls(*np.hstack(done))

    def integrate(self, values: Array, lags: Array, phase: float = 0.0) -> Array:
        """∫ H cos(ωt + phase) dω by row and lag, from each row's H at the nodes."""
        parts = Workers().slices(len(lags), values.shape[1] + 1)
        return np.hstack([values @ self._weights(lags[p], phase).T for p in parts])

    def _weights(self, lags: Array, phase: float) -> Array:
        turns = np.outer(lags, self.halves)
        phases = np.outer(lags, self.centres) + phase
        weights, slow = np.empty((*turns.shape, len(_NODES))), turns < _MAX_GAUSS_PHASE
        angles = phases[slow, None] + turns[slow, None] * _NODES
        weights[slow] = _WEIGHTS * np.cos(angles)
        # ∫ Pₙ(x) exp(iθx) dx = 2 iⁿ jₙ(θ), and the Bessel functions jₙ recur upwards.
        theta, cos, sin = turns[~slow], np.cos(phases[~slow]), np.sin(phases[~slow])
        bessels = [np.cos(theta) / theta, np.sin(theta) / theta]
        for order in _ORDERS[:-1]:
            bessels.append((2 * order + 1) / theta * bessels[-1] - bessels[-2])
        rotations = np.array([cos, -sin, -cos, sin])[_ORDERS % 4]
        weights[~slow] = (2 * np.array(bessels[1:]) * rotations).T @ _EXPANSION
        return (weights * self.halves[:, None]).reshape(len(lags), -1)

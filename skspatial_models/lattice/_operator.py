"""Lag polynomials, and the matrix B that turns a lattice into its innovations."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from .._typing import Array, Indices

FLIPS = (), (-2,), (-1,), (-2, -1)
"""The axes to reverse, so that each corner of a lattice comes first."""
_ANGLES = 512
_N_FREQUENCIES = 1024


def polynomial_of(ar_coef: Array) -> Array:
    """1 − Σ α[k, l] B₁ᵏ B₂ˡ."""
    polynomial = -ar_coef
    polynomial[0, 0] = 1.0
    return polynomial


def ar_coef_of(polynomial: Array) -> Array:
    ar_coef = 0.0 - polynomial
    ar_coef[..., 0, 0] = 0.0
    return ar_coef


def convolve(polynomial: Array, values: Array) -> Array:
    height, width = values.shape[-2:]
    result = polynomial[0, 0] * values
    for (down, across), weight in np.ndenumerate(polynomial[:height, :width]):
        if weight and (down or across):
            earlier = values[..., : height - down, : width - across]
            result[..., down:, across:] += weight * earlier
    return result


def deconvolve(polynomial: Array, values: Array) -> Array:
    """The inverse of `convolve`, one row after another."""
    result = np.empty_like(values)
    for row in range(values.shape[-2]):
        source = values[..., row : row + 1, :].copy()
        for down in range(1, min(len(polynomial), row + 1)):
            source -= convolve(polynomial[down, None], result[..., row - down, None, :])
        result[..., row, :] = lfilter([1.0], polynomial[0], source[..., 0, :])
    return result


def differenced(values: Array, orders: tuple[int, int]) -> Array:
    """Each axis shrinks by its order."""
    return np.diff(np.diff(values, orders[0], axis=-2), orders[1], axis=-1)


def integrated(values: Array, orders: tuple[int, int]) -> Array:
    for axis in (-2,) * orders[0] + (-1,) * orders[1]:
        values = np.cumsum(values, axis=axis)
    return values


def is_stationary(polynomial: Array) -> bool:
    """Whether it has no zero in the closed unit bidisc.

    It is enough to look along z₂ = 1, and at every z₁ on the unit circle.
    """
    on_circle = np.fft.rfft(polynomial, _ANGLES, axis=0)
    return _is_stable(polynomial.sum(axis=1)[None]) and _is_stable(on_circle)


def _is_stable(rows: np.ndarray) -> bool:
    """The Schur-Cohn test that no row has a zero in the closed unit disc."""
    while rows.shape[1] > 1:
        if not np.all(np.abs(rows[:, -1]) < np.abs(rows[:, 0])):
            return False
        reflection = rows[:, -1:] / rows[:, :1].conj()
        rows = (rows - reflection * rows[:, ::-1].conj())[:, :-1]
    return True


def stationary_variance(polynomial: Array) -> float:
    """The variance of the field for unit innovations, as the mean of its spectrum."""
    # Shift by half a bin, since a near-unit root has a narrow spike at frequency zero.
    lags = np.indices(polynomial.shape).sum(axis=0)
    shifted = polynomial * np.exp(-1j * np.pi * lags / _N_FREQUENCIES)
    spectrum = np.fft.fft2(shifted, (_N_FREQUENCIES,) * 2)
    return float(np.mean(1 / np.abs(spectrum) ** 2))


@dataclass(frozen=True, eq=False)
class Operator:
    """B: difference the lattice, then apply the lag polynomial with zeros outside.

    Differencing leaves a border of first rows or columns without an innovation. They
    are given a random walk along the border instead, so that B stays invertible and a
    wholly missing row or column still has a proper distribution.
    """

    polynomial: Array
    difference: tuple[int, int] = (0, 0)
    border_weight: float = 1.0
    """The standard deviation of an innovation over that of a step along the border."""

    @property
    def has_border(self) -> bool:
        return any(self.difference)

    @property
    def border_orders(self) -> tuple[int, int]:
        least = int(self.has_border)
        return max(self.difference[0], least), max(self.difference[1], least)

    @property
    def reach(self) -> tuple[int, int]:
        """The largest lags at which a cell enters an innovation."""
        lags = np.add(self.polynomial.shape, self.difference) - 1
        down, across = np.maximum(lags, self.border_orders).tolist()
        return down, across

    def inner(self, values: np.ndarray) -> np.ndarray:
        """A view without the border."""
        return values[..., self.difference[0] :, self.difference[1] :]

    def apply(self, values: Array) -> Array:
        inner = convolve(self.polynomial, differenced(values, self.difference))
        if not self.has_border:
            return inner
        result = np.empty_like(values)
        self.inner(result)[...] = inner
        down, across = self.border_orders
        zeros = [(0, 0)] * (values.ndim - 2) + [(down, 0), (across, 0)]
        n_rows, n_columns = self.difference
        for border in (np.s_[..., :n_rows, :], np.s_[..., :n_columns]):
            steps = differenced(np.pad(values[border], zeros), self.border_orders)
            result[border] = self.border_weight * steps
        return result

    def solve(self, innovations: Array) -> Array:
        inner = deconvolve(self.polynomial, self.inner(innovations))
        steps = innovations / self.border_weight
        self.inner(steps)[...] = 0.0
        values = integrated(steps, self.border_orders)
        self.inner(values)[...] += integrated(inner, self.difference)
        return values

    def columns(self, cells: Indices, shape: tuple[int, ...]) -> Array:
        """B[cell + lag, cell], by both lags and then by cell; zero past the lattice."""
        (down, across), size = self.difference, np.add(self.reach, 1)
        # All cells past the border have the same column, up to a shift.
        kinds = np.empty((*size, down + 1, across + 1))
        for row, column in np.ndindex(down + 1, across + 1):
            impulse = np.zeros((size[0] + down, size[1] + across))
            impulse[row, column] = 1.0
            response = self.apply(impulse)[row:, column:]
            kinds[..., row, column] = response[: size[0], : size[1]]
        kind = np.minimum(cells[0], down) * (across + 1) + np.minimum(cells[1], across)
        columns = kinds.reshape(*size, -1).take(kind, axis=-1)
        for axis in (0, 1):
            inside = np.arange(size[axis])[:, None] < shape[axis] - cells[axis]
            columns *= np.expand_dims(inside, 1 - axis)
        return columns

    def precisions(self, first: Array, second: Array, offset: tuple[int, int]) -> Array:
        """Entries of B'B, from the columns of cells and of those at this offset."""
        first_lags, second_lags = shared_rows(first.shape, offset)
        return np.einsum("ijc,ijc->c", first[first_lags], second[second_lags])

    @staticmethod
    def transposed_product(columns: Array, cells: Indices, innovations: Array) -> Array:
        """B' times innovations of shape (..., height, width), at these cells."""
        flat = innovations.reshape(*innovations.shape[:-2], -1)
        width = innovations.shape[-1]
        place = cells[0] * width + cells[1]
        total = np.zeros((*flat.shape[:-1], cells.shape[1]))
        for lag in np.ndindex(columns.shape[:2]):
            # Entries past the lattice have zero weight, so their index may be clipped.
            later = flat.take(place + lag[0] * width + lag[1], axis=-1, mode="clip")
            total += columns[lag] * later
        return total

    def derivatives(self, lags: Indices) -> list["Operator"]:
        """dB/dα at each of these flat positions, then dB/d(log border weight)."""
        units = np.eye(self.polynomial.size)[lags].reshape(-1, *self.polynomial.shape)
        slopes = [replace(self, polynomial=-unit, border_weight=0.0) for unit in units]
        if self.has_border:
            slopes.append(replace(self, polynomial=0 * self.polynomial))
        return slopes


def shared_rows(shape: tuple[int, ...], offset: tuple[int, int]) -> list[tuple]:
    """Slices of the lags at which a cell, and one at this offset, enter one row."""

    def span(size: int, step: int) -> slice:
        return slice(max(step, 0), max(size + min(step, 0), 0))

    return [tuple(map(span, shape, way)) for way in (offset, (-offset[0], -offset[1]))]

"""The matrix B that turns a lattice of residuals into its innovations."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array, Indices
from ._polynomial import convolve, deconvolve, differenced, integrated


@dataclass(frozen=True, eq=False)
class Operator:
    """The polynomial, applied to the differences with zeros outside them.

    Differencing leaves a border of first rows or columns without an innovation. They
    are given a random walk along the border instead, so that B stays invertible and a
    wholly missing row or column still has a law.
    """

    polynomial: Array
    difference: tuple[int, int] = (0, 0)
    border_weight: float = 1.0
    """The deviation of an innovation over that of a step along the border."""

    @property
    def has_border(self) -> bool:
        return any(self.difference)

    @property
    def border_orders(self) -> tuple[int, int]:
        down, across = (max(order, self.has_border) for order in self.difference)
        return int(down), int(across)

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
        for border in (
            np.s_[..., : self.difference[0], :],
            np.s_[..., : self.difference[1]],
        ):
            steps = differenced(np.pad(values[border], zeros), self.border_orders)
            result[border] = self.border_weight * steps
        return result

    def solve(self, innovations: Array) -> Array:
        inner = deconvolve(self.polynomial, self.inner(innovations))
        if not self.has_border:
            return inner
        steps = innovations / self.border_weight
        self.inner(steps)[...] = 0.0
        values = integrated(steps, self.border_orders)
        self.inner(values)[...] += integrated(inner, self.difference)
        return values

    def columns(self, cells: Indices, shape: tuple[int, ...]) -> Array:
        """B[cell + lag, cell], by both lags and then by cell; zero past the lattice."""
        (down, across), size = self.difference, np.add(self.reach, 1)
        # Past the border every cell enters alike.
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

    def derivatives(self, lags: Indices) -> list["Operator"]:
        """In the α at each of these flat positions, then in the log border weight."""
        units = np.eye(self.polynomial.size)[lags].reshape(-1, *self.polynomial.shape)
        slopes = [replace(self, polynomial=-unit, border_weight=0.0) for unit in units]
        if self.has_border:
            slopes.append(replace(self, polynomial=0 * self.polynomial))
        return slopes


def transposed_product(columns: Array, cells: Indices, innovations: Array) -> Array:
    """B' times innovations of shape (..., height, width), at these cells."""
    flat = innovations.reshape(*innovations.shape[:-2], -1)
    width = innovations.shape[-1]
    place, total = (
        cells[0] * width + cells[1],
        np.zeros((*flat.shape[:-1], cells.shape[1])),
    )
    for lag in np.ndindex(columns.shape[:2]):
        # What lies past the lattice has no weight, so any entry may stand for it.
        later = flat.take(place + lag[0] * width + lag[1], axis=-1, mode="clip")
        total += columns[lag] * later
    return total


def shared_rows(
    shape: tuple[int, ...], offset: tuple[int, int]
) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The lags at which a cell, and another at this offset, enter the same rows."""

    def lags(sign: int) -> tuple[slice, ...]:
        return tuple(
            slice(max(sign * step, 0), max(size + min(sign * step, 0), 0))
            for size, step in zip(shape[:2], offset, strict=True)
        )

    return lags(1), lags(-1)


def precisions(first: Array, second: Array, offset: tuple[int, int]) -> Array:
    """Entries of B'B, from the columns of cells and of those at this offset."""
    own, other = shared_rows(first.shape, offset)
    return np.einsum("ijc,ijc->c", first[own], second[other])

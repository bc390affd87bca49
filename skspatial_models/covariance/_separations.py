"""How far apart points are: all of two groups, or each pair of a small set once."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from .._numerics.geometry import distances, offsets
from .._typing import Array, Indices

# Past this, the tables of `Within` cost more than it saves.
LARGEST_PACKED_SET = 200


class Separations(Protocol):
    n_dims: int

    def offset(self, axis: int) -> Array: ...

    def distance(self) -> Array: ...


class Between:
    """Of ``(..., n, d)`` and ``(..., m, d)`` points, in the shape ``(..., n, m)``."""

    def __init__(self, a: Array, b: Array) -> None:
        self._a, self._b, self.n_dims = a, b, a.shape[-1]

    def offset(self, axis: int) -> Array:
        return offsets(self._a, self._b, axis)

    def distance(self) -> Array:
        return distances(self._a, self._b)


class Within:
    """Of a stack of ``(b, n, d)`` points, packed, which halves the work of a kernel.

    There is a row for each pair and a last one for the diagonal. The sets lie along
    the columns, so that packing and unpacking copy whole rows.
    """

    def __init__(self, sets: Array) -> None:
        size, self.n_dims = sets.shape[1:]
        first, second, _ = _tables(size)
        self._offsets = []
        for coordinate in np.ascontiguousarray(sets.T):
            self._offsets.append(coordinate.take(first, axis=0))
            self._offsets[-1] -= coordinate.take(second, axis=0)

    def offset(self, axis: int) -> Array:
        return self._offsets[axis]

    def distance(self) -> Array:
        total = np.square(self._offsets[0])
        for step in self._offsets[1:]:
            total += np.square(step)
        return np.sqrt(total, out=total)


def unpacked(values: Array, size: int) -> Array:
    """The symmetric ``(b, n, n)`` matrices of values packed as by `Within`."""
    return np.moveaxis(values.take(_tables(size)[2], axis=0), -1, 0)


@lru_cache(maxsize=64)
def _tables(size: int) -> tuple[Indices, Indices, Indices]:
    """Both ends of each packed row, and the row of each entry of the matrix."""
    first, second = np.tril_indices(size, -1)
    rows = np.full((size, size), len(first))
    rows[first, second] = rows[second, first] = np.arange(len(first))
    return np.append(first, 0), np.append(second, 0), rows

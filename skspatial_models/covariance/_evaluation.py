"""A structure at given separations: its values, and derivatives that reuse them."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import Protocol

import numpy as np

from .._numerics.geometry import distances, offsets
from .._numerics.parallel import unlocked_property
from .._typing import Array, Indices
from ._base import Structure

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


class StructureValues:
    def __init__(self, structure: Structure, standardised: Separations) -> None:
        self._structure, self._separations = structure, standardised
        self._t, self._variance = standardised.distance(), structure._given("variance")

    @unlocked_property
    def _correlation(self) -> Array:
        return self._structure._correlation(self._t)

    def covariance(self) -> Array:
        return self._variance * self._correlation

    def derivatives(self, wanted: Sequence[tuple[str, int | None]]) -> Iterator[Array]:
        """Derivatives of the covariance for each (name, axis) in turn.

        They are with respect to the angle in radians and the logs of all else.
        """
        structure, t = self._structure, self._t
        slope = steepness = None
        offset = cache(self._separations.offset)
        for name, axis in wanted:
            if name == "variance":
                yield self.covariance()
                continue
            if structure._shape and name == structure._shape.name:
                yield self._variance * self._shape_slope(name)
                continue
            if slope is None:
                slope = self._variance * structure._slope(t, self._correlation)
            if name == "length_scale" and axis is None:
                yield slope
                continue
            if steepness is None:
                steepness = t * t
                steepness += 1e-200
                np.divide(slope, steepness, out=steepness)
            if name == "angle":
                across, along = structure._axis_scales(self._separations.n_dims)[:2]
                shear = along / across - across / along
                yield _product(steepness, offset(0), offset(1), shear)
            else:  # The ratio scales the first axis alone.
                yield _product(steepness, offset(axis or 0), offset(axis or 0))

    def _shape_slope(self, name: str) -> Array:
        # Bessel functions have no closed derivative in their order.
        step, value = 1e-4, self._structure._given(name)
        up, down = (
            self._structure.replace(**{name: value * math.exp(s)})._correlation(self._t)
            for s in (step, -step)
        )
        return (up - down) / (2 * step)


def _product(first: Array, second: Array, *others: Array | float) -> Array:
    """In one new array, where a chain of products would make one for each."""
    product = first * second
    for factor in others:
        product *= factor
    return product

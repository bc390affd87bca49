"""A structure's covariances and their derivatives, at dense or packed separations."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from .._numerics.geometry import distances, offsets
from .._numerics.parallel import unlocked_property
from .._typing import Array, Indices
from ._base import Structure
from ._rotation import PLANES, spin

# For larger sets, the index tables of `Within` cost more than packing saves.
LARGEST_PACKED_SET = 200


class Between:
    """The ``(..., n, m)`` separations of ``(..., n, d)`` and ``(..., m, d)`` points."""

    def __init__(self, a: Array, b: Array) -> None:
        self._a, self._b, self.n_dims = a, b, a.shape[-1]

    def offset(self, axis: int) -> Array:
        return offsets(self._a, self._b, axis)

    def distance(self) -> Array:
        return distances(self._a, self._b)


class Lagged:
    """Separations that are given as ``(n, d)`` vectors."""

    def __init__(self, vectors: Array) -> None:
        self._vectors, self.n_dims = vectors, vectors.shape[1]

    def offset(self, axis: int) -> Array:
        return self._vectors[:, axis]

    def distance(self) -> Array:
        return np.sqrt(np.einsum("nd,nd->n", self._vectors, self._vectors))


class Within:
    """Separations within ``(b, n, d)`` sets, as packed triangles to halve the work.

    There is a row for each pair and a last one for the diagonal. The sets lie along
    the columns, so that packing and unpacking copy whole rows.
    """

    def __init__(self, sets: Array) -> None:
        size, self.n_dims = sets.shape[1:]
        first, second, _ = _packing_indices(size)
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
    return values.take(_packing_indices(size)[2], axis=0).T


@lru_cache(maxsize=64)
def _packing_indices(size: int) -> tuple[Indices, Indices, Indices]:
    """The two points of each packed row, and the packed row of each matrix entry."""
    first, second = np.tril_indices(size, -1)
    rows = np.full((size, size), len(first))
    rows[first, second] = rows[second, first] = np.arange(len(first))
    return np.append(first, 0), np.append(second, 0), rows


class StructureValues:
    def __init__(
        self, structure: Structure, standardised: Between | Within | Lagged
    ) -> None:
        self._structure, self._separations = structure, standardised
        self._t, self._variance = standardised.distance(), structure._given("variance")
        self._offsets: dict[int, Array] = {}

    @unlocked_property
    def _correlation(self) -> Array:
        return self._structure._correlation(self._t)

    def _offset(self, axis: int) -> Array:
        if axis not in self._offsets:
            self._offsets[axis] = self._separations.offset(axis)
        return self._offsets[axis]

    def covariance(self) -> Array:
        return self._variance * self._correlation

    def derivatives(self, wanted: Sequence[tuple[str, int | None]]) -> Iterator[Array]:
        """Derivatives of the covariance for each (name, axis) in turn.

        They are with respect to angles in radians and the logs of all else.
        """
        structure, t = self._structure, self._t
        slope = slope_over_t2 = None
        offset = self._offset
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
            if slope_over_t2 is None:
                slope_over_t2 = t * t
                slope_over_t2 += 1e-200
                np.divide(slope, slope_over_t2, out=slope_over_t2)
            if name in PLANES and structure._tilted:
                yield slope_over_t2 * _turning(structure, name, offset)
            elif name == "angle":
                across, along = structure._axis_scales(self._separations.n_dims)[:2]
                shear = along / across - across / along
                yield _product(slope_over_t2, offset(0), offset(1), shear)
            else:  # The ratio scales the first axis alone.
                yield _product(slope_over_t2, offset(axis or 0), offset(axis or 0))

    def _shape_slope(self, name: str) -> Array:
        # Bessel functions have no closed derivative in their order.
        step, value = 1e-4, self._structure._given(name)
        up, down = (
            self._structure.replace(**{name: value * math.exp(s)})._correlation(self._t)
            for s in (step, -step)
        )
        return (up - down) / (2 * step)


def _turning(structure: Structure, name: str, offset: Callable[[int], Array]) -> Array:
    """The derivative of −t²/2 with respect to an angle."""
    scales = structure._axis_scales(3)
    rates = spin(structure._angles, name) * scales / scales[:, None]
    shear = -rates - rates.T
    total = _product(offset(0), offset(1), shear[0, 1])
    total += (shear[0, 2] * offset(0) + shear[1, 2] * offset(1)) * offset(2)
    return total


def _product(first: Array, second: Array, *others: Array | float) -> Array:
    """A product that allocates only one array."""
    product = first * second
    for factor in others:
        product *= factor
    return product

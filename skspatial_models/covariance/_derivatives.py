"""A structure at given separations: its values, and derivatives that reuse them."""

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from .._numerics.caching import unlocked_property
from .._typing import Array
from ._base import Structure
from ._separations import Separations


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

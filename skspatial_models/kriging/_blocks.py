"""Quadrature over blocks centred on the targets."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.checks import check_number
from .._core.columns import Inputs, Layout
from .._core.geometry import Geometry
from .._core.types import Array

_NODES_PER_AXIS = {1: 32, 2: 8, 3: 5}


@dataclass(frozen=True, eq=False)
class Blocks:
    """Gauss-Legendre nodes as offsets in the user's coordinates."""

    offsets: Array
    weights: Array
    geometry: Geometry

    @classmethod
    def of_size(cls, block_size: Any, layout: Layout) -> "Blocks":
        n_coords = len(layout.coords)
        sides = [
            check_number("block_size", s, above=0)
            for s in np.ravel(block_size).tolist()
        ]
        if len(sides) not in (1, n_coords):
            raise ValueError(
                f"block_size needs one side, or one for each of the {n_coords} "
                f"coordinates; got {block_size!r}."
            )
        nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_AXIS[n_coords])
        grid = np.array(list(itertools.product(range(len(nodes)), repeat=n_coords)))
        return cls(nodes[grid] * sides / 2, weights[grid].prod(axis=1), layout.geometry)

    def __len__(self) -> int:
        return len(self.weights)

    def around(self, centres: Inputs) -> tuple[Inputs, Array]:
        """The nodes of each block, with its centre's covariates, and their weights."""
        coordinates = centres.coordinates[:, None] + self.offsets
        covariates = np.repeat(centres.covariates[:, None], len(self), axis=1)
        weights = self.weights * self.geometry.area_element(coordinates)
        nodes = Inputs(coordinates, self.geometry.embed(coordinates), covariates)
        return nodes, weights / weights.sum(axis=1, keepdims=True)

"""The training rows, laid out on the part of a lattice that they span."""

import math
from dataclasses import dataclass

import numpy as np

from .._inputs.columns import Inputs
from .._typing import Array, Indices, Mask
from .._validation import check_memory
from ._lattice import ON_NODE, Lattice
from ._settings import Settings

_FLOATS_PER_CELL_AND_LAYER = 6
_MIN_OBSERVED_SHARE = 0.01
# Under this many cells, even a nearly empty lattice is quick.
_SMALL_LATTICE = 100_000
_COARSEN = "Set cell_size to make the cells larger"


@dataclass(frozen=True, eq=False)
class Raster:
    corner: Array
    """The first row and column, as a column of whole floats."""
    shape: tuple[int, int]
    places: Indices
    """The flat position of each training row."""

    @classmethod
    def around(
        cls, cells: Array, n_layers: int, within: "Raster | None" = None
    ) -> "Raster":
        """The bounding box of `cells`; if it fits `within` one, from that corner."""
        corner = cells.min(axis=1, keepdims=True)
        last = cells.max(axis=1, keepdims=True)
        if within is not None:
            end = within.corner + np.array(within.shape)[:, None]
            if np.all((corner >= within.corner) & (last < end)):
                corner = within.corner
        height, width = (last - corner + 1).ravel().tolist()
        area, count = height * width, cells.shape[1]
        name = f"A lattice of {height:,.12g} by {width:,.12g} cells"
        if area > _SMALL_LATTICE and count < _MIN_OBSERVED_SHARE * area:
            raise ValueError(
                f"{name}, {8 * area / 2**30:,.2g} GiB for each variable, is too sparse "
                f"with {count:,} observed. {_COARSEN}, or use KrigingRegressor."
            )
        check_memory(_FLOATS_PER_CELL_AND_LAYER * n_layers * area, name, _COARSEN)
        row, column = (cells - corner).astype(np.intp)
        return cls(corner, (int(height), int(width)), row * int(width) + column)

    @property
    def cells(self) -> Indices:
        """The row and column of each training row, counted from the corner."""
        return np.array(np.divmod(self.places, self.shape[1]))

    def totals(self, values: Array | None = None) -> np.ndarray:
        """For each cell, the sum of its rows' values, or else their number."""
        size = math.prod(self.shape)
        return np.bincount(self.places, values, size).reshape(self.shape)

    def means(self, columns: Array) -> tuple[Array, Mask]:
        """A lattice for each column, with zeros in the gaps; and the observed cells."""
        counts = self.totals()
        layers = np.array([self.totals(column) for column in columns.T])
        if counts.max() > 1:
            layers /= np.maximum(counts, 1)
        return layers, counts > 0

    def refuse_repeats(self) -> None:
        counts = self.totals().ravel()
        if counts.max() > 1:
            place = self.places[np.argmax(counts[self.places] > 1)]
            first, second = np.flatnonzero(self.places == place)[:2]
            raise ValueError(
                f"Rows {first} and {second} of X are the same cell, and "
                f"{np.sum(counts > 1):,} cell(s) are repeated. Set cell_size to "
                "average them. For a 2-D array of values, see raster_to_table."
            )


@dataclass(frozen=True, eq=False)
class Rows:
    """Observations, and the cells that they lie in."""

    inputs: Inputs
    y: Array
    cells: Array
    raster: Raster
    are_scattered: bool
    """Whether some lie off the centres of their cells."""

    @classmethod
    def on(
        cls,
        lattice: Lattice,
        inputs: Inputs,
        y: Array,
        settings: Settings,
        n_layers: int,
        within: Raster | None = None,
    ) -> "Rows":
        cells, off_centre = lattice.locate(inputs.coordinates)
        if settings.cell_size is None:
            lattice.refuse_off_nodes(inputs.coordinates, off_centre)
        raster = Raster.around(cells, n_layers, within)
        if settings.cell_size is None:
            raster.refuse_repeats()
        if np.any(np.less_equal(raster.shape, settings.difference)):
            raise ValueError(
                f"difference={settings.difference} leaves nothing of a lattice of "
                f"{raster.shape[0]} by {raster.shape[1]} cells."
            )
        return cls(inputs, y, cells, raster, bool(off_centre.max() > ON_NODE))

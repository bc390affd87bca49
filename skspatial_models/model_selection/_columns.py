"""Reading only those columns of `X` that a splitter needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import check_consistent_length

from .._inputs.columns import ColumnRoles, learn_encoding, locate_coords
from .._inputs.frames import as_table, column_label, names_of
from .._inputs.points import PointColumn
from .._inputs.tables import read_column
from .._numerics.geometry import Geographic, Geometry
from .._numerics.sites import distinct_rows, label_repeats
from .._typing import Array, Columns, Indices
from .._validation import warn
from ..exceptions import IgnoredArgumentWarning


class Table:
    """Validates the arguments of `split`, and converts columns of `X` on demand."""

    def __init__(
        self, splitter: Any, X: Any, y: Any = None, groups: Any = None, name: str = "X"
    ) -> None:
        if groups is not None:
            warn(
                f"The groups parameter is ignored by {type(splitter).__name__}, which "
                "splits by the columns of X. GroupKFold keeps groups together.",
                IgnoredArgumentWarning,
            )
        if issparse(X):
            raise TypeError(
                f"{name} must be dense, to read coordinates or times from it."
            )
        X = as_table(X)
        if not hasattr(X, "columns") and not isinstance(X, np.ndarray):
            X = np.array(X, dtype=object)  # Or one text column makes all cells text.
        if len(X.shape) != 2 or not all(X.shape):
            raise ValueError(
                f"{name} must be a table with rows and columns; "
                f"got the shape {X.shape}."
            )
        check_consistent_length(X, y)
        self.X, self.name = X, name
        self.n_rows, self.n_columns = X.shape
        self.names = names_of(X)

    def column(self, position: int) -> Any:
        return getattr(self.X, "iloc", self.X)[:, position]

    def floats(self, position: int, cells: Any = None) -> Array:
        """Finite floats from a column, or from `cells` that stand in for it."""
        cells = self.column(position) if cells is None else cells
        label = column_label(self.X, position, self.name)
        return read_column(cells, self.n_rows, label)


@dataclass(frozen=True, eq=False)
class Locations:
    """The distinct locations of the rows, independent of the order of the rows."""

    points: Array
    """The distinct locations, embedded in Euclidean space."""
    of_row: Indices
    """The index into `points` of each row."""
    columns: tuple[int, ...]
    """The positions of the coordinates in `X`."""
    geometry: Geometry
    """The embedding that gave `points`."""
    point_column: PointColumn | None = None

    @property
    def on_globe(self) -> bool:
        return isinstance(self.geometry, Geographic)

    @classmethod
    def read(cls, table: Table, coords: Columns, metric: str) -> "Locations":
        encoding = learn_encoding(table.X, coords, metric, with_factors=False)
        positions = locate_coords(coords, table.names, table.n_columns, encoding)
        given = [p for p in positions if p < table.n_columns]
        cells = np.zeros((table.n_rows, table.n_columns))
        for position in given:
            cells[:, position] = table.floats(position)
        cells = encoding.read(table.X, lambda _: cells)
        geometry = ColumnRoles.learn(
            cells, table.names, coords, metric, encoding
        ).geometry
        coordinates = cells[:, positions]
        if isinstance(geometry, Geographic):
            # Normalise longitudes, or rounding would decide ties and the local frame.
            lon, lat = coordinates.T
            lon = np.where(np.abs(lat) == 90, 0.0, np.round(lon % 360, 10) % 360)
            coordinates = np.column_stack([lon, lat])
        distinct, _, of_row = distinct_rows(coordinates)
        geometry = geometry.around(distinct)
        return cls(
            geometry.embed(distinct), of_row, positions, geometry, encoding.points
        )

    def sites(self) -> tuple[Array, Indices]:
        """Merge near-duplicate points; return the sites and the site of each row."""
        site, _ = label_repeats(self.points)
        _, first = np.unique(site, return_index=True)
        return self.points[first], site[self.of_row]

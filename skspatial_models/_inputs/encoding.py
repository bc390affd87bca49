"""Points and factors, as numeric columns appended to the user's own.

The user's columns keep their positions, and those that are encoded are zeroed.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .factors import Factor
from .frames import non_numeric_columns, with_columns
from .points import PointColumn, geometry_columns


@dataclass(frozen=True)
class Encoding:
    points: PointColumn | None = None
    factors: tuple[Factor, ...] = ()
    shapes: tuple[int, ...] = ()
    """All the columns of geometries. Only that of `points` is read."""

    @classmethod
    def learn(
        cls, X: Any, metric: str, with_points: bool, numeric: Container[int] | None
    ) -> "Encoding":
        """The columns in `numeric` are no factors; if it is None, no column is."""
        shapes = tuple(geometry_columns(X))
        points = PointColumn.find(X, metric) if with_points else None
        factors = [
            Factor.of(X, position, column)
            for position, column in non_numeric_columns(X).items()
            if not (numeric is None or position in numeric or position in shapes)
        ]
        return cls(points, tuple(filter(None, factors)), shapes)

    @property
    def encoded(self) -> tuple[int, ...]:
        return *self.shapes, *(factor.position for factor in self.factors)

    @property
    def crs(self) -> str | None:
        return self.points.crs if self.points else None

    def appended_names(self, names: Sequence[str]) -> list[str]:
        """The coordinates of the points come first."""
        levels = [name for f in self.factors for name in f.names(names[f.position])]
        return [*(self.points.axes if self.points else ()), *levels]

    def read(self, X: Any, as_floats: Callable[[Any], Array]) -> Array:
        """`as_floats` reads the user's columns, and checks their names and number."""
        if not self.encoded:
            return as_floats(X)
        width = X.shape[-1] if hasattr(X, "shape") else np.shape(X[:1])[-1]
        zeros = {c: np.zeros(len(X)) for c in self.encoded if c < width}
        parts = [as_floats(with_columns(X, zeros))]
        if self.points:
            parts.append(self.points.coordinates(X))
        return np.hstack([*parts, *(factor.indicators(X) for factor in self.factors)])


NO_ENCODING = Encoding()

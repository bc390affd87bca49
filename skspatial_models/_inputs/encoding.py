"""Points and factors, as numeric columns appended to the user's own.

The user's columns keep their positions. A factor's holds its codes, and a geometry's
zeros.
"""

import re
from collections import Counter
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, Indices
from .._validation import warn
from ..exceptions import DegenerateDataWarning
from .frames import cells_of, column_label, non_numeric_columns, row_label, with_columns
from .points import PointColumn, geometry_columns

# Numbers, and text that was meant as one or as a date: "1,5", "<0.2", "3/4/21", "5%".
_NUMBER_LIKE = re.compile(r"\s*[<>≤≥~=]*\s*[-+−]?[.,]?\d[\d\s.,:/'TZeE+-]*%?\s*")
_FEWEST_IDENTIFIERS = 10
_LEVELS_NAMED = 5


@dataclass(frozen=True)
class Factor:
    position: int
    levels: tuple[Any, ...]
    """The first is the reference, and has no indicator."""
    shares: tuple[float, ...]
    """Of the training rows."""

    @classmethod
    def of(cls, X: Any, position: int, column: Any) -> "Factor | None":
        """None for a column that is to be read as numbers."""
        is_categorical = str(column.dtype).lower().startswith(("cat", "enum", "dict"))
        cells = cells_of(column)
        if not (is_categorical or any(isinstance(cell, str) for cell in cells)):
            return None
        counts = Counter(cell for cell in cells if not _is_missing(cell))
        is_word = (isinstance(k, str) and not _NUMBER_LIKE.fullmatch(k) for k in counts)
        if not counts or not (is_categorical or all(is_word)):
            return None
        if len(counts) > max(len(cells) / 2, _FEWEST_IDENTIFIERS):
            raise ValueError(
                f"{column_label(X, position)} has {len(counts):,} different values in "
                f"{len(cells):,} rows, such as {cells[0]!r}, too many for a factor. "
                "Drop it, or convert it to numbers."
            )
        declared = (
            getattr(column.dtype, "categories", None) if hasattr(X, "iloc") else None
        )
        order = sorted(counts, key=str) if declared is None else declared.tolist()
        levels = tuple(level for level in order if level in counts)
        return cls(position, levels, tuple(counts[k] / len(cells) for k in levels))

    def names(self, column: str) -> list[str]:
        return [f"{column}={level}" for level in self.levels[1:]]

    def codes(self, X: Any) -> Indices:
        """Each row's place among the `levels`. Unseen levels count down from -1."""
        column = non_numeric_columns(X).get(self.position)
        if column is None:  # Numeric codes.
            table = X if hasattr(X, "columns") else np.asarray(X)
            column = getattr(table, "iloc", table)[:, self.position]
        cells, label = cells_of(column), column_label(X, self.position)
        number = {level: code for code, level in enumerate(self.levels)}
        codes = np.array([number.get(cell, -1) for cell in cells], dtype=np.intp)
        unseen = np.flatnonzero(codes < 0).tolist()
        if missing := [row for row in unseen if _is_missing(cells[row])]:
            raise ValueError(
                f"{label} contains NaN, first at {row_label(X, missing[0])}. Drop such "
                "rows, or give them a level of their own."
            )
        if unseen:
            new: dict[Any, int] = {}
            codes[unseen] = [new.setdefault(cells[r], -1 - len(new)) for r in unseen]
            warn(
                f"{label} has levels that were unseen at fit, such as "
                f"{list(new)[:_LEVELS_NAMED]}. Their {len(unseen):,} row(s) get the "
                "common mean.",
                DegenerateDataWarning,
            )
        return codes

    def indicators(self, codes: Indices) -> Array:
        """A column for each level but the first. An unseen level gets the `shares`."""
        rows = np.vstack([np.eye(len(self.levels)), self.shares])
        return rows[np.maximum(codes, -1), 1:]


def _is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ == "NAType" or cell != cell


@dataclass(frozen=True)
class Encoding:
    points: PointColumn | None = None
    factors: tuple[Factor, ...] = ()
    shapes: tuple[int, ...] = ()
    """All the columns of geometries. Only that of `points` is read."""

    @classmethod
    def learn(
        cls,
        X: Any,
        metric: str,
        with_points: bool,
        numeric: Container[int] | None,
        coords: Container[int] = (),
    ) -> "Encoding":
        """The columns in `numeric` are no factors; if it is None, no column is."""
        shapes = tuple(geometry_columns(X))
        points = PointColumn.find(X, metric, coords) if with_points else None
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
        codes = {factor.position: factor.codes(X) for factor in self.factors}
        parts += [factor.indicators(codes[factor.position]) for factor in self.factors]
        table = np.hstack(parts)
        for position, code in codes.items():
            table[:, position] = code
        return table


NO_ENCODING = Encoding()

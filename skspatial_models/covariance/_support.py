"""What a row of data is a value of: a point, or a weighted mean over points."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._typing import Array, Indices

_Support = TypeVar("_Support", bound="Support")


@dataclass(frozen=True, eq=False)
class Support:
    """Where rows lie, in any batch shape: at points, or over weighted nodes.

    Indexing applies to every array, those of subclasses too.
    """

    points: Array
    """Embedded coordinates. With `nodes`, their centre, for finding neighbours."""
    sample: Indices
    """Two rows share the nugget exactly when these numbers are equal."""
    _: KW_ONLY
    variable: Indices | None = None
    """Which variable each row is of, if there are several."""
    nugget_scale: Array | None = None
    """Each row's multiple of the nugget: 1/w at weight w, 0 for the field alone."""
    nodes: Array | None = None
    """Of shape ``(..., k, d)``, if each row is a mean of the field over k points."""
    weights: Array | None = None
    """Those of the nodes. They sum to one, and are zero on padding."""

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self: _Support, rows: Any) -> _Support:
        return self._by_row(lambda array: array[rows])

    def take(self: _Support, rows: Indices) -> _Support:
        """As ``self[rows]`` for an integer array, but several times as fast."""
        return self._by_row(lambda array: array.take(rows, 0))

    def _by_row(self: _Support, pick: Callable[[Any], Any]) -> _Support:
        picked = object.__new__(
            type(self)
        )  # The constructor is slow beside small fits.
        for name, value in vars(self).items():
            vars(picked)[name] = pick(value) if isinstance(value, np.ndarray) else value
        return picked

    @property
    def n_nodes(self) -> int:
        return 1 if self.weights is None else self.weights.shape[-1]

    @property
    def all_points(self) -> Array:
        """Of flat rows: every place where the field is evaluated."""
        return self.at_nodes().points

    def at_nodes(self) -> "Support":
        """A point for each node, along the last axis of the rows."""
        if self.nodes is None:
            return self
        rows = np.arange(self.sample.size).reshape(self.sample.shape)
        owners = np.unravel_index(np.repeat(rows, self.n_nodes, axis=-1), rows.shape)
        bare = Support(
            self.points,
            self.sample,
            variable=self.variable,
            nugget_scale=self.nugget_scale,
        )[owners]
        return replace(bare, points=self.nodes.reshape(bare.points.shape))

    def followed_by(self, other: "Support") -> "Support":
        """The rows of two flat supports, of which one may be points and one not."""
        both = self, other

        def joined(name: str, default: float) -> Any:
            given = [getattr(rows, name) for rows in both]
            if given[0] is None and given[1] is None:
                return None
            filled = (
                np.full(len(rows), default) if array is None else array
                for rows, array in zip(both, given, strict=True)
            )
            return np.concatenate(list(filled))

        nodes = weights = None
        if (count := max(rows.n_nodes for rows in both)) > 1:
            padded = [rows._padded_nodes(count) for rows in both]
            nodes, weights = map(np.concatenate, zip(*padded, strict=True))
        return Support(
            joined("points", 0),
            joined("sample", 0),
            variable=joined("variable", 0),
            nugget_scale=joined("nugget_scale", 1.0),
            nodes=nodes,
            weights=weights,
        )

    def _padded_nodes(self, count: int) -> tuple[Array, Array]:
        nodes = np.repeat(self.points[:, None], count, axis=1)
        weights = np.tile(np.eye(1, count), (len(self), 1))
        if self.nodes is not None:
            nodes[:, : self.n_nodes], weights[:, : self.n_nodes] = (
                self.nodes,
                self.weights,
            )
        return nodes, weights


def distinct_samples(points: Array) -> Support:
    return Support(points, np.arange(len(points)))

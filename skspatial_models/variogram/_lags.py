"""Sorting pairs into lags, by distance and by direction."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _validation as checks
from .._numerics.parallel import SERIAL, Workers
from .._numerics.sites import extent, spacing
from .._typing import Array, Indices
from ._pairs import Block, Pairs, stream_quantiles

DEFAULT_N_LAGS = 18
DEFAULT_TOLERANCE = 22.5
# On a grid many pairs lie exactly on an edge; rounding must not choose their side.
EDGE_SLACK = 1 + 1e-9
_FLOATS_PER_LAG = 1000  # The sums of each tile of pairs, on 20,000 rows.


@dataclass(frozen=True, eq=False)
class Lags:
    """Lags closed on the right; the first also takes pairs on its left edge."""

    edges: Array
    directions: Array | None = None
    """Unit vectors, one in each row, along the leading axes."""
    tolerance: float = DEFAULT_TOLERANCE

    @property
    def reach(self) -> float:
        return float(self.edges[-1]) * EDGE_SLACK

    @property
    def per_direction(self) -> int:
        return len(self.edges) - 1

    def __len__(self) -> int:
        n_directions = 1 if self.directions is None else len(self.directions)
        return self.per_direction * n_directions

    def assign(self, block: Block) -> Iterator[tuple[Any, Indices]]:
        """For each direction, which of a block's pairs it takes and their lags."""
        distance = block.distance
        lag = self._lag_of(distance)
        taken: Any = distance * EDGE_SLACK >= self.edges[0] if self.edges[0] else ...
        if self.directions is None:
            yield taken, lag[taken]
            return
        steps = np.stack([block.offset(a) for a in range(self.directions.shape[1])])
        cosine = math.cos(math.radians(self.tolerance)) - (EDGE_SLACK - 1)
        needed = cosine * np.linalg.norm(steps, axis=0)
        for number, direction in enumerate(self.directions):
            within = np.abs(direction @ steps) >= needed
            if taken is not ...:
                within &= taken
            yield within, lag[within] + number * self.per_direction

    @cached_property
    def _evenly_spaced(self) -> bool:
        even = np.linspace(0, self.edges[-1], len(self.edges))
        return np.array_equal(self.edges, even)

    def _lag_of(self, distance: Array) -> Indices:
        count = self.per_direction
        if self._evenly_spaced:
            # Quicker than a search. The factor keeps a pair at `reach` in the last lag.
            scale = count / self.reach * (1 - 1e-14)
            lag: Any = np.empty(len(distance), np.int32)
            return np.multiply(distance, scale, out=lag, casting="unsafe")
        return np.searchsorted(self.edges[1:-1] * EDGE_SLACK, distance)


def compass(azimuths: Any, n_axes: int) -> Array:
    """Horizontal unit vectors for degrees clockwise from north."""
    turns = np.radians(azimuths)
    vectors = np.zeros((len(turns), n_axes))
    vectors[:, 0], vectors[:, 1] = np.sin(turns), np.cos(turns)
    return vectors


def check_n_lags(value: Any) -> int:
    count = checks.check_count("n_lags", value)
    checks.check_memory(_FLOATS_PER_LAG * count, f"n_lags={count:,}", "Lower it")
    return count


def make_lags(
    binning: Any,
    n_lags: int,
    max_lag: float | None,
    points: Array,
    workers: Workers = SERIAL,
) -> Lags:
    """Check the arguments that describe lags, and lay them out."""
    n_lags = check_n_lags(n_lags)
    max_lag = checks.check_optional("max_lag", max_lag, above=0)
    if not isinstance(binning, str):
        given = {"n_lags": n_lags != DEFAULT_N_LAGS, "max_lag": max_lag is not None}
        checks.refuse_given(given, "when binning gives the edges")
        edges = np.array(binning, dtype=np.float64)
        rising = edges.ndim == 1 and len(edges) > 1 and np.all(np.diff(edges) > 0)
        if not (rising and edges[0] >= 0 and np.isfinite(edges[-1])):
            wanted = "two or more rising distances as edges"
            raise ValueError(f"binning needs {wanted}; got {binning!r}.")
        return Lags(edges)
    checks.check_option("binning", binning, ("equal_width", "equal_count"))
    if max_lag is None:
        # Longer lags use only sites near the boundary, but a tiny data set needs them.
        diagonal = extent(points)
        max_lag = float(np.clip(3 * spacing(points), diagonal / 3, diagonal)) or 1.0
    if binning == "equal_width":
        return Lags(np.linspace(0, max_lag, n_lags + 1))
    pairs = Pairs(points, np.empty((0, len(points))), max_lag * EDGE_SLACK)

    def distances() -> Iterator[tuple[Indices, Array]]:
        for block in pairs.blocks(workers, "Lags"):
            yield np.zeros(len(block.distance), dtype=np.intp), block.distance

    levels = np.arange(1, n_lags) / n_lags
    inner = stream_quantiles(distances, 1, levels, pairs.reach)[0]
    # Ties on a grid merge lags, and no pairs at all leave NaN.
    return Lags(np.unique([0, *inner[inner < max_lag], max_lag]))

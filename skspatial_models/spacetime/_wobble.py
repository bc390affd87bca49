"""Fixed stations whose logged position wobbles, as a GPS fix does."""

from dataclasses import replace

import numpy as np

from .._inputs.columns import Inputs
from .._numerics import sites
from .._numerics.sites import distinct_rows
from .._typing import Array, Indices

# Relative to the extent of the network.
_CELL_SIDES = 0.02 / 3.0 ** np.arange(9)
# The root mean square of a station's wobble, relative to the spacing of the stations.
_WIDEST = 0.02
# A station with only two positions may have been relocated, so both are kept.
_FEWEST_POSITIONS = 3
# Positions that often report at the same time are distinct stations, however close.
_MOST_CLASHES = 0.05
_ROWS_PROBED = 3000
# y depends on the position if nearest rows differ by less than this, relative to any
# two rows of one station.
_NO_STRUCTURE = 0.75


def steadied(inputs: Inputs, y: Array) -> tuple[Inputs, float]:
    """Each wobbling station's rows at its most central position; the longest move.

    Nothing moves unless that halves the number of positions.
    """
    positions, first, position = distinct_rows(inputs.points)
    best, fewest = None, len(positions) / 2
    for side in _CELL_SIDES * sites.extent(positions) if fewest > 1 else ():
        cells, _, cell = distinct_rows(np.floor((positions - positions[0]) / side))
        cluster = sites.linked_within(sites.search_tree(cells), 1.8)[cell]
        if cluster.max() >= fewest:  # Smaller cells only break up the clusters.
            break
        central = _central_positions(positions, cluster, position, inputs.times)
        if (count := len(np.unique(central))) < fewest:
            best, fewest = first[central[position]], count
    if best is None or _position_matters(inputs.points, y, best):
        return inputs, 0.0
    points = inputs.points[best]
    longest = float(np.linalg.norm(points - inputs.points, axis=1).max())
    return replace(inputs, points=points, coordinates=inputs.coordinates[best]), longest


def _central_positions(
    positions: Array, cluster: Indices, position: Indices, times: Array
) -> Indices:
    """For each position, the central one of its cluster if that is one station."""
    counts = np.bincount(cluster)
    centres = np.column_stack([np.bincount(cluster, x) / counts for x in positions.T])
    squares = np.sum((positions - centres[cluster]) ** 2, axis=1)
    widest = (_WIDEST * sites.spacing(centres)) ** 2
    is_narrow = np.bincount(cluster, squares) / counts <= widest
    is_station = is_narrow & (counts >= _FEWEST_POSITIONS)
    if not is_station.any():
        return np.arange(len(positions))
    readings = distinct_rows(np.column_stack([times, position]))[1]
    of_readings = cluster[position[readings]]
    visits = distinct_rows(np.column_stack([times[readings], of_readings]))[1]
    alone = np.bincount(of_readings[visits]) / np.bincount(of_readings)
    is_station &= alone >= 1 - _MOST_CLASHES
    central = np.lexsort([squares, cluster])[np.cumsum(counts) - counts]
    return np.where(is_station[cluster], central[cluster], np.arange(len(positions)))


def _position_matters(points: Array, y: Array, station: Indices) -> bool:
    """Whether near rows of a station are alike, as in a survey of a few small plots."""
    ranked = np.lexsort([y, *points.T])
    rows = ranked[sites.fixed_shuffle(len(y))[:_ROWS_PROBED]]
    rows = rows[station[rows].argsort(kind="stable")]
    repeats = np.flatnonzero(np.diff(station[rows]) == 0)
    rows, others = rows[repeats], rows[repeats + 1]
    if not len(rows):
        return False
    found = ranked[sites.search_tree(points[ranked]).query(points[rows], 2)[1]]
    nearest = np.where(found[:, 0] == rows, found[:, 1], found[:, 0])
    own = y[rows]
    near, far = abs(own - y[nearest]).sum(), abs(own - y[others]).sum()
    return bool(near < _NO_STRUCTURE * far)

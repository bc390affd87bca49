"""Finding the few rows that would bend a fit: gross values, and misplaced sites."""

import numpy as np

from .._numerics.knn import first_where, nearest
from .._numerics.sites import search_tree
from .._typing import Array, Indices

_FEWEST_ROWS = 20
_NONE = np.empty(0, dtype=np.intp)

_MOST_REMOTE_SHARE = 0.02
_REMOTENESS = 4.0

_MOST_GROSS_SHARE = 0.05
_GAP_IN_RANGES = 0.25
_LEAST_ERROR_RATIO = 3.0
# A Pareto tail makes a jump of this many tail indices once in e⁵ = 150 data sets.
_JUMP_IN_TAIL_INDICES = 5.0
_NEIGHBORS = 8
_EXTREME_ROWS = 1000
_KNOWN_DEVIATIONS = 5.0


def remote_sites(points: Array) -> Indices:
    """Rows several times as far from the middle of the sites as all the others."""
    if len(points) < _FEWEST_ROWS:
        return _NONE
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    count = max(1, int(_MOST_REMOTE_SHARE * len(points))) + 1
    top = np.sort(np.partition(distance, -count)[-count:])
    jumps = np.flatnonzero((top[1:] > _REMOTENESS * top[:-1]) & (top[:-1] > 0))
    return np.flatnonzero(distance > top[jumps[0]]) if jumps.size else _NONE


def gross_values(
    points: Array, values: Array, covariates: Array, noise: Array
) -> Indices:
    """Rows apart from all other values, and further from their neighbours' than the
    tail of the other rows' errors can explain. A hot spot of skewed data is not."""
    suspect = _apart_from_the_rest(values)
    if not suspect.any():
        return _NONE
    if covariates.size:
        values, unusual = _less_covariates(values, covariates, suspect)
        suspect &= ~unusual
    rows = np.argsort(-np.abs(values - np.median(values)))[:_EXTREME_ROWS]
    near = nearest(search_tree(points), points[rows], _NEIGHBORS + 1)
    near = first_where(near, near != rows[:, None], _NEIGHBORS)
    errors = np.abs(values[rows] - np.median(values[near], axis=1))
    unexplained = errors > _KNOWN_DEVIATIONS * np.sqrt(noise[rows])
    rows, errors = rows[unexplained], errors[unexplained]
    order = np.argsort(-errors)
    rows, log_errors = rows[order], np.log(errors[order])
    n_tail = max(10, int(np.sqrt(len(rows))))
    for count in range(min(suspect.sum(), len(rows) - n_tail - 1), 0, -1):
        tail = log_errors[count : count + n_tail + 1]
        hill = np.mean(tail[:-1] - tail[-1])
        needed = max(np.log(_LEAST_ERROR_RATIO), _JUMP_IN_TAIL_INDICES * hill)
        if log_errors[count - 1] - tail[0] > needed:
            return np.sort(rows[:count][suspect[rows[:count]]])
    return _NONE


def _apart_from_the_rest(values: Array) -> np.ndarray:
    """Beyond a gap at either end that is wide beside the range of the others."""
    apart = np.zeros(len(values), dtype=bool)
    if len(values) < _FEWEST_ROWS:
        return apart
    most, ordered = int(_MOST_GROSS_SHARE * len(values)), np.sort(values)
    for sign, ends in ((1, ordered), (-1, -ordered[::-1])):
        lower, upper = ends[-most - 1 : -1], ends[-most:]
        wide = np.flatnonzero(upper - lower > _GAP_IN_RANGES * (lower - ends[most]))
        if wide.size:
            apart |= sign * values > lower[wide[0]]
    return apart


def _less_covariates(
    values: Array, covariates: Array, suspect: np.ndarray
) -> tuple[Array, np.ndarray]:
    """Residuals from the other rows' regression, and who lies far outside its range."""
    others = covariates[~suspect]
    spread = np.ptp(others, axis=0)
    centred = covariates - others.mean(axis=0)
    scaled = centred / np.where(spread > 0, spread, 1.0)
    slopes = np.linalg.lstsq(scaled[~suspect], values[~suspect], rcond=None)[0]
    beyond = np.maximum(
        others.min(axis=0) - covariates, covariates - others.max(axis=0)
    )
    return values - scaled @ slopes, np.any(beyond > _GAP_IN_RANGES * spread, axis=1)

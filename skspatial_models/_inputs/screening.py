"""Screening the rows for copies, gross values and remote sites.

Copies are merged, since two equal rows drive the fitted nugget to zero. Gross values
and remote sites may be real: they are left out of the estimate of the parameters,
but the model still predicts from them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from .._distributions.transforms import Transform
from .._numerics.knn import first_where, nearest
from .._numerics.sites import (
    canonical_order,
    components,
    distinct_rows,
    extent,
    search_tree,
    spacing,
)
from .._typing import Array, Indices
from .columns import Inputs
from .training_data import FitData, Screening

_ROWS_NAMED = 8
_SET_ASIDE = (
    "The covariance is estimated from the other rows, but the map nearby is affected."
)

Transforms = Transform | tuple[Transform, ...]
"""Of `y`, or of each variable."""

_FEWEST_ROWS = 20
_NONE = np.empty(0, dtype=np.intp)

_MOST_REMOTE_SHARE = 0.02
_REMOTENESS = 4.0

_MOST_GROSS_SHARE = 0.05
_GAP_IN_RANGES = 0.25
_LEAST_ERROR_RATIO = 3.0
# A jump in the log error must exceed this multiple of Hill's estimate of the tail
# index. Under a Pareto tail that has a probability of e⁻⁵.
_JUMP_IN_TAIL_INDICES = 5.0
_NEIGHBORS = 8
_EXTREME_ROWS = 1000
_KNOWN_DEVIATIONS = 5.0

# The spacing is read from so distant a neighbour that the copies do not shrink it.
_SPACING_RANK = 96
# "Much less than": of distances beside the spacing, and of differences in value beside
# those between neighbouring sites.
_MUCH_LESS = 0.1
_PAIRS_PER_ROW = 8
_FEWEST_PAIRS = 3
_FEWEST_ROWS_FOR_COPIES = 10
# A value shared by more than this share of the sites, such as a zero count, ties by
# chance, so its pairs are not used to find copies.
_COMMON_SHARE = 0.05


def screen(
    data: FitData,
    transform: Transforms,
    policy: Screening | None,
    to_estimate: bool = True,
) -> FitData:
    """The rows with their copies merged and their outliers listed. It gives no warning.

    Without a `policy` the rows stay as they are. Unless there are parameters
    `to_estimate`, outliers are sought only if they are to be clipped.
    """
    if policy is None:
        return data
    originals = np.arange(len(data.y))
    # With `noise_variance`, rows are never merged.
    if policy.copies and data.noise_variance is None:
        table = np.column_stack([data.table, data.inputs.covariates])
        originals = find_originals(data.inputs.points, table, policy.copies == "near")
    user_rows = np.flatnonzero(originals == np.arange(len(originals)))
    if n_copies := len(originals) - len(user_rows):
        merged_into = np.searchsorted(user_rows, originals)
        data = replace(data[user_rows], merged_into=merged_into)
    remote, gross, messages = _NONE, _NONE, list[str]()
    if to_estimate and policy.seeks_remote:
        remote, messages = find_remote(data.inputs, user_rows)
    if to_estimate or policy.clips:
        gross, more = find_gross(data, transform, user_rows)
        messages += more
    if policy.clips:
        others = np.delete(data.y, gross)
        data = replace(data, y=np.clip(data.y, others.min(), others.max()))
    found = replace(
        policy,
        n_copies=n_copies,
        gross=user_rows[gross].tolist(),
        remote=user_rows[remote].tolist(),
    )
    return replace(data, screening=found, outlier_messages=messages)


def find_remote(inputs: Inputs, user_rows: Indices) -> tuple[Indices, list[str]]:
    """The rows at misplaced sites, and a message if there are any."""
    if inputs.time is None:
        remote = remote_sites(inputs.points)
    else:
        stations, _, station = distinct_rows(inputs.points)
        remote = np.flatnonzero(np.isin(station, remote_sites(stations)))
    if not remote.size:
        return remote, []
    return remote, [
        f"Check the coordinates in {row_numbers(user_rows[remote].tolist())}, far from "
        "all the other sites. The covariance is estimated from those others."
    ]


def find_gross(
    data: FitData, transform: Transforms, user_rows: Indices, effect: str = _SET_ASIDE
) -> tuple[Indices, list[str]]:
    """The rows with a gross value of any variable, and a message for each variable."""
    inputs, found, messages = data.inputs, [], []
    transforms = transform if isinstance(transform, tuple) else (transform,)
    names = ["y", *(f"column {data.roles.names[c]!r}" for c in data.roles.secondaries)]
    variables = zip(names, data.table.T, data.noise.T, transforms, strict=True)
    for name, values, known, to_latent in variables:
        rows = np.flatnonzero(~np.isnan(values))
        latent = to_latent.forward(values[rows]) - inputs.baseline[rows]
        points, covariates = _with_time(inputs)[rows], inputs.covariates[rows]
        found.append(
            gross := rows[gross_values(points, latent, covariates, known[rows])]
        )
        if gross.size:
            messages.append(
                f"Check {name} for a gross error in "
                f"{row_numbers(user_rows[gross].tolist())}: {values[gross[0]]:g} is "
                f"far from its neighbours and from all other values. {effect}"
            )
    return np.unique(np.concatenate(found)), messages


def _with_time(inputs: Inputs) -> Array:
    """Points whose nearest neighbours are their own station's nearest times."""
    if inputs.time is None:
        return inputs.points
    elapsed = (inputs.time - inputs.time.min()) / (np.ptp(inputs.time) or 1.0)
    return np.column_stack([inputs.points, 1e-3 * extent(inputs.points) * elapsed])


def row_numbers(rows: Sequence[int]) -> str:
    listed = ", ".join(map(str, rows[:_ROWS_NAMED]))
    more = f" and {len(rows) - _ROWS_NAMED:,} more" * (len(rows) > _ROWS_NAMED)
    return f"row{'s' * (len(rows) > 1)} {listed}{more}"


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
    """Rows apart from all other values, and further from their neighbours' median than
    a Pareto tail of the other rows' errors allows. The tail allows for skewed data."""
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
    """Which values in either tail lie past a gap of `_GAP_IN_RANGES` of the range."""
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
    """Residuals from the other rows' regression, and the rows far outside its range."""
    others = covariates[~suspect]
    spread = np.ptp(others, axis=0)
    centred = covariates - others.mean(axis=0)
    scaled = centred / np.where(spread > 0, spread, 1.0)
    slopes = np.linalg.lstsq(scaled[~suspect], values[~suspect], rcond=None)[0]
    beyond = np.maximum(
        others.min(axis=0) - covariates, covariates - others.max(axis=0)
    )
    return values - scaled @ slopes, np.any(beyond > _GAP_IN_RANGES * spread, axis=1)


def find_originals(points: Array, table: Array, near_values: bool) -> Indices:
    """For each row, the row that it copies, or else itself.

    `table` holds all that was recorded, `y` first, with NaN for what is missing. Copies
    are close together and have equal values; with `near_values`, nearly equal ones.
    """
    originals = np.arange(len(points))
    if len(points) < _FEWEST_ROWS_FOR_COPIES:
        return originals
    rank = min(_SPACING_RANK, len(points) // 2)
    radius = _MUCH_LESS * spacing(points, rank) / math.sqrt(rank)
    rows = np.flatnonzero(nearest(search_tree(points), points, 2, radius)[:, 1] >= 0)
    if not rows.size:
        return originals
    rows = rows[canonical_order(points[rows], *table[rows].T)]
    near = nearest(search_tree(points[rows]), points[rows], _PAIRS_PER_ROW + 1, radius)
    one, place = np.nonzero((near >= 0) & (near != np.arange(len(rows))[:, None]))
    pairs = np.array([one, near[one, place]])
    one_of_each_site = np.unique(_joined(originals, rows, pairs))
    copied = _are_copies(
        points, table, rows[pairs], one_of_each_site, radius, near_values
    )
    return _joined(originals, rows, pairs[:, copied])


def _joined(labels: Indices, rows: Indices, pairs: Indices) -> Indices:
    """The labels, with each connected group of `rows` named after its first."""
    group, labels = components(pairs, len(rows)), labels.copy()
    labels[rows] = rows[np.unique(group, return_index=True)[1]][group]
    return labels


def _are_copies(
    points: Array,
    table: Array,
    pairs: Indices,
    sites: Indices,
    radius: float,
    near_values: bool,
) -> np.ndarray:
    """Which close pairs differ far less in value than neighbouring sites do."""
    if len(sites) < _FEWEST_ROWS_FOR_COPIES // 2:
        return np.zeros(pairs.shape[1], dtype=bool)
    difference = _relative_differences(points, table, pairs, sites)
    values, y = np.sort(table[sites, 0]), table[pairs[0], 0]
    n_sites = np.searchsorted(values, y, "right") - np.searchsorted(values, y, "left")
    copied = (difference == 0) & (n_sites <= 1)
    # Rounded values tie by chance too, so ties are copies only if most pairs are tied.
    informative = n_sites <= max(1, _COMMON_SHARE * len(sites))
    # Each pair is listed from both of its rows.
    if (
        informative.sum() >= 2 * _FEWEST_PAIRS
        and np.median(difference[informative]) == 0
    ):
        copied |= informative & (difference == 0)
    informative &= ~copied
    if near_values and informative.sum() >= 2 * _FEWEST_PAIRS:
        # Near copies are also far closer than the radius, unlike pairs close by chance.
        gaps = np.linalg.norm(np.subtract(*points[pairs[:, informative]]), axis=1)
        if (
            max(np.median(difference[informative]), np.median(gaps) / radius)
            < _MUCH_LESS
        ):
            copied |= informative & (difference < 5 * _MUCH_LESS)
    return copied


def _relative_differences(
    points: Array, table: Array, pairs: Indices, sites: Indices
) -> Array:
    """Each pair's difference, divided by the mean one between neighbouring sites.

    It is the largest over the columns, and in ranks, which skewness does not affect.
    """
    neighbours = sites[nearest(search_tree(points[sites]), points[sites], 2)[:, 1]]
    worst = np.zeros(pairs.shape[1])
    for column in table.T:
        missing = np.isnan(column)
        ranks = np.where(missing, np.nan, rankdata(np.where(missing, np.inf, column)))
        between = np.abs(ranks[sites] - ranks[neighbours])
        usual = np.nansum(between) / max(np.sum(~np.isnan(between)), 1)
        within = np.abs(ranks[pairs[0]] - ranks[pairs[1]])
        worst = np.fmax(worst, within / (usual or 0.5))
        worst[missing[pairs[0]] != missing[pairs[1]]] = np.inf
    return worst

"""The folds of a trend regressor: of single sites, and of whole clusters."""

import math
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from .. import _validation as checks
from .._inputs.columns import Inputs
from .._inputs.holdouts import Holdout, deal
from .._inputs.tables import read_features
from .._numerics.geometry import Geographic, Geometry
from .._numerics.sites import (
    distinct_rows,
    extent,
    fixed_shuffle,
    label_repeats,
    search_tree,
    spacing,
)
from .._typing import Array, Indices

_FOLDS = 10
# Clustered sites take three rounds of fits instead of two, so each has fewer folds.
_FOLDS_IF_CLUSTERED = 6
# The spacing of sites over a map's distance to them: near 1 if random, more on a grid.
_CLUSTERED_BELOW = 0.7
# With fewer groups, a regressor would lose too much of its data to each fold.
_MIN_GROUPS = 4
_MAX_GROUPS = 1000
_MAX_SEARCHED_SITES = 2000
_N_PROBES = 1000
_QUARTILES = 0.25, 0.5, 0.75


def make_folds(
    cv: Any, inputs: Inputs, values: Array, geometry: Geometry
) -> tuple[list[Holdout], list[Holdout] | None]:
    """Folds for the mean, and on clustered sites folds of whole groups of sites.

    They test each row once, and never train on its site, as a replicate would leak the
    tested value. On clustered sites the first would understate a map's errors.
    """
    site, _ = label_repeats(inputs.points)
    if not isinstance(cv, Integral | None):
        return _given_folds(cv, inputs.source, values, site), None
    count = _FOLDS if cv is None else checks.check_count("trend_cv", cv, 2)
    n_sites = int(site.max()) + 1
    checks.check_enough_rows(n_sites, 2, "at distinct sites, for folds of the trend")
    shuffled = fixed_shuffle(n_sites)[site]
    # Up to ten sites are each a fold of their own, and too few to show clusters.
    if cv is None and n_sites > _FOLDS:
        group = _groups(inputs.points, site, isinstance(geometry, Geographic))
        if group is not None:
            count = _FOLDS_IF_CLUSTERED
            return deal(shuffled, count), deal(group, count)
    return deal(shuffled, count), None


def _given_folds(cv: Any, X: Any, values: Array, site: Indices) -> list[Holdout]:
    folds = [
        Holdout.of(*split) for split in check_cv(cv).split(read_features(X), values)
    ]
    tested = np.sort([row for fold in folds for row in fold.tested])
    if not np.array_equal(tested, np.arange(len(site))):
        raise ValueError(
            f"trend_cv must put each of the {len(site)} rows in exactly one test fold. "
            "Ready-made splits suit only the rows that they were made for."
        )
    return [
        replace(f, kept=f.kept[~np.isin(site[f.kept], site[f.tested])]) for f in folds
    ]


def without_units(points: Array) -> Array:
    """Scaled and rounded, so that equal distances tie alike in any unit."""
    return np.round(points * (1e9 / extent(points)))


def _groups(points: Array, site: Indices, on_sphere: bool) -> Indices | None:
    """Each row's group of sites, or None if the sites are spread evenly.

    The groups are about the smallest that leave held-out sites as far from the others
    as the places on a map are from the data.
    """
    rounded = without_units(points)
    order = np.lexsort(rounded.T)  # So that the order of the rows breaks no tie.
    _, first = np.unique(site[order], return_index=True)
    sites, _, position = distinct_rows(rounded[order[first]])

    probes = _places_between(sites, on_sphere)
    gap = np.median(search_tree(sites).query(probes)[0])
    if spacing(sites) >= _CLUSTERED_BELOW * gap:
        return None
    sample = sites[fixed_shuffle(len(sites))[:_MAX_SEARCHED_SITES]]
    wanted = np.quantile(search_tree(sample).query(probes)[0], _QUARTILES)
    centres = _farthest_first(sample, min(len(sample), _MAX_GROUPS))
    few, many = _MIN_GROUPS, len(centres)
    while many > 1.1 * few + 1:
        middle = round(math.sqrt(few * many))
        if np.all(_held_out_distances(sample, centres[:middle]) >= wanted):
            few = middle
        else:
            many = middle
    return _nearest(centres[:few], sites)[position[site]]


def _places_between(sites: Array, on_sphere: bool) -> Array:
    """Stand-ins for a map's targets, each about halfway between two random sites.

    Unlike a bounding box, these keep to a transect and ignore a stray site.
    """
    rng = np.random.RandomState(0)
    start, end = sites[rng.randint(len(sites), size=(2, _N_PROBES))]
    places = start + rng.uniform(1 / 3, 2 / 3, (_N_PROBES, 1)) * (end - start)
    if on_sphere:  # A chord runs underground, far from every site.
        places *= np.linalg.norm(sites[0]) / np.linalg.norm(places, axis=1)[:, None]
    return places


def _farthest_first(sites: Array, count: int) -> Array:
    """Sites each farthest from those before, so every cluster gets one before two."""
    axes, squared = sites.T.copy(), np.full(len(sites), np.inf)
    chosen = [0]
    for _ in range(count - 1):
        to_last = np.square(axes - axes[:, chosen[-1], None]).sum(axis=0)
        chosen.append(int(np.minimum(squared, to_last, out=squared).argmax()))
    return sites[chosen]


def _nearest(centres: Array, sites: Array) -> Indices:
    return search_tree(centres).query(sites)[1].astype(np.intp)


def _held_out_distances(sites: Array, centres: Array) -> Array:
    """Quartiles of the distance to the other folds, with sites grouped by centre."""
    folds = deal(_nearest(centres, sites), _FOLDS_IF_CLUSTERED)
    gaps = [search_tree(sites[f.kept]).query(sites[f.tested])[0] for f in folds]
    return np.quantile(np.concatenate(gaps), _QUARTILES)

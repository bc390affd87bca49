"""Conditioning sets for a composite likelihood in which every scale counts equally.

Most terms of a true likelihood compare a row with its closest neighbours, so a model
that is slightly wrong is fitted to those, and to any error that they share along a
track. Here a row is predicted from the data thinned to each of several densities
instead. Each term is a true conditional density, so a right model is still recovered.
"""

import math

import numpy as np
from scipy.spatial import cKDTree

from .._numerics.knn import break_ties, first_where, nearest, renumbered
from .._numerics.sites import search_tree
from .._typing import Array, Indices
from .conditioning_sets import ConditioningSets, VecchiaBudget
from .observations import Observations

# Thinning by four doubles the spacing of sites in a plane.
_THINNING = 4
_MAX_LEVELS = 5
_ROWS_AT_SPARSEST = (60, 500)


def multiscale_sets(
    points: Array, data: Observations, n_variables: int, budget: VecchiaBudget
) -> ConditioningSets:
    """The weights of each variable's terms add up to its number of rows."""
    points, rng = break_ties(points), np.random.RandomState(0)
    variables = list(filter(len, data.by_variable(n_variables)))
    each = budget.per_variable(len(variables))
    shares = _shares_kept(max(map(len, variables)))
    # A rare covariate must not drop out of the sampled terms.
    extremes = np.union1d(data.design.argmin(axis=0), data.design.argmax(axis=0))
    index, weights = [], []
    for share in shares:
        kept = [
            rng.permutation(rows)[: max(int(share * len(rows)), _ROWS_AT_SPARSEST[0])]
            for rows in variables
        ]
        trees = [search_tree(points[rows]) for rows in kept]
        for rows, tree in zip(variables, trees, strict=True):
            count = max(each.terms_for(len(rows)), each.n_terms or 0) // len(shares)
            certain = np.isin(rows, extremes)
            if share == 1:
                certain |= _in_closest_pairs(tree, points[rows], count // 4)
            sampled = rng.permutation(rows[~certain])[: count - certain.sum()]
            targets = np.append(rows[certain], sampled)
            columns = [
                _neighbours(points, targets, *among, each.n_neighbors)
                for among in zip(trees, kept, strict=True)
            ]
            index.append(np.column_stack([*columns, targets]))
            stands_for = np.ones(len(targets))
            stands_for[certain.sum() :] = np.sum(~certain) / max(len(sampled), 1)
            weights.append(stands_for / len(shares))
    return ConditioningSets(np.vstack(index), np.concatenate(weights))


def _in_closest_pairs(tree: cKDTree, points: Array, count: int) -> np.ndarray:
    """These few rows are all that tell a small nugget from none."""
    gaps = tree.query(points, [2])[0][:, 0]
    return np.argsort(np.argsort(gaps, kind="stable")) < count


def _neighbours(
    points: Array, targets: Indices, tree: cKDTree, rows: Indices, count: int
) -> Indices:
    near = renumbered(nearest(tree, points[targets], count + 1), rows)
    return first_where(near, near != targets[:, None], count)


def _shares_kept(n_rows: int) -> Array:
    fewest = np.clip(n_rows / _THINNING ** (_MAX_LEVELS - 1), *_ROWS_AT_SPARSEST)
    n_levels = 1 + round(math.log(max(n_rows / fewest, 1), _THINNING))
    return np.geomspace(1, fewest / n_rows, min(n_levels, _MAX_LEVELS))

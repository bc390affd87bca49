"""The terms of Vecchia's approximation: each row, given a few near, earlier rows."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from .._numerics.knn import (
    INDEX_DTYPE,
    earlier_neighbours,
    first_where,
    nearest,
    renumbered,
)
from .._numerics.linalg import cholesky, last_row_of_inverse
from .._numerics.parallel import Workers
from .._numerics.sites import break_ties, fixed_shuffle, search_tree
from .._typing import Array, Indices
from .observations import Neighbourhoods, Observations, RowCovariance, sparse_rows

_FEWEST_NEIGHBORS = 3
_N_BATCHES = 8

# Thinning by four doubles the spacing of sites in a plane.
_THINNING = 4
_MAX_LEVELS = 5
_ROWS_AT_SPARSEST = (60, 500)


@dataclass(frozen=True)
class VecchiaBudget:
    """The size of each conditioning set, and how many terms are summed."""

    n_neighbors: int
    n_terms: int | None = None
    """None for all."""
    share: float = 0.0
    """The least fraction of the rows to sum, whatever `n_terms` is."""

    def terms_for(self, n_rows: int) -> int:
        return min(n_rows, max(self.n_terms or n_rows, int(self.share * n_rows)))

    def share_summed(self, n_rows: int) -> float:
        return self.terms_for(n_rows) / n_rows

    def per_variable(self, n_variables: int) -> "VecchiaBudget":
        """The budget of one variable, when it is split evenly."""
        n_neighbors = max(_FEWEST_NEIGHBORS, self.n_neighbors // n_variables)
        n_terms = self.n_terms and self.n_terms // n_variables
        return VecchiaBudget(n_neighbors, n_terms, self.share)


@dataclass(frozen=True, eq=False)
class ConditioningSets:
    """Vecchia's terms, weighted by the inverse of their sampling probability."""

    index: Indices
    """The neighbours of a row, then the row itself."""
    weights: Array

    @classmethod
    def choose(
        cls, points: Array, design: Array, budget: VecchiaBudget, workers: Workers
    ) -> "ConditioningSets":
        """Order the rows at random, and keep all their terms or a weighted sample."""
        order = fixed_shuffle(len(points)).astype(INDEX_DTYPE)
        rows, weights = _sample_terms(design[order], budget)
        return cls(_sets_of(points, order, rows, budget.n_neighbors, workers), weights)

    @classmethod
    def by_variable(
        cls,
        points: Array,
        design: Array,
        variables: list[Indices],
        budget: VecchiaBudget,
        workers: Workers,
    ) -> "ConditioningSets":
        """Condition each variable on its earlier rows and on the earlier variables."""
        variables = [rows.astype(INDEX_DTYPE) for rows in variables if len(rows)]
        if len(variables) == 1:
            return cls.choose(points, design, budget, workers)
        each = budget.per_variable(len(variables))
        trees = [search_tree(break_ties(points[rows])) for rows in variables[:-1]]
        index, weights = [], []
        for number, rows in enumerate(variables):
            count = each.n_neighbors * (len(variables) - number)
            allowed = replace(each, n_neighbors=count)
            within = cls.choose(points[rows], design[rows], allowed, workers)
            last = points[rows[within.index[:, -1]]]
            cross_neighbours = [
                renumbered(nearest(tree, last, each.n_neighbors), others)
                for tree, others in zip(trees[:number], variables, strict=False)
            ]
            index.append(np.hstack([*cross_neighbours, renumbered(within.index, rows)]))
            weights.append(within.weights)
        return cls(np.vstack(index), np.concatenate(weights))

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, terms: slice) -> "ConditioningSets":
        return ConditioningSets(self.index[terms], self.weights[terms])

    def __iter__(self) -> Iterator["ConditioningSets"]:
        """As one batch, like `SetsInBatches`."""
        yield self

    def chunks(self, workers: Workers, n_nodes: int) -> list["ConditioningSets"]:
        parts = workers.slices(len(self), (self.index.shape[1] * n_nodes) ** 2)
        return [self[part] for part in parts]

    def operator(
        self, covariance: RowCovariance, data: Observations, workers: Workers
    ) -> csr_array:
        """The sparse matrix that turns values into independent standard normals."""
        job = partial(_innovation_weights, covariance, data)
        chunks = self.chunks(workers, data.n_nodes)
        entries = np.concatenate(workers.map(job, chunks, "Conditioning"))
        entries *= np.sqrt(self.weights)[:, None]
        return sparse_rows(entries, self.index, len(data))


@dataclass(frozen=True, eq=False)
class SetsInBatches:
    """All terms, found anew for each pass: together they would outweigh the data."""

    points: Array
    n_neighbors: int
    workers: Workers

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[ConditioningSets]:
        order = fixed_shuffle(len(self)).astype(INDEX_DTYPE)
        ends = np.linspace(0, len(self), _N_BATCHES + 1).astype(int)
        for start, end in itertools.pairwise(ends):
            rows, count = np.arange(start, end), self.n_neighbors
            index = _sets_of(self.points, order[:end], rows, count, self.workers)
            yield ConditioningSets(index, np.ones(len(rows)))


def _sets_of(
    points: Array, order: Indices, rows: Indices, count: int, workers: Workers
) -> Indices:
    """For each of ``order[rows]``: its `count` nearest earlier rows, then itself."""
    index = earlier_neighbours(points[order], rows, count, workers)
    index = np.column_stack([index, rows.astype(INDEX_DTYPE)])
    for part in workers.slices(len(index), count + 1):
        index[part] = renumbered(index[part], order)
    return index


def _sample_terms(design: Array, budget: VecchiaBudget) -> tuple[Indices, Array]:
    n_rows, n_terms = len(design), budget.terms_for(len(design))
    if n_terms == n_rows:
        return np.arange(n_rows), np.ones(n_rows)
    # Always keep the first rows, which lie far apart and so inform the long range, and
    # the extremes of each trend term, so that no rare covariate drops out.
    certain = np.arange(n_rows) < n_terms // 5
    certain[design.argmin(axis=0)] = certain[design.argmax(axis=0)] = True
    rest, n_sampled = np.flatnonzero(~certain), n_terms - n_terms // 5
    sampled = rest[np.linspace(0, len(rest) - 1, n_sampled).astype(int)]
    rows = np.append(np.flatnonzero(certain), sampled)
    return rows, np.where(certain[rows], 1.0, len(rest) / n_sampled)


def _innovation_weights(
    covariance: RowCovariance, data: Observations, chunk: ConditioningSets
) -> Array:
    factor, _ = cholesky(Neighbourhoods(covariance, data, chunk.index).matrices())
    return last_row_of_inverse(factor)[:, 0]


def multiscale_sets(
    points: Array, data: Observations, budget: VecchiaBudget
) -> ConditioningSets:
    """Terms of a composite likelihood in which every scale counts equally.

    Most terms of a true likelihood compare a row with its closest neighbours, so a
    model that is slightly wrong is fitted to those, and to any error that they share
    along a track. Here a row is predicted from the data thinned to each of several
    densities. Each term is a true conditional density, so a right model is still
    recovered. The weights add up to the number of rows, all of one variable.
    """
    points, rng = break_ties(points), np.random.RandomState(0)
    rows, shares = np.arange(len(data)), _shares_kept(len(data))
    # A rare covariate must not drop out of the sampled terms.
    extremes = np.union1d(data.design.argmin(axis=0), data.design.argmax(axis=0))
    index, weights = [], []
    count = max(budget.terms_for(len(rows)), budget.n_terms or 0) // len(shares)
    for share in shares:
        kept = rng.permutation(rows)[
            : max(int(share * len(rows)), _ROWS_AT_SPARSEST[0])
        ]
        tree, certain = search_tree(points[kept]), np.isin(rows, extremes)
        if share == 1:
            certain |= _in_closest_pairs(tree, points, count // 4)
        sampled = rng.permutation(rows[~certain])[: count - certain.sum()]
        targets = np.append(rows[certain], sampled)
        near = renumbered(nearest(tree, points[targets], budget.n_neighbors + 1), kept)
        near = first_where(near, near != targets[:, None], budget.n_neighbors)
        index.append(np.column_stack([near, targets]))
        multiplicity = np.ones(len(targets))
        multiplicity[certain.sum() :] = np.sum(~certain) / max(len(sampled), 1)
        weights.append(multiplicity / len(shares))
    return ConditioningSets(np.vstack(index), np.concatenate(weights))


def _in_closest_pairs(tree: cKDTree, points: Array, count: int) -> np.ndarray:
    """Only the closest pairs distinguish a small nugget from a nugget of zero."""
    gaps = tree.query(points, [2])[0][:, 0]
    return np.argsort(np.argsort(gaps, kind="stable")) < count


def _shares_kept(n_rows: int) -> Array:
    fewest = np.clip(n_rows / _THINNING ** (_MAX_LEVELS - 1), *_ROWS_AT_SPARSEST)
    n_levels = 1 + round(math.log(max(n_rows / fewest, 1), _THINNING))
    return np.geomspace(1, fewest / n_rows, min(n_levels, _MAX_LEVELS))

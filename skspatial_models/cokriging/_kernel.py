"""The linear model of coregionalisation: C(h) = B₀·1[same sample] + Σ Bₖ ρₖ(h)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._numerics.linalg import diagonal, transpose
from .._numerics.sites import distinct_rows
from .._typing import Array
from ..covariance._kernel import AnyKernel, DenseDerivatives, Derivatives, Parameter
from ..covariance._support import Support

# The name of a matrix entry as a parameter, whose `axis` is its flat position. A
# matrix is free as a whole or not at all, and its entries follow all other parameters.
ENTRY = "entry"


@dataclass(frozen=True, eq=False)
class LMCKernel(AnyKernel):
    """The structures of `model` have unit variance."""

    sills: Array  # One matrix for each structure.
    nugget: Array

    @property
    def n_variables(self) -> int:
        return len(self.nugget)

    @property
    def partial_sills(self) -> Sequence[float]:
        return self.sills[:, 0, 0].tolist()

    @property
    def sill(self) -> Array:
        """Each variable's variance, with its nugget."""
        return diagonal(self.nugget + self.sills.sum(axis=0))

    def __call__(self, a: Support, b: Support) -> Array:
        rows, columns = self._indicators(a), transpose(self._indicators(b))
        (sites, repeated), terms = _distinct_sites(b), []
        for part, sill in zip(self.model.structures, self.sills, strict=True):
            terms.append(repeated(part._structure_matrix(a.points, sites.points)))
            terms[-1] *= rows @ sill @ columns
        return sum(terms[1:], start=terms[0])

    def derivatives(
        self, a: Support, b: Support, parameters: Sequence[Parameter], shared: Any = 0.0
    ) -> Derivatives:
        rows, columns = self._indicators(a), self._indicators(b)
        (sites, repeated), parts = _distinct_sites(b), self.model.structures
        others = [parameter for parameter in parameters if parameter.name != ENTRY]
        dense = [
            repeated(matrix) * (rows @ self.sills[number] @ transpose(columns))
            for number, _, matrix in self._structure_derivatives(a, sites, others)
        ]
        free = dict.fromkeys(p.structure for p in parameters if p.name == ENTRY)
        correlations = [
            np.asarray(shared, dtype=np.float64)
            if number is None
            else repeated(parts[number]._structure_matrix(a.points, sites.points))
            for number in free
        ]
        return _LMCDerivatives(DenseDerivatives(dense), correlations, rows, columns)

    def _indicators(self, rows: Support) -> Array:
        """One-hot variables: `rows @ B @ columns` is faster than indexing B."""
        assert rows.variable is not None
        return np.eye(self.n_variables).take(rows.variable, axis=0)


def _distinct_sites(rows: Support) -> tuple[Support, Callable[[Array], Array]]:
    """Each site once, however many variables it has; and its columns for every row."""
    if rows.points.ndim > 2 or not len(rows):
        return rows, np.asarray
    _, first, site = distinct_rows(rows.points)
    return rows.take(first), partial(np.take, indices=site, axis=-1)


@dataclass(frozen=True, eq=False)
class _LMCDerivatives:
    """An entry's derivative is a correlation matrix masked to two variables.

    One product with that matrix therefore serves all the entries.
    """

    dense: DenseDerivatives
    correlations: list[Array]
    rows: Array
    columns: Array

    def times(self, vectors: Array) -> Array:
        products = list(self.dense.times(vectors))
        entries = [(i, j) for i in range(self.rows.shape[-1]) for j in range(i + 1)]
        split = vectors[..., None, :] * transpose(self.columns)[..., None, :, :]
        stacked = split.reshape(*split.shape[:-3], -1, split.shape[-1])
        indicators = transpose(self.rows)[..., None, :, :]
        for correlation in self.correlations:
            spread = (stacked @ transpose(correlation)).reshape(*split.shape[:-1], -1)
            for i, j in entries:
                product = indicators[..., i, :] * spread[..., j, :]
                if i != j:
                    product += indicators[..., j, :] * spread[..., i, :]
                products.append(product)
        return np.array(products)

    def traces(self, weights: Array) -> Array:
        traces = [self.dense.traces(weights)]
        for correlation in self.correlations:
            sums = self.rows.T @ (weights * correlation) @ self.columns
            both = sums + sums.T - np.diag(diagonal(sums))
            traces.append(both[np.tril_indices(len(sums))])
        return np.concatenate(traces)

    def transposed(self) -> "_LMCDerivatives":
        flipped = [transpose(correlation) for correlation in self.correlations]
        dense = self.dense.transposed()
        return _LMCDerivatives(dense, flipped, self.columns, self.rows)

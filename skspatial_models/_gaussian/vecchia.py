"""Vecchia's approximation: each row is conditioned on a few near, earlier rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from .._core.linalg import cholesky, solve_lower, transpose
from .._core.sites import fixed_shuffle, search_tree
from .._core.types import Array, Indices
from .._core.work import Workers
from ..covariance._kernel import AnyKernel, Parameter
from .likelihood import Likelihood, Terms, TrendEstimate
from .neighbours import earlier_neighbours, nearest, renumbered, untied
from .rows import Neighbourhoods, Observations

_FEWEST_NEIGHBORS = 3


@dataclass(frozen=True, eq=False)
class Conditionals:
    """The terms of the approximation, and how many rows each stands for."""

    index: Indices
    """The neighbours of a row, then the row itself."""
    weights: Array

    @classmethod
    def choose(
        cls,
        points: Array,
        design: Array,
        n_neighbors: int,
        max_terms: int | None = None,
    ) -> "Conditionals":
        """Order the rows at random, and keep all their terms or a weighted sample."""
        order = fixed_shuffle(len(points))
        rows, weights = _sample_terms(design[order], max_terms or len(points))
        earlier = earlier_neighbours(points[order], rows, n_neighbors)
        index = np.column_stack([earlier, rows])
        return cls(renumbered(index, order), weights)

    @classmethod
    def by_variable(
        cls,
        points: Array,
        design: Array,
        variables: list[Indices],
        n_neighbors: int,
        max_terms: int | None,
    ) -> "Conditionals":
        """Each variable, in turn, given its own earlier rows and those before it."""
        variables = list(filter(len, variables))
        share = max(_FEWEST_NEIGHBORS, n_neighbors // len(variables))
        terms = max_terms and max_terms // len(variables)
        trees = [search_tree(untied(points[rows])) for rows in variables[:-1]]
        index, weights = [], []
        for number, rows in enumerate(variables):
            room = share * (len(variables) - number)
            own = cls.choose(points[rows], design[rows], room, terms)
            last = points[rows[own.index[:, -1]]]
            helpers = [
                renumbered(nearest(tree, last, share), others)
                for tree, others in zip(trees[:number], variables, strict=False)
            ]
            index.append(np.hstack([*helpers, renumbered(own.index, rows)]))
            weights.append(own.weights)
        return cls(np.vstack(index), np.concatenate(weights))

    def chunks(self, workers: Workers) -> list["Conditionals"]:
        parts = workers.slices(len(self.index), self.index.shape[1] ** 2)
        return [Conditionals(self.index[part], self.weights[part]) for part in parts]

    def operator(
        self, kernel: AnyKernel, data: Observations, workers: Workers
    ) -> csr_array:
        """The sparse matrix that turns values into independent standard normals."""
        job = partial(_innovation_weights, kernel, data)
        entries = np.concatenate(workers.map(job, self.chunks(workers), "Conditioning"))
        entries *= np.sqrt(self.weights)[:, None]
        real = self.index >= 0
        starts = np.append(0, np.cumsum(real.sum(axis=1)))
        shape = (len(self.index), len(data))
        return csr_array((entries[real], self.index[real], starts), shape=shape)


def _sample_terms(design: Array, max_terms: int) -> tuple[Indices, Array]:
    n_rows = len(design)
    if n_rows <= max_terms:
        return np.arange(n_rows), np.ones(n_rows)
    # The first rows lie far apart and alone know the long range. The extremes of
    # each trend term keep a rare covariate from dropping out.
    extremes = np.append(design.argmin(axis=0), design.argmax(axis=0))
    certain = np.union1d(np.arange(max_terms // 5), extremes)
    rest = np.setdiff1d(np.arange(n_rows), certain)
    sampled = rest[
        np.linspace(0, len(rest) - 1, max_terms - max_terms // 5).astype(int)
    ]
    weights = np.full(len(sampled), len(rest) / len(sampled))
    return np.append(certain, sampled), np.append(np.ones(len(certain)), weights)


def _last_row_of_inverse(factor: Array) -> Array:
    last = np.zeros((len(factor), 1, factor.shape[-1]))
    last[..., -1] = 1.0
    return solve_lower(factor, last, transposed=True)


def _innovation_weights(
    kernel: AnyKernel, data: Observations, chunk: Conditionals
) -> Array:
    factor, _ = cholesky(Neighbourhoods.of(data, chunk.index).covariance(kernel))
    return _last_row_of_inverse(factor)[:, 0]


class VecchiaLikelihood(Likelihood):
    """In time linear in the rows, with the expected information as curvature."""

    tolerance = 1e-3

    def __init__(
        self,
        data: Observations,
        restricted: bool,
        conditionals: Conditionals,
        workers: Workers,
    ) -> None:
        super().__init__(data, restricted)
        self._conditionals, self._workers = conditionals, workers

    def _whitener(self, kernel: AnyKernel) -> Callable[[Array], Array]:
        operator = self._conditionals.operator(kernel, self.data, self._workers)
        return lambda rows: (operator @ rows.T).T

    def _terms(self, kernel: AnyKernel, parameters: Sequence[Parameter]) -> Terms:
        job = partial(_sum_terms, kernel, parameters, self.data)
        chunks = self._conditionals.chunks(self._workers)
        parts = self._workers.map(job, chunks, "Likelihood")
        sums = sum(parts[1:], start=parts[0])
        precision = sums.gram[:-1, :-1]
        coef = np.linalg.solve(precision, sums.gram[:-1, -1])
        contrast = np.append(-coef, 1.0)
        d_log_det = sums.d_log_det
        if self.restricted:
            changes = sums.d_gram[:, :-1, :-1]
            d_log_det = d_log_det + np.sum(np.linalg.inv(precision) * changes, (1, 2))
        return Terms(
            log_det=sums.log_det,
            quadratic=float(contrast @ sums.gram @ contrast),
            trend=TrendEstimate(coef, np.linalg.cholesky(precision)),
            jitter=sums.jitter,
            d_log_det=d_log_det,
            d_quadratic=sums.d_gram @ contrast @ contrast,
            information=sums.information,
        )


@dataclass(frozen=True, eq=False)
class _Sums:
    """Totals over terms; `gram` is [F y]'K⁻¹[F y]."""

    log_det: float
    gram: Array
    d_log_det: Array
    d_gram: Array
    information: Array
    jitter: float

    def __add__(self, other: "_Sums") -> "_Sums":
        totals = {name: own + getattr(other, name) for name, own in vars(self).items()}
        return replace(_Sums(**totals), jitter=max(self.jitter, other.jitter))


def _sum_terms(
    kernel: AnyKernel,
    parameters: Sequence[Parameter],
    data: Observations,
    chunk: Conditionals,
) -> _Sums:
    """A term is the last row of its block's likelihood.

    With L the block's factor, w the last row of L⁻¹ and D a derivative of the block,
    the single vector L⁻¹Dw gives every derivative and the information.
    """
    blocks, weights = Neighbourhoods.of(data, chunk.index), chunk.weights
    rows = blocks.members
    factor, jitter = cholesky(blocks.covariance(kernel))
    vectors = [transpose(rows.design), rows.values[:, None]]
    if parameters:
        changes = kernel.derivatives(rows, rows, parameters)
        products = changes.times(_last_row_of_inverse(factor))[:, :, 0]
        vectors.append(np.swapaxes(products * (chunk.index >= 0), 0, 1))
    solved = solve_lower(factor, np.concatenate(vectors, axis=1))
    white, shifts = np.split(solved, [rows.design.shape[-1] + 1], axis=1)
    innovations, own_shift = white[..., -1], shifts[..., -1]
    weighted = weights[:, None] * innovations

    moved = shifts @ transpose(white) - own_shift[..., None] * innovations[:, None] / 2
    half_d_gram = -np.einsum("bjp,bq->jpq", moved, weighted)
    scaled = shifts * np.sqrt(weights)[:, None, None]
    information = np.tensordot(scaled, scaled, ((0, 2), (0, 2)))
    return _Sums(
        log_det=2 * float(weights @ np.log(factor[:, -1, -1])),
        gram=weighted.T @ innovations,
        d_log_det=weights @ own_shift,
        d_gram=half_d_gram + transpose(half_d_gram),
        information=information - (weights * own_shift.T) @ own_shift / 2,
        jitter=jitter,
    )

"""The pairwise likelihood of ranks, and the close pairs that it runs over."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias, cast

import numpy as np
from scipy.spatial.distance import pdist
from scipy.stats import rankdata

from .._numerics.knn import nearest, renumbered
from .._numerics.optimise import Evaluation
from .._numerics.parallel import Workers
from .._numerics.sites import TIE_BREAK, break_ties, extent, fixed_shuffle, search_tree
from .._typing import Array, Indices, Mask
from ..covariance._kernel import AnyKernel, Parameter
from ..covariance._support import Support
from ._bivariate import BothCensored, OneCensored, PairDensity
from ._folded_normal import Branches, root_at
from ._kernel import NONCENTRALITY, CopulaKernel

PairKind: TypeAlias = Callable[
    [Branches, Branches, Array], PairDensity | OneCensored | BothCensored
]

_FLOATS_PER_PAIR = 64
_AIC_DRAWS = 50


def pseudo_observations(values: Array) -> Array:
    """Average ranks over n + 1."""
    return rankdata(values) / (len(values) + 1)


@dataclass(frozen=True, eq=False)
class Censoring:
    """Which rows are censored, and for every row the level at which it would be."""

    rows: Mask
    limits: Array
    reflected: bool
    """Whether the true level of a censored row is above its limit, not below."""

    def __getitem__(self, rows: Indices) -> "Censoring":
        return Censoring(self.rows[rows], self.limits[rows], self.reflected)


@dataclass(frozen=True, eq=False)
class PairwiseLikelihood:
    """An objective for `search`, which sees the noncentrality as 1 / (1 + a²)."""

    points: Array
    levels: Array
    pairs: Indices
    workers: Workers
    censoring: Censoring | None = None

    @property
    def tolerance(self) -> float:
        return 1e-10 * max(self.pairs.shape[1], 100)

    def thinned(self, n_pairs: int) -> "PairwiseLikelihood":
        """A fixed random selection of the pairs, if there are more."""
        if self.pairs.shape[1] <= n_pairs:
            return self
        some = self.pairs[:, np.sort(fixed_shuffle(self.pairs.shape[1])[:n_pairs])]
        rows, index = np.unique(some.ravel(), return_inverse=True)
        points, levels = self.points[rows], self.levels[rows]
        pairs = index.reshape(some.shape)
        censoring = self.censoring and self.censoring[rows]
        return PairwiseLikelihood(points, levels, pairs, self.workers, censoring)

    def of_field(self, roots: Array) -> "PairwiseLikelihood":
        """For a simulated field, censored as the data would be."""
        levels = pseudo_observations(roots)
        if self.censoring is None:
            return replace(self, levels=levels)
        limits = self.censoring.limits
        rows = levels >= limits if self.censoring.reflected else levels <= limits
        censoring = replace(self.censoring, rows=rows)
        return replace(self, levels=np.where(rows, limits, levels), censoring=censoring)

    def evaluate(
        self, kernel: AnyKernel, parameters: Sequence[Parameter], rescale: bool = False
    ) -> Evaluation:
        self.workers.tick()
        kernel = cast(CopulaKernel, kernel)
        branches = Branches.of(root_at(self.levels, kernel.shift), kernel.shift)
        job = partial(self._of_chunk, kernel, parameters, branches)
        # Sums over fixed chunks round alike whatever the number of workers.
        parts = Workers().slices(self.pairs.shape[1], _FLOATS_PER_PAIR)
        return _total(self.workers.for_steps.map(job, parts, "Pairs"), len(parameters))

    def _of_chunk(
        self,
        kernel: CopulaKernel,
        parameters: Sequence[Parameter],
        branches: Branches,
        part: slice,
    ) -> Evaluation:
        first, second = self.pairs[:, part]
        if self.censoring is None:
            return self._of_pairs(
                kernel, parameters, branches, first, second, PairDensity
            )
        rows, reflected = self.censoring.rows, self.censoring.reflected
        first, second = np.where(rows[first], [second, first], [first, second])
        kinds: list[PairKind] = [
            PairDensity,
            partial(OneCensored, reflected=reflected),
            partial(BothCensored, reflected=reflected),
        ]
        n_censored = rows[first].astype(int) + rows[second]
        found = [
            self._of_pairs(kernel, parameters, branches, first[at], second[at], kind)
            for count, kind in enumerate(kinds)
            if (at := n_censored == count).any()
        ]
        return _total(found, len(parameters))

    def _of_pairs(
        self,
        kernel: CopulaKernel,
        parameters: Sequence[Parameter],
        branches: Branches,
        first: Indices,
        second: Indices,
        kind: PairKind,
    ) -> Evaluation:
        lags = Support(self.points[first] - self.points[second], first)
        origin = Support(np.zeros((1, self.points.shape[1])), np.array([-1]))
        one, other = branches[first], branches[second]
        density = kind(one, other, kernel(lags, origin)[:, 0])
        scores = np.empty((len(parameters), len(first)))
        if set(parameters) - {NONCENTRALITY}:
            slope = density.correlation_slope()
            derivatives = kernel.derivatives(lags, origin, parameters).matrices
            for row, derivative in enumerate(derivatives):
                scores[row] = slope * derivative[:, 0]
        if NONCENTRALITY in parameters:  # It comes last.
            a = kernel.shift
            slope = density.shift_slope(one.slopes(a), other.slopes(a))
            scores[-1] = -slope * (1 + a**2) ** 2 / (2 * a)
        # Each pair's density is a true one, so its squared score is its information.
        value = -float(density.log.sum())
        return Evaluation(value, -scores.sum(axis=1), scores @ scores.T)

    def effective_parameters(
        self, kernel: CopulaKernel, parameters: Sequence[Parameter]
    ) -> float:
        """tr(H⁻¹J), the penalty of Varin and Vidoni's (2005) composite criterion.

        Pairs overlap, so the variance J of the score far exceeds the information H.
        Both are taken from the ranks of fields simulated under the kernel.
        """
        if not parameters:
            return 0.0
        rng = np.random.Generator(np.random.PCG64(0))
        fields = kernel.draw_roots(self.points, _AIC_DRAWS, rng, self.workers.quiet)
        found = [
            self.of_field(field).evaluate(kernel, parameters)
            for field in self.workers.track(fields.T, _AIC_DRAWS, "Scores")
        ]
        gradients = [one.gradient for one in found]
        variability = np.atleast_2d(np.cov(gradients, rowvar=False))
        information = np.mean([one.curvature for one in found], axis=0)
        scale = np.sqrt(np.diag(information))
        scale = np.outer(*[np.where(scale > 0, scale, np.inf)] * 2)
        inverse = np.linalg.pinv(information / scale, 1e-10, hermitian=True)
        return float(np.sum(inverse * variability / scale))


def _total(parts: list[Evaluation], size: int) -> Evaluation:
    value, gradient, curvature = 0.0, np.zeros(size), np.zeros((size, size))
    for part in parts:
        value += part.value
        gradient += part.gradient
        curvature += part.curvature
    return Evaluation(value, gradient, curvature)


_MIN_PAIRS = 20
_MAX_PAIRS = 200_000
_MIN_PARTNERS = 8
_SITES_FOR_QUANTILE = 2000
# Partners among thinned sites reach beyond clusters, in which only the nugget shows.
_THINNING = 16


def close_pairs(points: Array, fraction: float) -> Indices:
    """The closest fraction of all pairs, capped per site if many, as two rows."""
    n_pairs = math.comb(len(points), 2)
    count = min(n_pairs, max(_MIN_PAIRS, round(fraction * n_pairs)))
    if not count:
        return np.empty((2, 0), dtype=np.intp)
    if count <= _MAX_PAIRS:
        radius = _radius_of_count(points, count)
        pairs = search_tree(points).query_pairs(radius, output_type="ndarray").T
        if pairs.shape[1] <= 2 * _MAX_PAIRS:  # Ties can bring in many more.
            return _distinct(pairs[0], pairs[1], len(points))
    return _capped_pairs(points, _radius_of_share(points, fraction))


def _radius_of_count(points: Array, count: int) -> float:
    """The distance of the `count`-th closest pair, and a little more for its ties."""
    if len(points) <= _SITES_FOR_QUANTILE:
        radius = np.partition(pdist(points), count - 1)[count - 1]
        return float(radius) + TIE_BREAK * extent(points)
    tree, low, high = search_tree(points), 0.0, extent(points)
    slack = TIE_BREAK * high
    while high - low > slack:
        middle = (low + high) / 2
        enough = tree.count_neighbors(tree, middle) >= len(points) + 2 * count
        low, high = (low, middle) if enough else (middle, high)
    return high + slack


def _radius_of_share(points: Array, fraction: float) -> float:
    some = points[fixed_shuffle(len(points))[:_SITES_FOR_QUANTILE]]
    return _radius_of_count(some, math.ceil(fraction * math.comb(len(some), 2)))


def _capped_pairs(points: Array, radius: float) -> Indices:
    points, order = break_ties(points), fixed_shuffle(len(points))
    count = max(_MIN_PARTNERS, _MAX_PAIRS // len(points))
    partners = []
    for level, wanted in enumerate([count + 1, count // 4, count // 8]):
        rows = order[:: _THINNING**level]
        found = nearest(search_tree(points[rows]), points, wanted, radius)
        partners.append(renumbered(found, rows))
    others = np.hstack(partners)
    sites = np.broadcast_to(np.arange(len(points))[:, None], others.shape)
    valid = (others >= 0) & (others != sites)
    return _distinct(sites[valid], others[valid], len(points))


def _distinct(first: Indices, second: Indices, n_sites: int) -> Indices:
    codes = np.sort(np.minimum(first, second) * n_sites + np.maximum(first, second))
    return np.array(np.divmod(codes[np.diff(codes, prepend=-1) > 0], n_sites))

"""The field of `order="auto"`: four corners, deviations scaled to held-out holes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._fitting.error_scale import ErrorScale
from .._numerics.parallel import Workers
from .._typing import Array, Indices, Mask
from ._corners import Corners, roughness
from ._field import Field
from ._gaps import Gaps, GapSolver
from ._operator import Operator, is_stationary

_RADII = 0, 2, 4, 8  # Of the held-out holes. Deeper, `measured_variances` takes over.
# For each radius and round, the cells held out: the most in number, and as a share.
_MOST_CELLS, _LARGEST_SHARE = 5000, 0.04
_MOST_HOLES = 600  # Of one radius: more would hardly sharpen the estimate.
_FEWEST_CELLS = 100  # With fewer observed cells, the model's own deviations are kept.
# A small raster has room for few holes at once, so it gets several rounds.
_MOST_ROUNDS, _CELLS_IN_ALL_ROUNDS = 3, 60_000
_COVERAGE, _NORMAL_QUANTILE = 0.95, 1.96
_CELLS_OF_PRIOR = 20  # An estimate from n cells gets the weight n / (n + this).
_DEEP = 1.5  # The depth from which a cell is wholly inside a gap.

_FIRST_MEASURED_LAG, _WINDOW_IN_LAGS = 4, 4  # The window spans the hole.
# A cell in a hole is predicted mostly from one side. Under a linear variogram its error
# variance is then this multiple of that from both sides.
_ONE_SIDED = 1.5
_SHARE_OF_PRIOR = 0.05  # The whole raster's weight, beside a window without gaps.

_DAMPINGS = 1.0, *(1 - 0.5 ** np.arange(10, -1, -1))


@dataclass(frozen=True, eq=False)
class Deviations:
    """A factor on the model's deviation, by a cell's depth and the roughness nearby.

    The depth is the log of the model's variance over that of an innovation.
    """

    scale: ErrorScale
    widenings: Array
    """Factors that make 95% intervals cover heavy tails: among data, and in a gap."""

    @classmethod
    def learn(cls, corners: Corners, values: Array, observed: Mask) -> "Deviations":
        """From the errors of this model in held-out holes."""
        rounds = _held_out_holes(observed)
        errors = [_errors_in(holes, corners, values, observed) for holes in rounds]
        depth, rough, scores, weights = np.hstack(errors)
        features, deep = _features(depth, rough), _share_in_gap(depth)
        scale = ErrorScale.fit(features, scores, weights)
        sizes = np.abs(scores) / scale(features)
        widenings = [_widening(sizes, weights * share) for share in (1 - deep, deep)]
        return cls(scale, np.array(widenings))

    def __call__(self, depth: Array, rough: Array) -> Array:
        widening = np.interp(_share_in_gap(depth), [0, 1], self.widenings)
        return widening * self.scale(_features(depth, rough))


UNSCALED = Deviations(ErrorScale.none(), np.ones(2))


def _held_out_holes(observed: Mask) -> list[Array]:
    """For each round, the weights of the cells in round holes of many sizes."""
    cells, rng, rounds = np.argwhere(observed), np.random.RandomState(0), list[Array]()
    budget = min(_MOST_CELLS, _LARGEST_SHARE * len(cells))
    for _ in range(np.clip(_CELLS_IN_ALL_ROUNDS // observed.size, 1, _MOST_ROUNDS)):
        weights = np.zeros(observed.shape)
        for radius in _RADII:
            square = np.indices((2 * radius + 1,) * 2).reshape(2, -1).T - radius
            disc = square[np.hypot(*square.T) <= radius]
            count = min(round(budget / len(disc)), _MOST_HOLES)
            holes = cells[rng.randint(len(cells), size=count), None] + disc
            inside = np.all((holes >= 0) & (holes < observed.shape), axis=-1)
            # The errors in one hole are correlated, so its cells get less weight.
            weights[tuple(holes[inside].T)] = len(disc) ** -0.5
        rounds.append(weights * observed)
    return rounds


def _errors_in(holes: Array, corners: Corners, values: Array, observed: Mask) -> Array:
    """The depth, roughness, standardised error and weight of each cell in the holes."""
    held, sigma2 = holes > 0, corners.variances[0]
    kept = observed & ~held
    solver = GapSolver(Gaps(kept, corners.reach), corners)
    errors = (values - solver.fill(values[None] * kept)[0])[held]
    variance = sigma2 * np.maximum(solver.covariances[0, 0][held[~kept]], 0.0)
    depth, rough = np.log(variance / sigma2), roughness(values * kept, kept)[held]
    return np.array([depth, rough, errors / np.sqrt(variance), holes[held]])


def _features(depth: Array, rough: Array) -> Array:
    return np.column_stack([depth, np.log(rough), depth * np.log(rough)])


def _share_in_gap(depth: Array) -> Array:
    return np.clip(depth / _DEEP, 0, 1)


def _widening(sizes: Array, weights: Array) -> float:
    if not (total := float(weights.sum())):
        return 1.0
    order = np.argsort(sizes)
    order = order[weights[order] > 0]
    shares = np.cumsum(weights[order]) / total
    factor = float(np.interp(_COVERAGE, shares, sizes[order])) / _NORMAL_QUANTILE
    return 1 + max(factor - 1, 0.0) * total / (total + _CELLS_OF_PRIOR)


def measured_variances(values: Array, observed: Mask) -> Array:
    """For each cell: the share of the model's variance to keep, and a variance to add.

    A few lags say little of a hole that is many times as wide. There the variance is
    read from cells as far apart as the hole's edge is, at lags that double.
    """
    distance = ndimage.distance_transform_edt(~observed)
    gappy = np.where(observed, values, np.nan)
    before = np.array([np.ones(values.shape), np.zeros(values.shape)])
    found, lag = before.copy(), _FIRST_MEASURED_LAG
    while (deeper := distance > lag / 2).any():
        squares, count = _local_errors(gappy, lag)
        trust = count / (count + _CELLS_OF_PRIOR)
        added = np.maximum(trust * _ONE_SIDED * squares, before[1])
        now = np.array([np.full(values.shape, 1 - trust), added])
        share = np.minimum(np.log2(2 * distance[deeper] / lag), 1.0)
        found[:, deeper] += share * (now - before)[:, deeper]
        lag, before = 2 * lag, now
    return found


def _local_errors(gappy: Array, lag: int) -> tuple[Array, float]:
    """The mean square nearby of the error of interpolating a cell from those `lag` and
    twice `lag` to either side, and how many errors the raster has."""
    padded = np.pad(gappy, 2 * lag, constant_values=np.nan)

    def either_side(step: int) -> Array:
        sums = [np.roll(padded, step, a) + np.roll(padded, -step, a) for a in (0, 1)]
        return np.array(sums)[:, 2 * lag : -2 * lag, 2 * lag : -2 * lag]

    known = ~np.isnan(gappy + (near := either_side(lag)))
    errors = known * np.nan_to_num(gappy - near / 2)
    bends = known * np.nan_to_num(near - either_side(2 * lag))
    # A slope of 0 is linear interpolation, and 1/6 cubic, which suits a smooth field.
    slope = np.clip(np.vdot(errors, bends) / (np.vdot(bends, bends) or 1), 0, 1 / 6)
    totals = np.stack([(errors - slope * bends) ** 2, known]).sum(axis=1)
    total, count = totals.sum(axis=(1, 2))
    width = _WINDOW_IN_LAGS * lag + 1
    near = ndimage.uniform_filter(totals, (1, width, width), mode="constant")
    prior = _SHARE_OF_PRIOR * total / max(count, 1)
    return (near[0] + prior) / (near[1] + _SHARE_OF_PRIOR), count


@dataclass(frozen=True, eq=False)
class CombinedField(Field):
    """`operator` and `sigma2` are those of the first corner."""

    corners: Corners
    deviations: Deviations = UNSCALED
    measures_gaps: bool = False
    """Whether `measured_variances` apply. False in saved files of formats 1 to 4."""

    @classmethod
    def learn(cls, corners: Corners, values: Array, observed: Mask) -> "CombinedField":
        operator, sigma2 = Operator(corners.polynomials[0]), float(corners.variances[0])
        field = cls(operator, sigma2, values, observed, corners)
        if observed.sum() < _FEWEST_CELLS:
            return field
        deviations = Deviations.learn(corners, values, observed)
        return replace(field, deviations=deviations, measures_gaps=True)

    def conditioned(self, values: Array, guess: Array, solver: GapSolver) -> Field:
        """`guess` and `solver` are of the first corner, so only the gaps are reused."""
        return super().conditioned(values, values, GapSolver(solver.gaps, self.corners))

    @property
    def whitening(self) -> Corners:
        return self.corners

    @cached_property
    def _recursion(self) -> Operator:
        """Damped as far as it takes to be stationary, so that it cannot diverge."""
        polynomial = self.operator.polynomial
        lags = np.indices(polynomial.shape).sum(axis=0)
        damped = (polynomial * damping**lags for damping in _DAMPINGS)
        return Operator(next(filter(is_stationary, damped)))

    @cached_property
    def _roughness(self) -> Array:
        return roughness(self.filled * self.observed, self.observed)

    @cached_property
    def _measured(self) -> Array:
        return measured_variances(self.filled, self.observed)

    def _scales(self, cells: Array, variance: Array) -> Array:
        """The factors on the deviations; 1 off the lattice, which has no holes."""
        scales = np.ones(len(variance))
        gap = (variance > 0) & (self.distance_outside(cells) <= 0)
        places, variance = tuple(cells[:, gap].astype(np.intp)), variance[gap]
        depth = np.log(variance / self.sigma2)
        scales[gap] = self.deviations(depth, self._roughness[places])
        if self.measures_gaps:
            kept, added = self._measured[:, places[0], places[1]]
            scales[gap] = np.sqrt(kept * scales[gap] ** 2 + added / variance)
        return scales

    def moments(self, cells: Array, mean_only: bool) -> tuple[Array, Array]:
        mean, variance = super().moments(cells, mean_only)
        if not mean_only:
            variance *= self._scales(cells, variance) ** 2
        return mean, variance

    def leave_one_out(self, cells: Indices, workers: Workers) -> tuple[Array, Array]:
        mean, variance = super().leave_one_out(cells, workers)
        return mean, variance * self._scales(cells.astype(float), variance) ** 2

    def draw(
        self, cells: Array, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        mean, variance = super().moments(cells, mean_only=False)
        errors = super().draw(cells, n_draws, rng, workers) - mean[:, None]
        return mean[:, None] + self._scales(cells, variance)[:, None] * errors

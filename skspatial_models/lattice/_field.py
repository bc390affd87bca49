"""The residual field given its observed cells: moments and draws at any cell."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Workers
from .._numerics.sites import first_at_same_point
from .._typing import Array, Indices, Mask
from ._extrapolation import Side
from ._gaps import Gaps, GapSolver, leave_one_out
from ._operator import Operator, Whitening, is_stationary, stationary_variance

_Field = TypeVar("_Field", bound="Field")

# The recursion is run this many cells past the lattice; see `Field._past_horizon`.
HORIZON = 256
_DRAWN_FLOATS = 2**22
# Caps what an explosive model forecasts.
_HUGE = 1e150


@dataclass(frozen=True, eq=False)
class Field:
    """`cells` arguments have shape (2, n), and hold whole numbers as floats."""

    operator: Operator
    sigma2: float
    filled: Array
    observed: Mask

    def solved(self: _Field, solver: GapSolver) -> _Field:
        """With the gaps filled. A good first guess in them reduces rounding error."""
        field = replace(self, filled=solver.fill(self.filled[None])[0])
        vars(field)["_solver"] = solver
        return field

    @property
    def whitening(self) -> Whitening:
        return self.operator

    @property
    def _recursion(self) -> Operator:
        """What continues the field beyond the lattice."""
        return self.operator

    @cached_property
    def _solver(self) -> GapSolver:
        return GapSolver(Gaps(self.observed, self.operator.reach), self.whitening)

    @cached_property
    def _prior_variance(self) -> float:
        """Infinite unless the field is stationary."""
        polynomial = self._recursion.polynomial
        if self.operator.has_border or not is_stationary(polynomial):
            return math.inf
        return self.sigma2 * stationary_variance(polynomial)

    @property
    def jitter(self) -> float:
        return self._solver.factor.jitter

    def warn_if_inexact(self) -> None:
        self._solver.warn_if_inexact()

    def distance_outside(self, cells: Array) -> Array:
        last = np.array(self.filled.shape)[:, None] - 1
        return np.maximum(*np.maximum(-cells, cells - last))

    def moments(self, cells: Array, mean_only: bool) -> tuple[Array, Array]:
        """With `mean_only`, the variances are not to be used."""
        near, inside = self._within_horizon(cells)
        mean, variance = self.filled[tuple(inside)], np.zeros(cells.shape[1])
        with blas_threads_for(), np.errstate(over="ignore", invalid="ignore"):
            if not mean_only:
                gap_index = self._solver.gaps.index_at(inside)
                if (gap := gap_index >= 0).any():
                    variance[gap] = self._solver.covariances[0, 0][gap_index[gap]]
            for index, side in Side.split(self._recursion, self.filled.shape, near):
                mean[index] = _capped(side.continued(self.filled[None])[0])
                if not mean_only:
                    variance[index] = _capped(side.variance(self._solver))
            variance = self.sigma2 * np.maximum(variance, 0.0)
            far, decay, added = self._past_horizon(cells, variance)
            mean[far] *= decay
            variance[far] = decay**2 * variance[far] + added
        return mean, variance

    def leave_one_out(self, cells: Indices, workers: Workers) -> tuple[Array, Array]:
        with blas_threads_for():
            mean, variance = leave_one_out(
                self.whitening, self.filled, self.observed, cells, workers
            )
        return mean, self.sigma2 * variance

    def _within_horizon(self, cells: Array) -> tuple[Indices, Indices]:
        """Each cell clipped to the horizon, and clipped to the lattice."""
        last = np.array(self.filled.shape)[:, None] - 1
        near = np.clip(cells, -HORIZON, last + HORIZON).astype(np.intp)
        return near, np.clip(near, 0, last)

    def _past_horizon(self, cells: Array, variance: Array) -> tuple[Mask, Array, Array]:
        """Which cells lie past it, their weight on its value, and the added variance.

        A stationary field decays to its prior; any other continues as a random walk.
        """
        horizons = self.distance_outside(cells) / HORIZON
        far = horizons > 1
        horizons, variance = horizons[far], variance[far]
        if not far.any() or self._prior_variance == math.inf:
            return far, np.ones_like(horizons), _capped(variance * (horizons - 1))
        decay = horizons**-2
        return far, decay, np.maximum(self._prior_variance, variance) * (1 - decay**2)

    def draw(
        self, cells: Array, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        near, inside = self._within_horizon(cells)
        sides = list(Side.split(self._recursion, self.filled.shape, near))
        area = max([self.filled.size, *(math.prod(s.extended_shape) for _, s in sides)])
        draws, sigma = np.empty((n_draws, cells.shape[1])), math.sqrt(self.sigma2)
        batches = np.array_split(draws, -(-n_draws // max(1, _DRAWN_FLOATS // area)))
        gaps = self._solver.gaps
        for batch in workers.track(batches, len(batches), "Drawing"):
            lattices = np.repeat(self.filled[None], len(batch), axis=0)
            noise = sigma * rng.standard_normal((len(gaps), len(batch)))
            errors = self._solver.factor.correlate(noise)
            lattices[:, gaps.cells[0], gaps.cells[1]] += errors.T
            batch[:] = lattices[:, inside[0], inside[1]]
            for index, side in sides:
                noise = sigma * rng.standard_normal((len(batch), *side.extended_shape))
                with np.errstate(over="ignore", invalid="ignore"):
                    batch[:, index] = _capped(side.continued(lattices, noise))
        if np.any(self.distance_outside(cells) > HORIZON):
            _, variance = self.moments(near.astype(float), mean_only=False)
            far, decay, added = self._past_horizon(cells, variance)
            noise = rng.standard_normal((n_draws, len(added)))
            noise = np.sqrt(added) * noise[:, first_at_same_point(cells.T[far])]
            draws[:, far] = decay * draws[:, far] + noise
        return draws.T


def _capped(values: Array) -> Array:
    return np.clip(np.nan_to_num(values, nan=_HUGE), -_HUGE, _HUGE)

"""Choosing the structures of a linear model of coregionalisation (LMC)."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._fitting.search import KernelFit, Objective, value_at
from .._gaussian.observations import Observations
from .._numerics.geometry import Geometry
from .._numerics.sites import label_repeats
from .._typing import Array
from ..covariance import Covariance, Exponential, Sum
from ..covariance._base import Structure
from ..covariance._kernel import Kernel
from ..kriging import _covariance_selection as kriging
from ..kriging._solver_selection import COMPARISON, SolverPlan
from ..variogram._empirical import EmpiricalVariogram
from ..variogram._least_squares import FittingLags
from ._kernel import LMCKernel
from ._least_squares import GoulardVoltz, empirical_curves
from ._parameter_space import KnownMatrices, LMCSpace, with_unit_variance

# Two length scales must start at least this ratio apart to converge to different ones.
_SCALE_CONTRAST = 4.0
_ROWS_FOR_A_CORRELATION = 5
_MAX_SLOPE = 2.0  # The limit of a regression slope between variables of unit variance.


class LMCSelection(kriging.CovarianceSelection[LMCKernel]):
    """Starts from univariate pilot fits.

    `pilots` are their structures, the primary's first. `primary_kernel(thorough)` is
    the primary's univariate kernel; None if the secondaries may not be dropped.
    """

    def __init__(
        self,
        data: Observations,
        geometry: Geometry,
        plan: SolverPlan,
        held: tuple[Array | None, Array | None],
        pilots: list[Structure],
        primary_kernel: Callable[[bool], Kernel] | None,
    ) -> None:
        super().__init__(data, geometry, plan)
        rows, variables = data.sample, data.variable
        self._points = np.zeros((rows.max() + 1, data.points.shape[1]))
        self._table = np.full((len(self._points), len(plan.counts)), np.nan)
        self._points[rows], self._table[rows, variables] = data.points, self._residuals
        self._matrices = KnownMatrices(*held, _rough_correlation(self._table))
        self._pilots, self._primary_kernel = pilots, primary_kernel

    def _space(self, model: Covariance, axes: int = 0) -> LMCSpace:
        return LMCSpace(model, self._matrices, self._scales, axes)

    def choose(self) -> KernelFit[LMCKernel]:
        """Compare the candidates, refit the best, and limit its cross terms."""
        best = self._best_candidate()
        if not (self._plan.compares_exactly or self._settings.lag_weights):
            best = self.refit(best)
        kernel = self._with_limited_slopes(best.kernel)
        if self._settings.lag_weights and self._matrices.nugget is None:
            kernel = replace(kernel, nugget=self._at_least_replicates(kernel.nugget))
        return replace(best, kernel=kernel)

    def _with_limited_slopes(self, kernel: LMCKernel) -> LMCKernel:
        """Flatten a steep regression of the primary on the secondaries in any matrix.

        A secondary with almost none of a structure, as a noise-free one has no nugget,
        could otherwise predict the primary from its rounding error. A slope of
        `excess` times the limit stays only if it gains log(excess)² in log-likelihood.
        """
        held, process = self._matrices, self._process
        free = [held.nugget is None] + [held.sills is None] * len(kernel.sills)
        for which in np.flatnonzero(free):
            matrices = np.array([kernel.nugget, *kernel.sills])
            matrix = matrices[which]
            ridge = 1e-12 * np.eye(len(matrix) - 1)
            slopes = np.linalg.solve(matrix[1:, 1:] + ridge, matrix[1:, 0])
            excess = np.abs(slopes).max(initial=0.0) / _MAX_SLOPE
            if excess > 1:
                matrix[0, 1:] /= excess
                matrix[1:, 0] /= excess
                limited = replace(kernel, nugget=matrices[0], sills=matrices[1:])
                loss = value_at(process, limited) - value_at(process, kernel)
                kernel = limited if loss < math.log(excess) ** 2 else kernel
        return kernel

    def _at_least_replicates(self, nugget: Array) -> Array:
        """Raised to the covariance of the differences within repeated sites.

        No lag shows those, and a singular nugget would declare them impossible.
        """
        data, site = self._data, label_repeats(self._points)[0]
        deviations, counts = np.zeros(self._table.shape), np.ones(len(nugget))
        for variable, rows in enumerate(data.by_variable(len(nugget))):
            rows = rows[data.noise[rows] == 0]
            label = np.unique(site[data.sample[rows]], return_inverse=True)[1]
            residuals = self._residuals[rows]
            means = np.bincount(label, residuals) / np.bincount(label)
            deviations[data.sample[rows], variable] = residuals - means[label]
            counts[variable] = max(len(rows) - len(means), 1)
        scaled = deviations / np.sqrt(counts)
        excess, axes = np.linalg.eigh(scaled.T @ scaled - nugget)
        return nugget + axes * np.maximum(excess, 0.0) @ axes.T

    def _best_candidate(self) -> KernelFit[LMCKernel]:
        if not self._settings.automatic:
            return self._fit_family(self._settings.models[0])
        if not self._pilots:  # A pure nugget.
            flat = Exponential(1.0, self._scales.spacing)
            sills = np.zeros((1, *self._matrices.guess.shape))
            held = replace(self._matrices, sills=sills)
            return self._fit(LMCSpace(flat, held, self._scales))
        model: Covariance = _family(self._pilots[0])
        best = self._fit(self._space(model))
        if self._scales.tracks:
            one = best.kernel
            nested, guesses = self._with_track_error(one.model.structures[0])
            sills = np.array([one.sills[0], 0.01 * np.diag(one.sill)])
            starts = [LMCKernel(guess, sills, one.nugget) for guess in guesses]
            # As in kriging, the model without that error needs a decisive gain.
            penalty = -kriging.DECISIVE_GAIN
        else:
            nested, starts = self._two_structures(best.kernel)
            penalty = kriging.NESTING_PENALTY
        space = self._space(nested)
        space.n_descents = 1
        candidate = self._fit(space, [space.restart(start) for start in starts])
        if self._cost(candidate) + penalty < self._cost(best):
            model, best = nested, candidate
        primary = self._primary_kernel
        if primary and not self._secondaries_help(best, primary(False)):
            kernel = _with_independent_primary(primary(True), best.kernel)
            return replace(best, kernel=kernel, space=None)
        return self._try_tilt(model, self._try_anisotropy(model, best))

    def _secondaries_help(self, joint: KernelFit[LMCKernel], alone: Kernel) -> bool:
        """A penalised likelihood ratio: spurious cross terms worsen predictions."""
        counts, kernel = self._plan.counts, joint.kernel
        independent = _with_independent_primary(alone, kernel)
        gain = value_at(self._objective, independent) - joint.value
        summed = COMPARISON.per_variable(len(counts)).share_summed(min(counts))
        n_cross = (len(kernel.sills) + 1) * (len(counts) - 1)
        return summed * gain > n_cross + 1

    def _two_structures(self, single: LMCKernel) -> tuple[Sum, list[LMCKernel]]:
        """The primary's own structure, and that of the variable least like it."""
        first = self._pilots[0]
        second = max(self._pilots, key=lambda other: _dissimilarity(first, other))
        scales = np.array([first._major_scale, second._major_scale])
        if scales.max() < _SCALE_CONTRAST * scales.min():
            middle = single.model.structures[0]._major_scale
            apart = _SCALE_CONTRAST ** np.array([-0.5, 0.8])
            scales[np.argsort(scales)] = middle * apart
        model = _family(first) + _family(second)
        start = model.replace(k1__length_scale=scales[0], k2__length_scale=scales[1])
        # Mixing in the guess starts every variable with a positive sill in both.
        half = (single.sills[0] + 0.2 * self._matrices.guess) / 2
        return model, [LMCKernel(start, np.array([half, half]), single.nugget)]

    def _least_squares(self, lags: FittingLags) -> tuple[Objective, EmpiricalVariogram]:
        data, points = self._data, self._points
        variables = data.by_variable(len(self._plan.counts))
        noise = np.diag([data.noise[rows].mean() for rows in variables])
        curves = empirical_curves(points, self._table, noise, lags, self._workers)
        weights = "distance" if self._settings.method == "wls" else "uniform"
        return GoulardVoltz(curves, weights, points.shape[1]), curves[0, 0, False]


def _with_independent_primary(primary: Kernel, joint: LMCKernel) -> LMCKernel:
    """The primary with its own structures, independent of the secondaries."""
    first = np.diag(np.eye(joint.n_variables)[0])
    rest = np.eye(joint.n_variables) - first
    own = np.multiply.outer(primary.partial_sills, first)
    sills = np.concatenate([own, rest @ joint.sills @ rest])
    nugget = primary.nugget * first + rest @ joint.nugget @ rest
    return LMCKernel(with_unit_variance(primary.model) + joint.model, sills, nugget)


def _family(structure: Structure) -> Structure:
    return structure.replace(variance=None, length_scale=None)


def _dissimilarity(a: Structure, b: Structure) -> float:
    smoothness = getattr(a, "nu", 0.5) - getattr(b, "nu", 0.5)
    return abs(np.log(a._major_scale / b._major_scale)) + abs(smoothness)


def _rough_correlation(table: Array) -> Array:
    """Pairwise-complete correlations, with eigenvalues raised to at least 0.02."""
    seen, values = (~np.isnan(table)).astype(np.float64), np.nan_to_num(table)
    squares = (values**2).T @ seen
    scale = np.sqrt(squares * squares.T)
    enough = (seen.T @ seen >= _ROWS_FOR_A_CORRELATION) & (scale > 0)
    products = values.T @ values
    correlation = np.divide(products, scale, out=np.eye(len(scale)), where=enough)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    return vectors * np.maximum(eigenvalues, 0.02) @ vectors.T

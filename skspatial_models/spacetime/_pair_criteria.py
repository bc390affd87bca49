"""Two quick objectives on near pairs: their likelihood, and their variogram."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from .._fitting.cressie import cressie_criterion
from .._fitting.search import Evaluation
from .._gaussian.likelihood import SEARCH_JITTER
from .._typing import Array
from .._validation import warn
from ..covariance._kernel import AnyKernel, Parameter
from ..exceptions import DegenerateDataWarning
from ._base import HalfSpectralModel
from ._kernel import SpaceTimeKernel
from ._pairs import PairTable


def _sums_and_differences(
    table: PairTable, step: float, model: HalfSpectralModel
) -> Array:
    """Half the variance of each pair's sum, and of its difference."""
    covariances = model._between(table.offsets, step * table.lags)
    # The jitter keeps the closest pairs of a very smooth model from having no variance.
    return model._sill * (1 + SEARCH_JITTER) + np.array([covariances, -covariances])


class CompositeLikelihood:
    """A pair's sum and difference are independent, which splits its density."""

    def __init__(self, table: PairTable) -> None:
        self._table = table
        self._seen = (
            table.squares + np.array([table.products, -table.products])
        ) / table.counts
        self.tolerance = 1e-9 * float(table.counts.sum())

    def evaluate(
        self, kernel: AnyKernel, parameters: Sequence[Parameter], rescale: bool = False
    ) -> Evaluation:
        kernel, counts = cast(SpaceTimeKernel, kernel), self._table.counts
        variances, changes = kernel.slopes(
            partial(_sums_and_differences, self._table, kernel.step), parameters
        )
        variances = np.abs(variances)
        ratios = self._seen / variances
        scale = float(np.mean(ratios @ counts) / counts.sum()) if rescale else 1.0
        ratios /= scale
        value = np.sum((np.log(2 * np.pi * scale * variances) + ratios) @ counts) / 2
        relative = np.reshape(changes, (-1, *variances.shape)) / variances
        weighted = (relative * counts / 2).reshape(len(changes), variances.size)
        curvature = weighted @ relative.reshape(weighted.shape).T
        return Evaluation(
            float(value), weighted @ (1 - ratios).ravel(), curvature, scale
        )


class LeastSquares:
    """Cressie's criterion Σ N (γ̂/γ − 1)², with γ averaged over each bin's pairs."""

    def __init__(self, table: PairTable, n_lags: int, by_direction: bool) -> None:
        self._table = table
        _, self._bin = np.unique(table.bins(n_lags, by_direction), return_inverse=True)
        self._counts = np.bincount(self._bin, table.counts)
        self._seen = (
            np.bincount(self._bin, table.squares - table.products) / self._counts
        )
        self.tolerance = 1e-9 * float(table.counts.sum())
        self._is_level = bool(
            self._seen.max() <= 1e-14 * np.mean(table.squares / table.counts)
        )
        if self._is_level:
            warn(
                "No near pair of rows differs, so the variogram says nothing. Raise "
                'max_lag and max_time_lag, or use method="ml".',
                DegenerateDataWarning,
            )

    def _semivariances(self, step: float, model: HalfSpectralModel) -> Array:
        each = _sums_and_differences(self._table, step, model)[1]
        return np.bincount(self._bin, self._table.counts * each) / self._counts

    def evaluate(
        self, kernel: AnyKernel, parameters: Sequence[Parameter], rescale: bool = False
    ) -> Evaluation:
        kernel = cast(SpaceTimeKernel, kernel)
        model, changes = kernel.slopes(
            partial(self._semivariances, kernel.step), parameters
        )
        jacobian = np.reshape(changes, (-1, len(model)))
        rescale &= not self._is_level
        return cressie_criterion(self._seen, model, jacobian, self._counts, rescale)

"""Choosing the objective: Whittle, block-Toeplitz, dense, Vecchia, composite or WLS."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._fitting.search import Objective
from .._gaussian.conditioning_sets import ConditioningSets, VecchiaBudget
from .._gaussian.dense import Dense
from .._gaussian.neighbours import check_neighbourhood
from .._gaussian.observations import Observations
from .._gaussian.process import GaussianProcess
from .._gaussian.vecchia import Vecchia
from .._numerics.parallel import Workers
from .._numerics.sites import extent, fixed_shuffle
from .._typing import Array
from .._validation import check_memory
from ._block_likelihood import BlockLikelihood
from ._kernel import SpaceTimeKernel
from ._network import Network
from ._posterior import search_for
from ._settings import Settings
from ._variogram import CompositeLikelihood, LeastSquares, PairTable
from ._whittle_likelihood import ToeplitzLikelihood, WhittleLikelihood

_DENSE_ROWS = 2000
_FEW_ROWS = 200
_AUTO_NEIGHBORS = 80
_VECCHIA = VecchiaBudget(n_neighbors=50, n_terms=6000)
_LONG_SERIES = 250
_SHORTEST_SERIES = 4
# Gaps blur the periodogram, so in an emptier record the likelihood does better.
_FULL_ENOUGH = 0.8
_MAX_MATRIX_STATIONS = 200
# In an emptier record, most cells of a block would have to be integrated out.
_FULL_ENOUGH_FOR_BLOCKS = 0.5
# A slow component correlates all times, so spectra take stations² × times covariances.
_MAX_SLOW_TABLE = 10**6
_SELECTION_BUDGET = VecchiaBudget(n_neighbors=30, n_terms=1500)
_SELECTION_DENSE_ROWS = 500
_ROUGH_SELECTION = 5.0


@dataclass(frozen=True, eq=False)
class Solver:
    network: Network
    settings: Settings
    workers: Workers
    kernel: SpaceTimeKernel | None = None
    """Once its components are known."""

    def check(self) -> None:
        model = self.settings.model_for(self.network.clock.step)
        model._check_delay(extent(self.network.stations))
        if self.settings.method == "whittle" and not self.has_spectrum:
            raise ValueError(
                f'method="whittle" needs at least {_SHORTEST_SERIES} evenly spaced '
                'times that the stations share. Use method="ml".'
            )
        if self.n_neighbors is None:
            job = f"Predicting from all {len(self.network):,} rows"
            check_memory(3 * len(self.network) ** 2, job, "Set n_neighbors")
        else:
            check_neighbourhood(self.n_neighbors, "Lower n_neighbors")

    @property
    def n_neighbors(self) -> int | None:
        """None if every prediction uses all rows."""
        asked, size = self.settings.n_neighbors, len(self.network)
        if isinstance(asked, str):
            return _AUTO_NEIGHBORS if size > _DENSE_ROWS else None
        return asked if asked is not None and asked < size else None

    @cached_property
    def has_spectrum(self) -> bool:
        return self.network.n_times >= _SHORTEST_SERIES and self.network.is_regular

    @property
    def _suits_matrices(self) -> bool:
        size, is_slow = len(self.network.stations), self.kernel and self.kernel.slow
        if is_slow and size**2 * self.network.n_times > _MAX_SLOW_TABLE:
            return False
        return size <= _MAX_MATRIX_STATIONS and self.has_spectrum

    @property
    def _suits_blocks(self) -> bool:
        return self.has_spectrum and self.network.fullness >= _FULL_ENOUGH_FOR_BLOCKS

    @property
    def _suits_whittle(self) -> bool:
        long = self.network.n_times >= _LONG_SERIES and len(self.network) > _DENSE_ROWS
        return long and self.network.fullness >= _FULL_ENOUGH and self._suits_matrices

    @property
    def name(self) -> str:
        if self.settings.method != "auto":
            return self.settings.method
        return "whittle" if self._suits_whittle else "ml"

    @property
    def pilot(self) -> str:
        """A quick method, whose fit starts the chosen one."""
        if self.name != "ml":
            return self.name
        if self._suits_matrices:
            return "whittle"
        return "blocks" if self._suits_blocks else "composite"

    @property
    def reported(self) -> str:
        """The method of `log_likelihood_`, since "composite" and "wls" give none."""
        if self.name in ("whittle", "ml"):
            return self.name
        return "whittle" if self._suits_whittle else "ml"

    @property
    def largest_matrix(self) -> int:
        return len(self.network) if self._is_dense and self.reported == "ml" else 0

    @property
    def _is_toeplitz(self) -> bool:
        return self.network.is_complete and self._suits_matrices

    @property
    def _is_dense(self) -> bool:
        small = len(self.network) <= _DENSE_ROWS or self.n_neighbors is None
        return small and not self._is_toeplitz

    @property
    def is_sampled(self) -> bool:
        """Whether the fit uses only a subsample of the Vecchia terms."""
        vecchia = self.name == "ml" and not (self._is_toeplitz or self._is_dense)
        sampled = self._suits_blocks or _VECCHIA.share_summed(len(self.network)) < 1
        return vecchia and sampled

    def selection_objective(
        self, residuals: Array, kernel: SpaceTimeKernel
    ) -> tuple[Objective, float]:
        """A likelihood quick enough for several fits, and the weight of its sample."""
        if self._suits_blocks:
            blocks = BlockLikelihood(self.network, residuals)
            blocks.tolerance *= _ROUGH_SELECTION
            return blocks, blocks.mean_weight
        data = self.network.observations(residuals)
        if len(data) <= _SELECTION_DENSE_ROWS:
            return GaussianProcess(data, Dense(), restricted=False), 1.0
        budget, workers = _SELECTION_BUDGET, self.workers.for_steps
        weight = 1 / budget.share_summed(len(data))
        return self._vecchia(data, kernel, budget, workers), weight

    def objective(
        self,
        name: str,
        residuals: Array,
        kernel: SpaceTimeKernel,
        in_full: bool = False,
    ) -> Objective:
        """`kernel` gives the metric in which to seek neighbours."""
        network, settings = self.network, self.settings
        if name == "whittle":
            return WhittleLikelihood(network, residuals)
        if name in ("composite", "wls"):
            limits = settings.max_lag, settings.max_time_lag
            only_near = name == "composite" and len(network) > _FEW_ROWS
            table = PairTable.of(network, residuals, *limits, only_near)
            if not (np.any(table.distances > 0) and np.any(table.lags > 0)):
                raise ValueError(
                    "No two rows at different stations, or at different times, are "
                    'near enough to make a pair. Use method="composite" or "wls" with '
                    "a larger max_lag and max_time_lag."
                )
            if name == "composite":
                return CompositeLikelihood(table)
            return LeastSquares(table, settings.n_lags, kernel.model.delay is not None)
        if name == "ml" and self._is_toeplitz:
            return ToeplitzLikelihood(network, residuals)
        if name == "ml" and self._is_dense:
            return GaussianProcess(
                network.observations(residuals), Dense(), restricted=False
            )
        if self._suits_blocks:
            return (
                BlockLikelihood(network, residuals, None)
                if in_full
                else BlockLikelihood(network, residuals)
            )
        budget = replace(_VECCHIA, n_terms=None) if in_full else _VECCHIA
        workers = self.workers if in_full else self.workers.for_steps
        return self._vecchia(network.observations(residuals), kernel, budget, workers)

    def _vecchia(
        self,
        data: Observations,
        kernel: SpaceTimeKernel,
        budget: VecchiaBudget,
        workers: Workers,
    ) -> Objective:
        rows = np.sort(fixed_shuffle(len(data))[: budget.n_terms])
        search = search_for(self.network, kernel, budget.n_neighbors)
        parts = [rows[p] for p in self.workers.slices(len(rows), 4 * search.count)]
        index = np.vstack(
            [np.column_stack([search.near(data.points[p], p), p]) for p in parts]
        )
        terms = ConditioningSets(index, np.full(len(rows), len(data) / len(rows)))
        return GaussianProcess(data, Vecchia(terms, workers), restricted=False)

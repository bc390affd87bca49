"""Objectives that sum over near pairs: composite likelihood and variogram WLS."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from .._gaussian.process import SEARCH_JITTER
from .._numerics.optimise import Evaluation
from .._numerics.parallel import SERIAL, Workers
from .._numerics.sites import extent, spacing
from .._typing import Array, Indices
from .._validation import warn
from ..covariance._kernel import AnyKernel, Parameter
from ..exceptions import DegenerateDataWarning
from ..variogram._least_squares import cressie_criterion
from ._kernel import Part, SpaceTimeKernel
from ._network import Network

_MAX_PANEL_STATIONS = 300
_MAX_PAIRS = 200_000
_MIN_PARTNERS = 3


class PairLimits(NamedTuple):
    share: float
    """The default `max_lag`, as a share of the diagonal of the stations."""
    steps: float


VARIOGRAM = PairLimits(share=0.5, steps=5)
# Far pairs add more noise than information to a composite likelihood.
NEAR = PairLimits(share=0.2, steps=2)


@dataclass(frozen=True, eq=False)
class PairTable:
    """Each row is a class of pairs, from the earlier value to the later one."""

    offsets: Array
    lags: Array
    """In steps."""
    counts: Array
    squares: Array
    """The sum of both squared values, halved."""
    products: Array

    @classmethod
    def of(
        cls,
        network: Network,
        values: Array,
        max_lag: float | None,
        max_time_lag: float | None,
        default: PairLimits = VARIOGRAM,
        workers: Workers = SERIAL,
    ) -> "PairTable":
        if max_lag is None:
            # Among a few stations, even the nearest may be far.
            near = spacing(network.stations, rank=_MIN_PARTNERS)
            max_lag = max(default.share * extent(network.stations), near)
        steps = default.steps
        if max_time_lag is not None:
            steps = max_time_lag / network.clock.step
        is_panel = network.is_regular and len(network.stations) <= _MAX_PANEL_STATIONS
        tabulate = _of_panel if is_panel else _of_rows
        table = tabulate(network, values, steps + 1e-6, workers)
        near_enough = table.distances <= max_lag * (1 + 1e-9)
        return table[np.flatnonzero(near_enough & (table.counts > 0))]

    def __getitem__(self, rows: Indices) -> "PairTable":
        return PairTable(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def distances(self) -> Array:
        return np.linalg.norm(self.offsets, axis=1)

    def bins(self, n_lags: int, by_direction: bool = False) -> Indices:
        """The bin of each class: by whole time steps, then by distance class."""
        distances = self.distances
        ring = np.ceil(distances * (n_lags * (1 - 1e-9) / (distances.max() or 1.0)))
        bins = (np.round(self.lags) * (n_lags + 1) + ring).astype(np.intp)
        if by_direction:  # At lag zero, opposite directions are the same pairs.
            for axis in self.offsets.T[:3]:
                bins = 2 * bins + ((axis > 1e-9 * distances) & (self.lags > 0))
        return bins


def _of_panel(
    network: Network, values: Array, steps: float, workers: Workers
) -> PairTable:
    panel, size = network.panel(values), len(network.stations)
    z, mask = panel.values, panel.observed.astype(float)
    lags, sums = np.arange(min(int(steps) + 1, len(z))), []
    for lag in workers.track(lags, len(lags), "Pairs"):
        later, earlier = slice(lag, None), slice(len(z) - lag)
        squares = (z[later] ** 2).T @ mask[earlier] + mask[later].T @ z[earlier] ** 2
        counts = mask[later].T @ mask[earlier]
        if lag == 0:  # Count each pair once.
            counts = np.tril(counts, -1)
        sums.append([counts, squares / 2, z[later].T @ z[earlier]])
    offsets = np.tile(network.offsets.reshape(size**2, -1), (len(lags), 1))
    counts, squares, products = np.swapaxes(sums, 0, 1).reshape(3, -1)
    class_lags = np.repeat(lags, size**2).astype(float)
    return PairTable(offsets, class_lags, counts, squares, products)


def _of_rows(
    network: Network, values: Array, steps: float, workers: Workers
) -> PairTable:
    """One class for each pair; if too many, for each of a fixed, weighted sample."""
    rows = np.arange(len(network))
    partners = np.searchsorted(network.steps, network.steps + steps, "right") - rows - 1
    ends = np.cumsum(partners)
    chosen = np.arange(min(ends[-1], _MAX_PAIRS))
    share = ends[-1] / max(len(chosen), 1)
    if share > 1:
        # Stratified, since a systematic sample could alias with the order of stations.
        offsets = np.random.RandomState(0).uniform(size=len(chosen))
        chosen = ((chosen + offsets) * share).astype(np.intp)
    points = network.points

    def rows_for(part: slice) -> Array:
        first = np.searchsorted(ends, chosen[part], "right")
        second = first + ends[first] - chosen[part]
        x, y = values[first], values[second]
        separations = points[second] - points[first]
        return np.column_stack([separations, (x**2 + y**2) / 2, x * y])

    parts = workers.slices(max(len(chosen), 1), points.shape[1] + 2)
    table = np.vstack(workers.map(rows_for, parts, "Pairs"))
    lags, squares, products = table[:, -3:].T.copy()
    counts = np.full(len(table), share)
    return PairTable(table[:, :-3], lags, counts, share * squares, share * products)


def _sums_and_differences(table: PairTable, step: float, model: Part) -> Array:
    """Half the variance of each pair's sum, and of its difference."""
    covariances = model._between(table.offsets, step * table.lags)
    # The jitter keeps the closest pairs of a very smooth model from having no variance.
    return model._sill * (1 + SEARCH_JITTER) + np.array([covariances, -covariances])


class CompositeLikelihood:
    """The pairwise likelihood, factored by each pair's sum and difference."""

    def __init__(self, table: PairTable) -> None:
        self._table = table
        signed_products = np.array([table.products, -table.products])
        self._moments = (table.squares + signed_products) / table.counts
        self.tolerance = 1e-9 * float(table.counts.sum())

    def evaluate(
        self, kernel: AnyKernel, parameters: Sequence[Parameter], rescale: bool = False
    ) -> Evaluation:
        kernel, counts = cast(SpaceTimeKernel, kernel), self._table.counts
        of_model = partial(_sums_and_differences, self._table, kernel.step)
        variances, changes = kernel.slopes(of_model, parameters)
        variances = np.abs(variances)
        ratios = self._moments / variances
        scale = float(np.mean(ratios @ counts) / counts.sum()) if rescale else 1.0
        ratios /= scale
        value = np.sum((np.log(2 * np.pi * scale * variances) + ratios) @ counts) / 2
        relative = np.reshape(changes, (-1, *variances.shape)) / variances
        weighted = (relative * counts / 2).reshape(len(changes), variances.size)
        curvature = weighted @ relative.reshape(weighted.shape).T
        gradient = weighted @ (1 - ratios).ravel()
        return Evaluation(float(value), gradient, curvature, scale)


class LeastSquares:
    """Cressie's criterion Σ N (γ̂/γ − 1)², with γ averaged over each bin's pairs."""

    def __init__(self, table: PairTable, n_lags: int, by_direction: bool) -> None:
        self._table = table
        _, self._bin = np.unique(table.bins(n_lags, by_direction), return_inverse=True)
        self._counts = np.bincount(self._bin, table.counts)
        half_squares = np.bincount(self._bin, table.squares - table.products)
        self._moments = half_squares / self._counts
        self.tolerance = 1e-9 * float(table.counts.sum())
        mean_square = np.mean(table.squares / table.counts)
        self._is_flat = bool(self._moments.max() <= 1e-14 * mean_square)
        if self._is_flat:
            warn(
                "No near pair of rows differs, so the variogram says nothing. Raise "
                'max_lag and max_time_lag, or use method="ml".',
                DegenerateDataWarning,
            )

    def _semivariances(self, step: float, model: Part) -> Array:
        each = _sums_and_differences(self._table, step, model)[1]
        return np.bincount(self._bin, self._table.counts * each) / self._counts

    def evaluate(
        self, kernel: AnyKernel, parameters: Sequence[Parameter], rescale: bool = False
    ) -> Evaluation:
        kernel = cast(SpaceTimeKernel, kernel)
        of_model = partial(self._semivariances, kernel.step)
        gamma, changes = kernel.slopes(of_model, parameters)
        jacobian = np.reshape(changes, (-1, len(gamma)))
        rescale &= not self._is_flat
        return cressie_criterion(self._moments, gamma, jacobian, self._counts, rescale)

"""The training rows: as parsed, in a canonical order, and averaged at each site."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .._numerics.sites import canonical_order, label_repeats, search_tree
from .._typing import Array, Indices
from .._validation import warn
from ..exceptions import RepeatedSitesWarning
from .columns import ColumnRoles, Inputs
from .tables import indexable, read_column, read_non_negative, read_numbers, take_rows


@dataclass(frozen=True)
class Screening:
    """What `screen` is to look for in the rows, and what it found."""

    copies: bool  # Whether copies are merged.
    clips: bool = False  # Whether gross values are clipped for prediction too.
    seeks_remote: bool = field(default=True, kw_only=True)
    """False for rasters, where cells far from the rest are not misplaced."""
    n_copies: int = 0
    gross: Sequence[int] = ()
    remote: Sequence[int] = ()  # Like `gross`, in the user's numbering of the rows.


@dataclass(frozen=True, eq=False)
class HotSpots:
    """What was clipped from gross values, on the scale of the transform.

    It counts in full at their sites, and fades to nothing at the nearest other site's
    distance. So a real hot spot stays on the map, and a wrong one spoils no more of it.
    """

    points: Array
    radii: Array
    excess: Array

    def at(self, targets: Array) -> Array:
        distances, spot = search_tree(self.points).query(targets)
        radii, ones = self.radii[spot], np.ones(spot.shape)
        reach = np.divide(distances, radii, out=ones, where=distances < radii)
        return self.excess[spot] * (1 - reach**2) ** 2


@dataclass(frozen=True, eq=False)
class FitData:
    """The arguments of `fit` or `condition`, parsed. `screen` sets the last fields."""

    inputs: Inputs
    y: Array
    roles: ColumnRoles
    noise_variance: Any = None
    _: KW_ONLY
    screening: Screening | None = None
    merged_into: Indices | slice = field(default_factory=lambda: slice(None))
    """For each of the user's rows, its row here."""
    user_rows: Indices | None = None
    """The user's number for each row, if there are weights."""
    hot_spots: HotSpots | None = None
    warnings: Sequence[tuple[str, type[Warning]]] = ()

    @property
    def table(self) -> Array:
        """A column for each variable, with `y` first."""
        return np.column_stack([self.y, self.inputs.secondaries])

    @property
    def noise(self) -> Array:
        return read_noise_table(self.noise_variance, self.table)

    def __getitem__(self, rows: Indices) -> "FitData":
        noise = None if self.noise_variance is None else self.noise[rows]
        if noise is not None and not self.roles.secondaries:
            noise = noise[:, 0]
        return FitData(self.inputs[rows], self.y[rows], self.roles, noise)

    def weighted(self, weights: Array | None) -> "FitData":
        """Without the rows of weight zero."""
        if weights is None:
            return self
        data = self[rows := np.flatnonzero(weights)]
        inputs = replace(data.inputs, nugget_scale=1 / weights[rows])
        if self.inputs.source is not None:
            source = take_rows(indexable(self.inputs.source), rows)
            inputs = replace(inputs, source=source)
        return replace(data, inputs=inputs, user_rows=rows)

    @property
    def has_outliers(self) -> bool:
        return bool(self.screening and (self.screening.gross or self.screening.remote))

    @property
    def without_outliers(self) -> "FitData":
        """The rows that the parameters are estimated from."""
        if not (self.screening and self.has_outliers):
            return self
        rows = np.arange(len(self.y))
        outliers: Any = [*self.screening.gross, *self.screening.remote]
        if self.user_rows is not None:
            outliers = np.searchsorted(self.user_rows, outliers)
        return self[np.delete(rows, rows[self.merged_into][outliers])]

    def warn_of_screening(self) -> None:
        for message, category in self.warnings:
            warn(message, category)

    @property
    def training(self) -> "TrainingData":
        return self._sorted[0]

    @property
    def positions(self) -> Indices:
        """The index in `training` of each of the user's rows."""
        return self._sorted[1][self.merged_into]

    @cached_property
    def _sorted(self) -> tuple["TrainingData", Indices]:
        return TrainingData.read(self.inputs, self.y, self.noise_variance)


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Rows in an order that depends neither on the user's order nor on the units."""

    inputs: Inputs
    y: Array
    noise: Array
    site: Indices  # A label that rows at the same site share.
    tolerance: float  # The distance up to which two points are one site.

    @classmethod
    def read(
        cls, inputs: Inputs, y: Array, noise_variance: Any
    ) -> tuple["TrainingData", Indices]:
        """The sorted data, and the position in them of each of the caller's rows."""
        noise = read_noise(noise_variance, len(y))
        # Replicates go by their distance from the middle, so −y has the same order.
        excess = np.round(np.abs(y - np.median(y)) / (np.ptp(y) or 1.0), 9)
        order = canonical_order(inputs.points, noise, *inputs.sort_keys, y, excess)
        inputs = inputs[order]
        site, tolerance = label_repeats(inputs.places)
        return cls(inputs, y[order], noise[order], site, tolerance), np.argsort(order)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Indices) -> "TrainingData":
        site = np.unique(self.site[rows], return_inverse=True)[1]
        columns = self.inputs[rows], self.y[rows], self.noise[rows], site
        return TrainingData(*columns, self.tolerance)

    def with_inputs(self, **changes: Any) -> "TrainingData":
        return replace(self, inputs=replace(self.inputs, **changes))

    @property
    def has_repeats(self) -> bool:
        return int(self.site.max()) + 1 < len(self)

    @property
    def has_noiseless_repeats(self) -> bool:
        """Whether a site has several rows without noise, which requires a nugget."""
        return bool(np.any(np.bincount(self.site, self.noise == 0) > 1))

    @property
    def repeats_agree(self) -> bool:
        one_of_each = np.empty(self.site.max() + 1)
        one_of_each[self.site] = self.y
        return np.array_equal(one_of_each[self.site], self.y)

    def must_average(self, exact: bool, nugget: float | None) -> bool:
        """Whether some site has several values, where the model allows only one."""
        return self.has_repeats if exact else nugget == 0 and self.has_noiseless_repeats

    def warn_of_averaging(self, exact: bool, lacks_nugget: bool = True) -> None:
        """Equal values under a nugget that was only fitted as zero need no warning."""
        if not (exact or lacks_nugget) and self.repeats_agree:
            return
        cause = "exact=True" if exact else "a nugget of 0"
        counts = np.bincount(self.site)
        warn(
            f"{counts[counts > 1].sum()} rows at {np.sum(counts > 1)} repeated site(s) "
            f"were averaged, since {cause} allows one value at each site.",
            RepeatedSitesWarning,
        )

    def averaged(self) -> "TrainingData":
        """One precision-weighted mean row for each site, in the order of `site`."""
        first = np.unique(self.site, return_index=True)[1]
        inputs = self.inputs[first]
        weights = self.site_weights()
        for column, values in enumerate(self.inputs.covariates.T):
            inputs.covariates[:, column] = self._mean(values, weights)
        inputs.baseline[:] = self._mean(self.inputs.baseline, weights)
        if (scale := self.inputs.nugget_scale) is not None:
            inputs = replace(inputs, nugget_scale=self._mean(weights * scale, weights))
        noise = self._mean(weights * self.noise, weights)
        y = self._mean(self.y, weights)
        return TrainingData(inputs, y, noise, np.arange(len(first)), self.tolerance)

    def given_replicates(
        self, mean: Array, variance: Array, forward: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Leave-one-row-out moments, from those with each row's whole site left out.

        Without a nugget, the other rows at a site observe the same value, up to their
        known noise. `forward` takes `y` to the scale of the moments.
        """
        rows = np.flatnonzero(np.bincount(self.site)[self.site] > 1)
        baseline = self.inputs.baseline[rows]
        others, noise = self._mean_of_others(rows, self.y[rows])
        value = forward(others) - self._mean_of_others(rows, baseline)[0] + baseline
        # The fraction of the variance that remains after conditioning on replicates.
        left = noise / np.where(noise > 0, variance[rows] + noise, 1.0)
        mean, variance = mean.copy(), variance.copy()
        mean[rows] = np.where(noise > 0, value + left * (mean[rows] - value), value)
        variance[rows] *= left
        return mean, variance

    def _mean_of_others(self, rows: Indices, values: Array) -> tuple[Array, Array]:
        """The weighted mean of the other rows at each row's site, and its noise."""
        site, noise = self.site[rows], self.noise[rows]

        def sum_of_others(terms: Any) -> Array:
            return np.bincount(site, terms)[site] - terms

        exact = noise == 0
        precision = 1 / np.where(exact, np.inf, noise)
        any_exact = sum_of_others(exact) > 0
        total, weight = (
            np.where(any_exact, sum_of_others(exact * v), sum_of_others(precision * v))
            for v in (values, 1.0)
        )
        return total / weight, np.where(any_exact, 0.0, 1 / weight)

    def site_weights(self) -> Array:
        """Precision weights within each site; noiseless rows, if any, take it all."""
        exact = self.noise == 0
        any_exact = np.bincount(self.site, exact)[self.site] > 0
        weights = np.where(any_exact, exact, 1 / np.where(exact, 1.0, self.noise))
        if self.inputs.nugget_scale is not None:
            weights = np.where(exact, 1 / self.inputs.nugget_scale, weights)
        return weights / np.bincount(self.site, weights)[self.site]

    def _mean(self, values: Array, weights: Array) -> Array:
        return np.bincount(self.site, weights * values).astype(np.float64)


def read_weights(sample_weight: Any, n_rows: int) -> Array | None:
    """None if they are all one."""
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    weights = read_non_negative(sample_weight, n_rows, "sample_weight")
    if not weights.any():
        raise ValueError(
            "sample_weight is zero in every row, but some weight is needed."
        )
    return None if np.all(weights == 1) else weights


def read_noise(noise_variance: Any, n_rows: int) -> Array:
    if noise_variance is None:
        return np.zeros(n_rows)
    if np.ndim(noise_variance) == 0:
        noise_variance = np.full(n_rows, noise_variance)
    return read_non_negative(noise_variance, n_rows, "noise_variance")


def read_noise_table(noise_variance: Any, table: Array) -> Array:
    """A column for each variable of `table`. One number, or one column, is for `y`."""
    noise: Array = np.zeros(table.shape)
    given = np.shape(noise_variance)
    if table.shape[1] > 1 and len(given) == 2 and given[1] > 1:
        if given != table.shape:
            raise ValueError(
                "noise_variance needs one column for y, or one for each variable: the "
                f"shape {table.shape}; got {given}."
            )
        noise = read_numbers(noise_variance, "noise_variance", allow_nan=True)
    elif given:
        noise[:, 0] = read_column(noise_variance, len(table), "noise_variance", True)
    elif noise_variance is None:
        return noise
    else:
        noise[:, 0] = read_noise(noise_variance, len(table))
    noise = np.where(np.isnan(table), 0.0, noise)  # Nothing was measured there.
    return np.column_stack([read_noise(column, len(table)) for column in noise.T])


def read_noise_of_y(noise_variance: Any, y: Any) -> Array | None:
    """For rows to score. A table has a column for each variable, with `y` first."""
    if noise_variance is None:
        return None
    if np.ndim(noise_variance) == 2:
        noise_variance = np.asarray(noise_variance)[:, 0]
    values = read_column(y, len(y), optional=True)
    return read_noise_table(noise_variance, values[:, None])[:, 0]

"""The training rows of several variables, with NaN for what was not measured."""

from dataclasses import dataclass, replace

import numpy as np

from .._inputs.columns import Inputs
from .._inputs.training_data import TrainingData
from .._numerics.sites import canonical_order, label_repeats, search_tree
from .._typing import Array, Indices

# How many rows at one site are looked at for a target's own.
_ROWS_AT_A_SITE = 8
# As a share of the variable's range; enough for a trip through float32.
_SAME_VALUE = 1e-5


@dataclass(frozen=True, eq=False)
class CoTrainingData:
    inputs: Inputs
    table: Array
    """One column for each variable, the primary first."""
    site: Indices
    tolerance: float

    @classmethod
    def read(cls, inputs: Inputs, y: Array) -> tuple["CoTrainingData", Indices]:
        """The survey, and where in it each of the caller's rows went."""
        table = np.column_stack([y, inputs.secondaries])
        order = canonical_order(inputs.points, *inputs.covariates.T, *table.T[::-1])
        inputs = inputs[order]
        site, tolerance = label_repeats(inputs.points)
        return cls(inputs, table[order], site, tolerance), np.argsort(order)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(np.sum(~np.isnan(self.table), axis=0).tolist())

    def rows_of(self, variable: int) -> Indices:
        return np.flatnonzero(~np.isnan(self.table[:, variable]))

    def alone(self, variable: int, rows: Indices | None = None) -> TrainingData:
        """One variable's own survey, on its `rows_of` or on some of them."""
        rows = self.rows_of(variable) if rows is None else rows
        site = np.unique(self.site[rows], return_inverse=True)[1]
        values, noise = self.table[rows, variable], np.zeros(len(rows))
        inputs = replace(self.inputs[rows], secondaries=np.empty((len(rows), 0)))
        return TrainingData(inputs, values, noise, site, self.tolerance)

    def variables(self) -> list[TrainingData]:
        """The surveys of those variables that have any rows."""
        return [self.alone(v) for v, count in enumerate(self.counts) if count]

    def averaged(self) -> "CoTrainingData":
        """One row for each site, in the order of their numbers."""
        blank = np.zeros(len(self))
        sites = TrainingData(
            self.inputs, blank, blank, self.site, self.tolerance
        ).averaged()
        table = np.full((len(sites), self.table.shape[1]), np.nan)
        for variable in np.flatnonzero(self.counts).tolist():
            own = np.unique(self.site[self.rows_of(variable)])
            table[own, variable] = self.alone(variable).averaged().y
        return CoTrainingData(sites.inputs, table, sites.site, self.tolerance)

    def without_copies(self) -> "CoTrainingData":
        """Repeats that all agree would drive the likelihood to infinity."""
        table = self.table.copy()
        for variable in np.flatnonzero(self.counts).tolist():
            rows, own = self.rows_of(variable), self.alone(variable)
            if own.repeats_agree:
                first = np.unique(own.site, return_index=True)[1]
                table[np.delete(rows, first), variable] = np.nan
        return replace(self, table=table)

    def _ranges(self) -> Array:
        return np.fmax.reduce(self.table) - np.fmin.reduce(self.table)

    def same_sample(self, targets: Inputs, exact: bool) -> Indices:
        """The training row that each target is, or -1 for a new sample.

        It is a row on its site that lacks `y` and contradicts none of its secondary
        values; with `exact`, any row on its site.
        """
        rows = np.flatnonzero(exact | np.isnan(self.table[:, 0]))
        found = np.full(len(targets), -1)
        if not rows.size:
            return found
        tree, reach = search_tree(self.inputs.points[rows]), self.tolerance + 1e-150
        on_site = np.flatnonzero(
            tree.query(targets.points, 1, distance_upper_bound=reach)[0] < np.inf
        )
        gaps, index = tree.query(
            targets.points[on_site], _ROWS_AT_A_SITE, distance_upper_bound=reach
        )
        candidates = rows[np.minimum(index, len(rows) - 1)]
        theirs, ours = self.table[candidates, 1:], targets.secondaries[on_site, None]
        agrees = np.abs(theirs - ours) <= _SAME_VALUE * self._ranges()[1:]
        fits = np.all(exact | agrees | np.isnan(theirs + ours), axis=-1) & (
            gaps < np.inf
        )
        best = np.argmax(fits * (1 + agrees.sum(axis=-1)), axis=1)
        chosen = np.arange(len(on_site)), best
        found[on_site] = np.where(fits[chosen], candidates[chosen], -1)
        return found

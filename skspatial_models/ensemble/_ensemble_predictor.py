"""The ensemble's predictions, leave-one-out and draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base.pipelines import transformed, unwrap_fitted
from .._base.regressor import SpatialRegressor
from .._distributions.tabulated import Table, TabulatedDistribution
from .._inputs.columns import Inputs
from .._inputs.stored_frames import rebuilt, stored
from .._inputs.tables import take_rows
from .._numerics.parallel import Workers
from .._typing import Array, Indices
from ._local_errors import LocalErrors
from ._margin import Margin
from ._members import Member, RefittedMember, SpatialMember
from ._weights import Weights
from ._wrapped import Rows, joint_scores


def rows_to_keep(rows: Rows, members: Sequence[Member]) -> Rows:
    """A copy, with `X` only if `leave_one_out` will have to refit some member."""
    refits = any(isinstance(member, RefittedMember) for member in members)
    return Rows(stored(rows.X) if refits else None, rows.y.copy())


@dataclass(frozen=True, eq=False)
class EnsemblePredictor:
    members: tuple[Member, ...]
    weights: Weights
    rows: Rows
    """As `rows_to_keep` gives them."""
    inputs: Inputs
    gaps: LocalErrors
    """Only for the depth of a target in a gap."""
    margin: Margin

    @property
    def sites(self) -> Array:
        return self.inputs.coordinates

    @property
    def observed(self) -> Array:
        return self.rows.y

    def distribution(
        self, targets: Inputs, workers: Workers, mean_only: bool = False
    ) -> TabulatedDistribution:
        job = partial(self._table_at, targets)
        return TabulatedDistribution(job, len(targets), workers, self.margin.lowest)

    def leave_one_out(self, workers: Workers) -> TabulatedDistribution:
        rows, inputs = replace(self.rows, X=rebuilt(self.rows.X)), self.inputs
        tables = self._in_turn(
            lambda m, guide: m.left_out(rows, inputs, guide, workers)
        )
        table = self._combine(tables, self.gaps.around(inputs, own_rows=True))
        return TabulatedDistribution(
            table.__getitem__, len(inputs), workers, self.margin.lowest
        )

    def draw(
        self, targets: Inputs, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        """The dependence is that of the first spatial member."""
        for member in self.members:
            front, last = unwrap_fitted(getattr(member, "estimator", None))
            if isinstance(last, SpatialRegressor):
                own = last._targets(transformed(front, targets.source))
                scores = joint_scores(last._inner, own, n_draws, rng, workers)
                return self.distribution(targets, workers).at_own_scores(scores)
        raise ValueError(
            "Joint draws take their dependence from a spatial member, such as a "
            "KrigingRegressor, and estimators has none."
        )

    def _table_at(self, targets: Inputs, part: Indices) -> Table:
        X, inputs = take_rows(targets.source, part), targets[part]
        tables = self._in_turn(lambda member, guide: member.table(X, inputs, guide))
        return self._combine(tables, self.gaps.around(inputs))

    def _in_turn(
        self, table_of: Callable[[Member, Array | None], Table]
    ) -> list[Table]:
        tables, guide = [], None
        for member in self.members:
            tables.append(table_of(member, guide))
            if isinstance(member, SpatialMember):
                guide = tables[-1].mean
        return tables

    def _combine(self, tables: list[Table], around: Array) -> Table:
        return self.weights.combine(tables, around[:, 0], self.margin)

"""The default members for counts: their kriging, and trees that fit the rates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._distributions.predictive import Table
from .._inputs.columns import Inputs
from .._inputs.holdouts import Holdout
from .._numerics.parallel import SERIAL, Workers
from .._typing import Array
from .._validation import silenced
from ..counts import CountKrigingRegressor
from ._calibrated_fit import HeldOutPredictions
from ._calibration import Margin, Trial
from ._ensemble_fit import EnsembleFitter, Tested
from ._members import SpatialMember, table_of
from ._wrapped import Rows, conditioned_on


@dataclass(frozen=True, eq=False)
class RateMember:
    """Trees see each count over its size, with a weight in proportion to that size."""

    trees: Any
    highest: float
    """Of a rate."""

    def table(self, X: Any, inputs: Inputs, guide: Table | None) -> Table:
        rates = self.trees.table(X, inputs, _as_rates(guide, inputs.sizes))
        return self.as_counts(rates, inputs.sizes)

    def left_out(
        self, rows: Rows, inputs: Inputs, guide: Table | None, workers: Workers
    ) -> Table:
        rows = replace(rows, y=rows.y / inputs.sizes)
        guide = _as_rates(guide, inputs.sizes)
        rates = self.trees.left_out(rows, _weighted(inputs), guide, workers)
        return self.as_counts(rates, inputs.sizes)

    def as_counts(self, rates: Table, size: Array) -> Table:
        quantiles = size[:, None] * rates.quantiles.clip(0, self.highest)
        return Table(size * rates.mean.clip(0, self.highest), quantiles)


def _as_rates(counts: Any, size: Array) -> Table:
    size = np.where(size > 0, size, 1)
    return Table(counts.mean / size, counts.quantiles / size[:, None])


def _weighted(inputs: Inputs) -> Inputs:
    scale = 1.0 if inputs.nugget_scale is None else inputs.nugget_scale
    return replace(inputs, nugget_scale=scale * inputs.sizes.mean() / inputs.sizes)


class CountFitter(EnsembleFitter):
    def _kriging_members(self, given: Rows) -> tuple[Tested, HeldOutPredictions]:
        role = "trials" if self.roles.has_trials else "exposure"
        params: dict[str, Any] = self._shared | {role: self.roles.exposure}
        model = given.fitted(CountKrigingRegressor(**params))
        held_out = self._held_out(model)
        tables = [trial.table for trial in held_out.trials]
        return {"kriging": (SpatialMember(model), tables)}, held_out

    @silenced()  # Its own fit has warned of these rows.
    def _held_out(self, kriging: Any) -> HeldOutPredictions:
        """The tables are of counts, and the leave-one-out means of rates."""

        def rates(model: Any) -> Array:
            return model._predictor.leave_one_out(SERIAL).rates.moments()[0]

        def trial(holdout: Holdout) -> Trial:
            model = conditioned_on(kriging, self.rows, holdout.kept)
            table = table_of(model, self.rows[holdout.tested].X)
            return Trial(table, np.empty(0), np.empty(0), rates(model))

        rounds = self.workers.track(self.rounds, len(self.rounds), "Testing")
        return HeldOutPredictions(list(map(trial, rounds)), rates(kriging))

    def _grown(
        self, trees: Any, kriging: HeldOutPredictions
    ) -> tuple[Any, list[Table]]:
        size, rounds = self.inputs.sizes, self.rounds
        sizes = [size[holdout.tested] for holdout in rounds]
        pairs = zip(kriging.trials, sizes, strict=True)
        trials = [replace(t, table=_as_rates(t.table, each)) for t, each in pairs]
        rows = replace(self.rows, y=self.rows.y / size)
        trees, tables = EnsembleFitter._grown(
            replace(self, rows=rows, inputs=_weighted(self.inputs)),
            getattr(trees, "trees", trees),
            replace(kriging, trials=trials),
        )
        member = RateMember(trees, 1.0 if self.roles.has_trials else np.inf)
        return member, list(map(member.as_counts, tables, sizes))

    @property
    def _margin(self) -> Margin:
        """The members' means allow for the zeros already."""
        return replace(super()._margin, lowest=0.0, is_piled=False)

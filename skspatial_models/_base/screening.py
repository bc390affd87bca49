"""Fitting in spite of copied rows, gross values and misplaced sites.

Copies are merged. The other two are only kept from the estimate of the parameters:
they may be real, so the model still predicts from them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np

from .._distributions.transforms import Transform
from .._inputs.columns import Inputs
from .._inputs.copies import find_originals
from .._inputs.outliers import gross_values, remote_sites
from .._numerics.parallel import Workers
from .._numerics.sites import distinct_rows, extent
from .._typing import Array, Indices
from .._validation import silenced, warn
from ..exceptions import OutlierWarning
from .method import FitData, ResultT, Screening
from .summary import counted

_ROWS_NAMED = 8
_SET_ASIDE = (
    "The covariance is estimated from the other rows, but the map nearby is affected."
)


@dataclass(frozen=True)
class Screened(Generic[ResultT]):
    """Wraps the `fit_model` and `condition_model` of a method."""

    fit: Callable[[FitData, Any, Any, Workers], ResultT]
    condition: Callable[[ResultT, FitData, Workers], ResultT]
    policy: Callable[[Any], Screening | None]
    """From the settings, what to look for; None to take every row as it is."""

    def fit_model(
        self, data: FitData, settings: Any, transform: Any, workers: Workers
    ) -> ResultT:
        if (policy := self.policy(settings)) is None:
            return self.fit(data, settings, transform, workers)
        data, rows, places = _without_copies(data, policy)
        remote = find_remote(data.inputs, rows) if policy.seeks_remote else rows[:0]
        gross = find_gross(data, transform, rows)
        found = replace(
            policy, remote=rows[remote].tolist(), gross=rows[gross].tolist()
        )
        trusted = np.delete(np.arange(len(rows)), np.union1d(remote, gross))
        if len(trusted) == len(rows):
            result = self.fit(data, settings, transform, workers)
        else:
            result = self.fit(data[trusted], settings, transform, workers)
            with silenced():  # The fit has given any warning.
                result = self.condition(result, _clipped(data, gross, policy), workers)
        return _for_all_rows(result, found, places)

    def condition_model(self, old: ResultT, data: FitData, workers: Workers) -> ResultT:
        if old.screening is None:
            return self.condition(old, data, workers)
        data, rows, places = _without_copies(data, old.screening)
        found = replace(old.screening, remote=(), gross=())
        if found.clips:
            gross = find_gross(data, old.predictor.transform, rows)
            data = _clipped(data, gross, found)
            found = replace(found, gross=rows[gross].tolist())
        return _for_all_rows(self.condition(old, data, workers), found, places)


def screening_lines(found: Screening | None) -> Iterator[str]:
    if found is None:
        return
    if found.n_copies:
        yield f"Merged as copies of others: {counted(found.n_copies, 'row')}"
    if found.gross:
        clipped = ", and clipped" * found.clips
        yield f"Set aside from the estimate{clipped}, as gross: {_named(found.gross)}"
    if found.remote:
        yield f"Set aside from the estimate, as remote: {_named(found.remote)}"


def _without_copies(
    data: FitData, policy: Screening
) -> tuple[FitData, Indices, Indices]:
    """The data, their rows in the user's, and each of the user's rows in them."""
    inputs, every = data.inputs, np.arange(len(data.y))
    # Known error variances vouch for each row as a measurement of its own.
    if policy.copies is None or data.noise_variance is not None:
        return data, every, every
    table = np.column_stack([data.table, inputs.covariates])
    originals = find_originals(inputs.points, table, policy.copies == "near")
    if np.array_equal(originals, every):
        return data, every, every
    rows, places = np.unique(originals, return_inverse=True)
    return data[rows], rows, places


def _for_all_rows(result: ResultT, found: Screening, places: Indices) -> ResultT:
    """Results by row, such as leave-one-out, give a copy those of its original."""
    if found.copies is None:
        return replace(result, screening=found)
    positions = result.predictor.positions
    predictor = replace(result.predictor, positions=positions[places])
    found = replace(found, n_copies=len(places) - len(positions))
    return replace(result, predictor=predictor, screening=found)


def find_remote(inputs: Inputs, user_rows: Indices) -> Indices:
    """The rows at misplaced sites, with a warning."""
    if inputs.time is None:
        remote = remote_sites(inputs.points)
    else:
        stations, _, station = distinct_rows(inputs.points)
        remote = np.flatnonzero(np.isin(station, remote_sites(stations)))
    if remote.size:
        warn(
            f"Check the coordinates in {_named(user_rows[remote].tolist())}, far from "
            "all the other sites. The covariance is estimated from those others.",
            OutlierWarning,
        )
    return remote


def find_gross(
    data: FitData,
    transform: Transform | tuple[Transform, ...],
    user_rows: Indices,
    effect: str = _SET_ASIDE,
) -> Indices:
    """The rows with a gross value of any variable, with a warning for each variable."""
    inputs, noise, found = data.inputs, data.noise.T, []
    transforms = transform if isinstance(transform, tuple) else (transform,)
    names = ["y", *(f"column {data.roles.names[c]!r}" for c in data.roles.secondaries)]
    variables = zip(names, data.table.T, noise, transforms, strict=True)
    for name, values, known, to_latent in variables:
        rows = np.flatnonzero(~np.isnan(values))
        latent = to_latent.forward(values[rows]) - inputs.baseline[rows]
        points, covariates = _with_time(inputs)[rows], inputs.covariates[rows]
        found.append(rows[gross_values(points, latent, covariates, known[rows])])
        if found[-1].size:
            warn(
                f"Check {name} for a gross error in "
                f"{_named(user_rows[found[-1]].tolist())}: {values[found[-1][0]]:g} is "
                f"far from its neighbours and from all other values. {effect}",
                OutlierWarning,
            )
    return np.unique(np.concatenate(found))


def _with_time(inputs: Inputs) -> Array:
    """Points whose nearest neighbours are their own station's nearest times."""
    if inputs.time is None:
        return inputs.points
    elapsed = (inputs.time - inputs.time.min()) / (np.ptp(inputs.time) or 1.0)
    return np.column_stack([inputs.points, 1e-3 * extent(inputs.points) * elapsed])


def _clipped(data: FitData, gross: Indices, policy: Screening) -> FitData:
    if not policy.clips:
        return data
    others = np.delete(data.y, gross)
    return replace(data, y=np.clip(data.y, others.min(), others.max()))


def _named(rows: Sequence[int]) -> str:
    listed = ", ".join(map(str, rows[:_ROWS_NAMED]))
    more = f" and {len(rows) - _ROWS_NAMED:,} more" * (len(rows) > _ROWS_NAMED)
    return f"row{'s' * (len(rows) > 1)} {listed}{more}"

"""The rows that an empirical variogram or covariance is estimated from."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._distributions.transforms import Identity
from .._inputs import screening
from .._inputs.training_data import FitData
from .._typing import Array, Indices
from .._validation import warn
from ..exceptions import OutlierWarning


def trusted_rows(
    data: FitData, screen: Any, seeks_remote: bool, secondary: Array | None = None
) -> Indices:
    """Those without a gross value or a remote place, with a warning of the others."""
    rows = np.arange(len(data.y))
    if not screening.is_screened(screen):
        return rows
    if secondary is not None:
        roles = replace(data.roles, names=("secondary",), secondaries=(0,))
        inputs = replace(data.inputs, secondaries=secondary[:, None])
        data = FitData(inputs, data.y, roles)
    clipped = screening.clipped_table(data, [Identity()] * data.table.shape[1])
    trusted = ~np.any(np.abs(clipped - data.table) > 0, axis=1)
    messages = screening.gross_messages(data, clipped, rows, False, "It is left out.")
    if seeks_remote:
        remote, more = screening.find_remote(data.inputs, rows)
        trusted[remote], messages = False, messages + more
    for message in messages:
        warn(f"{message} {screening.TURN_OFF}", OutlierWarning)
    return rows[trusted]

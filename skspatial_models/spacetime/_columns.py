"""Which column of `X` is the time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._core.columns import Layout, locate_columns, locate_coords
from .._core.types import Array, Columns


def learn_layout(
    table: Array,
    names: Sequence[str] | None,
    coords: Columns,
    time: Any,
    metric: str,
    dated: list[int],
) -> Layout:
    """The time is the layout's one secondary column. `dated` columns held dates."""
    n_columns = table.shape[1]
    if n_columns < 2:
        raise ValueError(f"X needs coordinates and a time; got {n_columns} feature(s).")
    clock = () if time is None else locate_columns("time", time, names, n_columns)
    if time is not None and len(clock) != 1:
        raise ValueError(f"time must name one column; got {time!r}.")
    if coords is None:
        places = tuple(c for c in range(n_columns) if c not in clock)[
            : min(2, n_columns - 1)
        ]
    else:
        places = locate_coords(coords, names, n_columns)
    others = [column for column in range(n_columns) if column not in places]
    if not clock:
        clock = tuple(sorted(others, key=lambda column: column < max(places))[:1])
    if not clock or clock[0] in places:
        raise ValueError("X needs a time column that is not among the coords.")
    if stray := set(dated) - set(clock):
        column = min(stray) if names is None else names[min(stray)]
        raise ValueError(
            f"Column {column!r} of X must be numeric, but holds times. If it is the "
            f"time, pass time={column!r}."
        )
    layout = Layout.learn(table, names, places, metric)
    return replace(
        layout, covariates=tuple(c for c in others if c not in clock), secondaries=clock
    )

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
    places, clock = locate_time(names, n_columns, coords, time)
    if stray := set(dated) - {clock}:
        raise misplaced_time(names, min(stray))
    layout = Layout.learn(table, names, places, metric)
    covariates = tuple(c for c in layout.covariates if c != clock)
    return replace(layout, covariates=covariates, secondaries=(clock,))


def locate_time(
    names: Sequence[str] | None, n_columns: int, coords: Columns, time: Any
) -> tuple[tuple[int, ...], int]:
    """The positions of the coordinates, and that of the time."""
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
    return places, clock[0]


def misplaced_time(names: Sequence[str] | None, position: int) -> ValueError:
    column = position if names is None else names[position]
    return ValueError(
        f"Column {column!r} of X must be numeric, but holds times. If it is the "
        f"time, pass time={column!r}."
    )

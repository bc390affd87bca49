"""The layout of every `summary`: a title, aligned numbers, and closing lines."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array

_WIDTH = 88


class Summary(str):
    """Text that a notebook or a prompt shows as it would be printed."""

    def __repr__(self) -> str:
        return str(self)


class Row(NamedTuple):
    name: str
    value: Any
    source: str = ""
    """Such as "held" or "estimated"; empty for what follows from other rows."""
    meaning: str = ""


Line = str | Row


def lay_out(lines: Iterable[Line]) -> Summary:
    """Align all rows in common columns, and wrap the sentences."""
    lines = [
        line._replace(value=number(line.value)) if isinstance(line, Row) else line
        for line in lines
    ]
    rows = [line for line in lines if isinstance(line, Row)]
    name, value, source = (
        max((len(row[column]) for row in rows), default=0) for column in range(3)
    )

    def text_of(line: Line) -> str:
        if isinstance(line, Row):
            start = f"  {line.name:{name}}  {line.value:>{value}}"
            return f"{start}  {line.source:{source}}  {line.meaning}".rstrip()
        if line.startswith(" "):  # Part of a table.
            return line
        return textwrap.fill(line, _WIDTH, subsequent_indent="  ")

    return Summary("\n".join(map(text_of, lines)))


def table(rows: Sequence[str], columns: Sequence[str], values: Array) -> list[str]:
    """A matrix under the names of its columns."""
    cells = [list(columns), *([number(x) for x in row] for row in values)]
    widths = [max(map(len, column)) + 2 for column in zip(*cells, strict=True)]
    return [
        f"  {name:{max(map(len, rows))}}" + "".join(map(str.rjust, row, widths))
        for name, row in zip(["", *rows], cells, strict=True)
    ]


def number(value: Any) -> str:
    """Four digits, without an exponent for sizes such as a range in metres."""
    if isinstance(value, str):
        return value
    if np.ndim(value):
        return f"({', '.join(map(number, value))})"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value + 0.0:.4g}"


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def source_of(given: Any) -> str:
    return "estimated" if given is None else "held"


def likelihood_line(value: float, aic: float | None, kind: str = "") -> str:
    name = f"{kind} log-likelihood".strip().capitalize()
    if math.isnan(value):
        return f"{name} and AIC not computed"
    return f"{name} {value:.2f}" + ("" if aic is None else f", AIC {aic:.2f}")


def search_line(method: str, converged: bool, n_iter: int = 0) -> str:
    outcome = "converged" if converged else "NOT converged"
    steps = f" after {counted(n_iter, 'iteration')}" if n_iter else ""
    return f"Fitted by {method}; {outcome}{steps}"

"""Reading the files that ship with the package."""

from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np

from .._core.types import Array


def read_text(name: str) -> str:
    return (resources.files(__package__) / "data" / name).read_text(encoding="utf-8")


def read_columns(name: str) -> dict[str, Array]:
    """A numeric CSV file by column, with NaN for blanks."""
    header, *lines = read_text(name).splitlines()
    return dict(
        zip(header.split(","), np.genfromtxt(lines, delimiter=",").T, strict=True)
    )


def as_table(columns: dict[str, Array], names: Sequence[str], as_frame: bool) -> Any:
    if not as_frame:
        return np.column_stack([columns[name] for name in names])
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("as_frame=True needs pandas: pip install pandas") from error
    return pd.DataFrame({name: columns[name] for name in names})

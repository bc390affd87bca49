"""Reading the files that ship with the package."""

from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._typing import Array
from .._validation import check_option


def read_text(name: str) -> str:
    return (resources.files(__package__) / "data" / name).read_text(encoding="utf-8")


def read_columns(name: str) -> dict[str, Array]:
    """A CSV file by column, with NaN for blanks and for text."""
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


def select(
    columns: dict[str, Array],
    target: str,
    argument: str,
    others: str | Sequence[str],
    as_frame: bool,
) -> Bunch:
    """The two leading coordinates and some `others` as data, and one as the target."""
    x, y, *measured = columns
    check_option("target", target, measured)
    features = [x, y, *([others] if isinstance(others, str) else others)]
    for name in features[2:]:
        check_option(argument, name, [other for other in measured if other != target])
    frame = as_table(columns, list(columns), as_frame) if as_frame else None
    return Bunch(
        data=as_table(columns, features, as_frame),
        target=columns[target] if frame is None else frame[target],
        frame=frame,
        feature_names=features,
        target_names=[target],
    )

"""The strengths of carbon fibres."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ._bundled import as_table, read_columns, read_text


def load_carbon_fibres(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the strengths of 132 carbon fibres of two lengths, as strength and stress.

    Parameters
    ----------
    return_X_y : bool, default=False
        Whether to return only ``(data, target)``.
    as_frame : bool, default=False
        Whether to return pandas objects instead of arrays.

    Returns
    -------
    fibres : Bunch or tuple
        `data` has shape (132, 1), in GPa. `target` is ``"strength"`` for the 69 fibres
        of 20 mm and ``"stress"`` for the 63 of 10 mm, and `strength` and `stress` are
        those two samples. `frame` has every column, with ``as_frame=True``.
        `feature_names`, `target_names` and `DESCR`, which gives the source, complete
        it.

    Examples
    --------
    >>> from skspatial_models.datasets import load_carbon_fibres
    >>> fibres = load_carbon_fibres()
    >>> fibres.data.shape, len(fibres.strength), len(fibres.stress)
    ((132, 1), 69, 63)
    """
    columns: dict[str, Any] = read_columns("carbon_fibres.csv")
    long, values = columns["gauge_mm"] == 20, columns["strength_gpa"]
    columns["role"] = np.where(long, "strength", "stress")
    frame = as_table(columns, list(columns), as_frame) if as_frame else None
    data = as_table(columns, ["strength_gpa"], as_frame)
    target = columns["role"] if frame is None else frame["role"]
    if return_X_y:
        return data, target
    return Bunch(
        data=data,
        target=target,
        strength=values[long],
        stress=values[~long],
        frame=frame,
        feature_names=["strength_gpa"],
        target_names=["role"],
        DESCR=read_text("carbon_fibres.txt"),
    )

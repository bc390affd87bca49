"""How the state of an estimator saved in each older format becomes the next format's.

Records that it holds have been restored with the fields that they had then.
"""

from typing import Any

import numpy as np

from ._base.estimator import MIGRATIONS, Estimator
from .kriging import KrigingRegressor


def register() -> None:
    MIGRATIONS.update({2: _from_format_2, 3: _from_format_3})


def _from_format_2(estimator: Estimator, state: dict[str, Any]) -> None:
    """Format 3 added regression kriging, and so the baseline of `Inputs`."""
    if isinstance(estimator, KrigingRegressor):
        state["trend_cv"] = None
        if "_model" in state:
            state["trend_estimator_"] = None
    for name in ("survey", "solved"):
        if rows := getattr(state.get("_model"), name, None):
            vars(rows.inputs)["baseline"] = np.zeros(len(rows))


def _from_format_3(estimator: Estimator, state: dict[str, Any]) -> None:
    if "_layout" in state:
        state["_roles"] = state.pop("_layout")
    if hasattr(model := state.get("_model"), "survey"):
        vars(model)["training"] = vars(model).pop("survey")

"""Kriging of one variable at scattered sites."""

import importlib
from typing import Any

from ._estimator import KrigingRegressor

__all__ = ["CoKrigingRegressor", "KrigingRegressor"]


def __getattr__(name: str) -> Any:
    # Released programs import co-kriging from here, though it is built on this package.
    if name == "CoKrigingRegressor":
        return importlib.import_module("..cokriging", __name__).CoKrigingRegressor
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

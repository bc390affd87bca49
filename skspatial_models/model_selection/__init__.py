"""Judging models: cross-validated errors, and the study of lag counts."""

from ._cvmspe import cvmspe, cvrmspe
from ._lag_count import lag_count_study

__all__ = ["cvmspe", "cvrmspe", "lag_count_study"]

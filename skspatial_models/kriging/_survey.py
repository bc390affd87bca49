"""Where estimators saved in format 1 look for their training rows."""

from .._core.survey import Survey

__all__ = ["Survey"]

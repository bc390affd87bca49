"""Co-kriging: the kriging solvers, with several variables stacked as one."""

from ._estimator import CoKrigingRegressor

__all__ = ["CoKrigingRegressor"]

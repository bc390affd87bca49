"""Classes, from kriged indicators."""

from ._estimator import KrigingClassifier

__all__ = ["KrigingClassifier"]

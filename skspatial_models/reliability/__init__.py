"""Stress-strength reliability under Gompertz laws."""

from ._estimator import GompertzStressStrength

__all__ = ["GompertzStressStrength"]

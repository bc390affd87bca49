"""Multicomponent stress-strength reliability under Gompertz distributions."""

from ._estimator import GompertzStressStrength

__all__ = ["GompertzStressStrength"]

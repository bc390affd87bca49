"""Multicomponent stress-strength reliability under Gompertz distributions."""

from ._estimator import GompertzStressStrength
from ._system import system_reliability

__all__ = ["GompertzStressStrength", "system_reliability"]

"""Checks and warnings for degenerate data: no variation, or no spatial correlation."""

import math

import numpy as np

from .._typing import Array
from .._validation import warn
from ..exceptions import DegenerateDataWarning, NoStructureWarning


def leaves_no_variation(residuals: Array, values: Array) -> bool:
    """Whether the residuals are only the rounding error of the values."""
    return bool(np.sqrt(np.mean(residuals**2)) <= 1e-13 * np.abs(values).max())


def point_mass_log_likelihood(residuals: Array, values: Array) -> float:
    """The log-likelihood under zero variance: +∞ if the trend is exact, else −∞."""
    return math.inf if leaves_no_variation(residuals, values) else -math.inf


def warn_of_no_variation(values: Array, label: str = "y") -> None:
    what = "constant" if values.min() == values.max() else "exactly equal to its trend"
    warn(
        f"{label} is {what}, so any variance that was to be estimated is zero.",
        DegenerateDataWarning,
    )


def warn_of_no_structure() -> None:
    warn(
        "The data show no clear spatial structure beyond the trend: the fit is "
        "pure nugget, or little better.",
        NoStructureWarning,
    )

"""Warnings about the ranks: heavy ties, and a nugget too small for a smooth link."""

import numpy as np

from .._validation import warn
from ..exceptions import DegenerateDataWarning, MisspecificationWarning
from ._likelihood import PairwiseLikelihood
from ._settings import Settings

_MAX_TIED_SHARE = 0.5


def check_ranks(likelihood: PairwiseLikelihood, settings: Settings) -> None:
    levels, censoring = likelihood.levels, likelihood.censoring
    exact = levels if censoring is None else levels[~censoring.rows]
    tied = np.unique(exact, return_counts=True)[1].max(initial=0) / len(levels)
    if _MAX_TIED_SHARE < tied < 1:
        warn(
            f"{tied:.0%} of the rows share one value. Their average rank makes the "
            "range too long, and pulls predicted means towards that value.",
            DegenerateDataWarning,
        )
    least = settings.min_nugget(len(levels))
    too_small = settings.nugget is not None and settings.nugget < least / 4
    if too_small and settings.predictor == "joint" and tied < 1:
        warn(
            "Ranks are too rough for a smooth covariance with so small a nugget: the "
            "map will overshoot, and leave-one-out errors will be far above the "
            f"deviations. Leave the nugget out, or give {least:.2g}.",
            MisspecificationWarning,
        )

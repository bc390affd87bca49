"""The arguments of `Variogram` that shape its fit, checked against each other."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .. import _validation as checks
from .._fitting.parameter_space import free_parameters
from .._typing import Array
from ..covariance import Covariance, Exponential, Matern, Spherical
from ..covariance._families import as_covariance
from ._empirical import ESTIMATORS
from ._lags import DEFAULT_TOLERANCE
from ._least_squares import WEIGHTS

_CANDIDATES = (Exponential(), Spherical(), Matern(1.5), Matern(2.5))


@dataclass(frozen=True, eq=False)
class Settings:
    estimator: str
    covariance: Any
    nugget: float | None
    weights: str
    direction: Any
    tolerance: float
    anisotropy: bool
    trend: str

    @classmethod
    def read(cls, params: dict[str, Any]) -> "Settings":
        return cls(*(params[field.name] for field in fields(cls)))

    def azimuths(self) -> Array:
        checks.check_number("tolerance", self.tolerance, above=0, at_most=90)
        if self.direction is None:
            if self.tolerance != DEFAULT_TOLERANCE:
                raise checks.no_effect("tolerance", "without a direction")
            return np.empty(0)
        given = np.ravel(self.direction).tolist() or [None]
        return np.array([checks.check_number("direction", d) for d in given])

    def models(self, is_cross: bool) -> Sequence[Covariance]:
        """The families to choose from; none if no model is to be fitted."""
        n_directions = len(np.unique(self.azimuths() % 180))
        checks.check_option("estimator", self.estimator, ESTIMATORS)
        checks.check_option("weights", self.weights, WEIGHTS)
        checks.check_optional("nugget", self.nugget, at_least=0)
        if is_cross and self.estimator != "matheron":
            raise ValueError('A cross-semivariogram needs estimator="matheron".')
        if is_cross or self.covariance is None:
            given = {
                "covariance": self.covariance not in ("auto", None),
                "nugget": self.nugget is not None,
                "weights": self.weights != "cressie",
                "anisotropy": self.anisotropy,
            }
            why = "on a cross-semivariogram" if is_cross else "with covariance=None"
            checks.refuse_given(given, f"{why}, since no model is fitted")
            return ()
        if checks.check_flag("anisotropy", self.anisotropy) and n_directions < 3:
            raise ValueError(
                "anisotropy=True needs at least three directions, "
                "such as direction=[0, 45, 90, 135]."
            )
        if self.covariance == "auto":
            return _CANDIDATES
        model = as_covariance(self.covariance)
        model._check_anisotropy(self.anisotropy or None)
        n_unknown = sum(p.name in ("angle", "ratio") for p in free_parameters(model, 0))
        if model._has_anisotropy and n_directions <= n_unknown:
            raise ValueError(
                f"{model!r} is anisotropic, so it needs a direction, "
                "and one more for an angle or a ratio that is left out."
            )
        return [model]

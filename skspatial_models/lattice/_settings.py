"""The arguments of `SARPredictor`, checked alone and against each other."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _validation as checks
from .._inputs.training_data import Screening
from .._typing import Array
from ._operator import Operator, polynomial_of

# The number of leading terms of 1, i, j, ij, i², j² in each trend.
TREND_TERMS = {"constant": 1, "linear": 3, "bilinear": 4, "quadratic": 6}
_METHODS = ("auto", "ml", "cls", "yule_walker")
DEFAULT_ORDER = (1, 1)


@dataclass(frozen=True, eq=False)
class Settings:
    order: tuple[int, int]
    trend: str
    difference: tuple[int, int]
    cell_size: Array | None
    method: str
    ar_coef: Array | None
    sigma2: float | None
    automatic: bool = False
    """Whether the order is chosen from the data. The fit then replaces `order`."""

    @classmethod
    def read(cls, params: dict[str, Any]) -> "Settings":
        trend, method = params["trend"], params["method"]
        checks.check_option("trend", trend, TREND_TERMS)
        checks.check_option("method", method, _METHODS)
        difference = check_two_counts("difference", params["difference"])
        order, ar_coef = params["order"], params["ar_coef"]
        if automatic := isinstance(order, str) and order == "auto":
            fixed = {name: params[name] is not None for name in ("ar_coef", "sigma2")}
            fixed.update(difference=any(difference), method=method != "auto")
            checks.refuse_given(fixed, 'with order="auto"')
        order = DEFAULT_ORDER if automatic else check_two_counts("order", order)
        if ar_coef is not None:
            ar_coef = check_ar_coef(ar_coef)
            own = ar_coef.shape[0] - 1, ar_coef.shape[1] - 1
            if order not in (own, DEFAULT_ORDER):
                raise ValueError(f"order is {order}, but ar_coef has the order {own}.")
            checks.refuse_given({"method": method != "auto"}, "when ar_coef is given")
            order = own
        sides = _check_cell_size(params["cell_size"])
        sigma2 = checks.check_optional("sigma2", params["sigma2"], above=0)
        return cls(order, trend, difference, sides, method, ar_coef, sigma2, automatic)

    @property
    def stencil_shape(self) -> tuple[int, int]:
        return self.order[0] + 1, self.order[1] + 1

    @property
    def blank(self) -> Operator:
        """The starting operator: with the fixed `ar_coef`, or else zeros."""
        ar_coef = np.zeros(self.stencil_shape) if self.ar_coef is None else self.ar_coef
        return Operator(polynomial_of(ar_coef), self.difference)

    @property
    def n_parameters(self) -> int:
        """The number of estimated parameters, not counting the trend."""
        n_lags = math.prod(self.stencil_shape) - 1
        return n_lags * (self.ar_coef is None) + (self.sigma2 is None)

    @property
    def screening(self) -> Screening | None:
        """None if there is nothing to estimate, so no outlier to set aside."""
        if not self.n_parameters:
            return None
        return Screening(copies=False, seeks_remote=self.cell_size is not None)


def check_two_counts(name: str, value: Any, at_least: int = 0) -> tuple[int, int]:
    if isinstance(value, str) or not np.iterable(value) or len(list(value)) != 2:
        raise ValueError(
            f"{name} must be two integers, one for each coordinate; got {value!r}."
        )
    first, second = (checks.check_count(name, count, at_least) for count in value)
    return first, second


def _check_cell_size(value: Any) -> Array | None:
    if value is None:
        return None
    is_sequence = np.iterable(value) and not isinstance(value, str)
    sides = list(value) if is_sequence else [value] * 2
    if len(sides) != 2:
        raise ValueError(f"cell_size must be one number, or two; got {value!r}.")
    return np.array([checks.check_number("cell_size", side, above=0) for side in sides])


def check_ar_coef(value: Any) -> Array:
    try:
        ar_coef = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        ar_coef = np.empty(0)
    shaped = ar_coef.ndim == 2 and ar_coef.size
    if not (shaped and np.isfinite(ar_coef).all() and ar_coef[0, 0] == 0):
        raise ValueError(
            "ar_coef must be a matrix of finite numbers, by lag, with a zero at "
            f"[0, 0]; got {value!r}."
        )
    return ar_coef

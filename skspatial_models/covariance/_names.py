"""An estimator's `covariance` argument: a name or a model."""

from typing import Any

from ._base import Covariance
from ._models import Exponential, Gaussian, Linear, Matern, Power, Spherical, Wave

_BY_NAME = {
    family.__name__.lower(): family()
    for family in (Exponential, Gaussian, Matern, Spherical, Wave, Linear, Power)
}


def as_covariance(argument: Any) -> Covariance:
    if isinstance(argument, Covariance):
        return argument
    if isinstance(argument, str) and argument in _BY_NAME:
        return _BY_NAME[argument]
    raise ValueError(
        "covariance must be a model from skspatial_models.covariance, such as "
        f"Spherical(), or one of the names {list(_BY_NAME)}; got {argument!r}."
    )


def changed_covariance(argument: Any, changes: dict[str, Any]) -> Covariance:
    """The model that nested parameters, as in a grid search, ask for."""
    if argument is None or argument == "auto":
        raise ValueError(
            f"covariance__{next(iter(changes))} needs one covariance family, such as "
            f"covariance='exponential'; got covariance={argument!r}."
        )
    return as_covariance(argument).replace(**changes)

"""What a method supplies, so that `SpatialRegressor` can fit it and predict from it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, Protocol, TypeVar

import numpy as np

from .._distributions.predictive import PredictiveDistribution
from .._distributions.transforms import Transform
from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.training_data import read_noise_table
from .._numerics.parallel import Workers
from .._typing import Array, Indices
from .summary import Line


@dataclass(frozen=True, eq=False)
class FitData:
    """The arguments of `fit` or `condition`, parsed."""

    inputs: Inputs
    y: Array
    roles: ColumnRoles
    noise_variance: Any = None

    @property
    def table(self) -> Array:
        """A column for each variable, with `y` first."""
        return np.column_stack([self.y, self.inputs.secondaries])

    @property
    def noise(self) -> Array:
        return read_noise_table(self.noise_variance, self.table)

    def __getitem__(self, rows: Indices) -> "FitData":
        noise = None if self.noise_variance is None else self.noise[rows]
        if noise is not None and not self.roles.secondaries:
            noise = noise[:, 0]
        return FitData(self.inputs[rows], self.y[rows], self.roles, noise)


@dataclass(frozen=True)
class Screening:
    """What `screening` looks for in the rows, and what it found."""

    copies: Literal["equal", "near"] | None
    """How closely the values of copies agree; None if no row is taken for one."""
    clips: bool = False
    """Whether gross values are clipped for prediction too."""
    seeks_remote: bool = field(default=True, kw_only=True)
    """False for rasters, whose islands are real."""
    n_copies: int = 0
    gross: Sequence[int] = ()
    remote: Sequence[int] = ()


class Predictor(Protocol):
    """A model with all its parameters, conditioned on observations."""

    @property
    def transform(self) -> Transform: ...

    @property
    def jitter(self) -> float: ...

    @property
    def sites(self) -> Array:
        """The coordinates of the observations, in any order, to frame a map."""

    @property
    def observed(self) -> Array:
        """The `y` of the observations, in the user's order."""

    def distribution(
        self, targets: Inputs, workers: Workers, mean_only: bool = False
    ) -> PredictiveDistribution:
        """The distribution of new observations. `mean_only` may skip the variance."""

    def leave_one_out(self, workers: Workers) -> PredictiveDistribution:
        """The distribution of each observation given all the others."""

    def draw(
        self, targets: Inputs, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        """Joint conditional draws, one column for each."""


class ScatteredPredictor:
    """The part of `Predictor` that kriging, co-kriging and the copula share."""

    mean_model: Any
    training: Any
    """The training rows, before any averaging."""
    positions: Indices
    """The index in `training` of each of the user's rows."""

    @property
    def transform(self) -> Transform:
        return self.mean_model.transform

    @property
    def sites(self) -> Array:
        return self.training.inputs.coordinates

    @property
    def observed(self) -> Array:
        return self.training.y[self.positions]


_PredictorT = TypeVar("_PredictorT", bound=Predictor)
_SettingsT = TypeVar("_SettingsT")
ResultT = TypeVar("ResultT", bound="FitResult")


@dataclass(frozen=True, eq=False)
class FitResult(Generic[_PredictorT, _SettingsT]):
    """All fitted state. The public attributes and the summary are read from it."""

    roles: ColumnRoles
    settings: _SettingsT
    predictor: _PredictorT
    log_likelihood: float
    n_parameters: int
    converged: bool
    n_iter: int
    screening: Screening | None = field(default=None, kw_only=True)

    @property
    def aic(self) -> float:
        return 2 * (self.n_parameters - self.log_likelihood)


@dataclass(frozen=True)
class Method(Generic[ResultT]):
    """One function from each of a method's `_settings`, `_fit` and `_summary`."""

    read_settings: Callable[[dict[str, Any]], Any]
    fit_model: Callable[[FitData, Any, Any, Workers], ResultT]
    """Its second and third arguments are the settings and the transform."""
    condition_model: Callable[[ResultT, FitData, Workers], ResultT]
    """Keeps the parameters of a result fixed, and replaces its observations."""
    summary_lines: Callable[[ResultT], Iterable[Line]]

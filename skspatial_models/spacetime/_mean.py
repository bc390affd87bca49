"""The part of the mean that all stations share: a constant, covariates and seasons."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.trend import Trend
from .._typing import Array
from .._validation import warn
from ..exceptions import DegenerateDataWarning
from ._network import Network

# A smoother has this many times the harmonics, and damps the higher ones.
_SMOOTHER_TERMS = 4
_MIN_COVERAGE = 0.1
_CONSTRAINT_WEIGHT = 1e3


@dataclass(frozen=True)
class Season:
    periods: tuple[float, ...]
    n_harmonics: int
    smooth: bool

    @property
    def period(self) -> float | tuple[float, ...] | None:
        """As a user would give it."""
        return self.periods[0] if len(self.periods) == 1 else self.periods or None

    @property
    def _orders(self) -> Array:
        count = self.n_harmonics * (_SMOOTHER_TERMS if self.smooth else 1)
        return np.arange(1.0, count + 1)

    @property
    def n_terms(self) -> int:
        """For a smoother, the approximate effective degrees of freedom."""
        return 2 * self.n_harmonics * len(self.periods)

    def design(self, times: Array) -> Array:
        """For each period, the cosine and the sine of each harmonic."""
        cycles = np.array([times / period % 1 for period in self.periods])
        cycles = cycles.reshape(-1, len(times)).T
        angles = 2 * math.pi * cycles[..., None] * self._orders
        terms = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        return terms.reshape(len(times), -1)

    @property
    def roughness(self) -> Array:
        """A periodic smoothing spline's penalties, which halve the last harmonic."""
        each = self.smooth * (self._orders / (self.n_harmonics + 0.5)) ** 4 / 2
        return np.tile(np.repeat(each, 2), len(self.periods))

    def penalty(self, times: Array) -> Array:
        """Rows that, per observation, smooth the season and zero unidentified terms.

        Evenly spread times would give each term a variance of a half.
        """
        ridge = np.diag(np.sqrt(self.roughness))
        if not self.periods:
            return ridge
        gram = np.cov(self.design(times), rowvar=False, bias=True) + ridge**2
        variances, directions = np.linalg.eigh(gram)
        unidentified = directions.T[variances < _MIN_COVERAGE / 2]
        if n_dropped := len(unidentified):
            warn(
                f"The times cover too little of the season for {n_dropped} of its "
                f"{len(gram)} terms, which were dropped. Lower n_harmonics, or check "
                "seasonal_period: dates are counted in days.",
                DegenerateDataWarning,
            )
        return np.vstack([ridge, _CONSTRAINT_WEIGHT * unidentified])


@dataclass(frozen=True, eq=False)
class Mean:
    trend: Trend
    season: Season
    penalty: Array
    coef: Array

    @classmethod
    def learn(cls, inputs: Inputs, roles: ColumnRoles, season: Season) -> "Mean":
        penalty = season.penalty(inputs.times)
        return cls(Trend.learn(inputs, roles, 0), season, penalty, np.empty(0))

    def design(self, inputs: Inputs) -> Array:
        return np.hstack([self.trend.design(inputs), self.season.design(inputs.times)])

    def __call__(self, inputs: Inputs) -> Array:
        return np.einsum("np,p->n", self.design(inputs), self.coef)

    def fitted(self, design: Array, latent: Array, network: Network | None) -> "Mean":
        """Fit by least squares; given a network, with random station effects.

        Station means are then mostly removed, so that a station's level is not mistaken
        for a season, while a covariate such as height stays identifiable.
        """
        centre = float(np.median(latent))
        table = np.column_stack([design, latent - centre])
        if network is not None:
            share = 1 - 1 / np.sqrt(1 + network.counts)
            for column in table.T:
                column -= (share * network.station_means(column))[network.station]
        ridge = np.pad(self.penalty, [(0, 0), (int(self.trend.kept.sum()), 1)])
        table = np.vstack([table, math.sqrt(len(latent)) * ridge])
        coef = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=1e-9)[0]
        coef[0] += centre
        return replace(self, coef=coef)

    def raised_by(self, shift: Array) -> "Mean":
        """`shift` is added to the leading coefficients."""
        return replace(
            self, coef=self.coef + np.pad(shift, (0, len(self.coef) - len(shift)))
        )

    def user_coef(self, origin: Array) -> tuple[Array, Array]:
        """The coefficients of the constant and the covariates, and of the seasons."""
        count, periods = int(self.trend.kept.sum()), len(self.season.periods)
        seasonal = self.coef[count:].reshape(periods, len(self.season._orders), 2)
        return self.trend.in_user_units(self.coef[:count], origin), seasonal

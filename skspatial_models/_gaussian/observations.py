"""The rows that the solvers take: targets, and observations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .._numerics.linalg import add_to_diagonal
from .._numerics.sites import Sites
from .._typing import Array, Indices
from ..covariance._kernel import AnyKernel, Changes, Parameter

# How much of a large matrix, or of a stack of small ones, is built at one time, so that
# a kernel's temporaries stay in cache.
_BAND_FLOATS = 2**16
_STACK_FLOATS = 2**17


@dataclass(frozen=True, eq=False)
class Targets(Sites):
    design: Array
    """The trend terms, in a last axis."""


@dataclass(frozen=True, eq=False)
class Observations(Targets):
    values: Array
    noise: Array
    """Known error variances, on top of the nugget."""

    @staticmethod
    def plain(sites: Sites, values: Array) -> "Observations":
        """With no trend and no known errors."""
        no_terms, no_noise = np.empty((len(sites), 0)), np.zeros(len(sites))
        return Observations(sites.points, sites.sample, no_terms, values, no_noise)

    def by_variable(self, n_variables: int) -> list[Indices]:
        variable = self.sample % n_variables
        return [np.flatnonzero(variable == number) for number in range(n_variables)]


def bands(n_rows: int) -> list[slice]:
    """Runs of rows that, with the columns up to their end, cover a lower triangle."""
    height = max(32, _BAND_FLOATS // n_rows)
    return [slice(top, min(top + height, n_rows)) for top in range(0, n_rows, height)]


def lower_covariance(
    kernel: AnyKernel, sites: Sites, noise: Array | float = 0.0
) -> Array:
    """The covariance matrix of all sites; only its lower triangle is complete."""
    matrix = np.zeros((len(sites), len(sites)))
    for band in bands(len(sites)):
        matrix[band, : band.stop] = kernel(sites[band], sites[: band.stop])
    add_to_diagonal(matrix, noise)
    return matrix


def sparse_rows(entries: Array, index: Indices, n_columns: int) -> csr_array:
    """A matrix with each row's entries in the columns of `index`, but for -1."""
    real = index >= 0
    starts = np.append(0, np.cumsum(real.sum(axis=1)))
    shape = len(index), n_columns
    return csr_array((entries[real], index[real], starts), shape=shape)


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """A stack of small sets of rows, padded with -1 to one size.

    Padding gets no covariance with anything and no value, so it changes no result.
    """

    index: Indices
    members: Observations

    @classmethod
    def of(cls, data: Observations, index: Indices) -> "Neighbourhoods":
        members = data.take(index)
        members.design[index < 0] = 0.0
        members.values[index < 0] = 0.0
        return cls(index, members)

    def covariance(self, kernel: AnyKernel) -> Array:
        return self._built(kernel, None)

    def covariance_and_changes(self, kernel: AnyKernel) -> tuple[Array, Changes]:
        """The vectors that are changed must be zero on the padding."""
        runs: list[tuple[slice, Changes]] = []

        def changes(parameters: Sequence[Parameter], vectors: Array) -> Array:
            products = [own(parameters, vectors[run]) for run, own in runs]
            return np.concatenate(products) * (self.index >= 0)[:, None]

        return self._built(kernel, runs), changes

    def _built(
        self, kernel: AnyKernel, runs: list[tuple[slice, Changes]] | None
    ) -> Array:
        n_sets, size = self.index.shape
        matrix, step = np.empty((n_sets, size, size)), 1 + _STACK_FLOATS // size**2
        for run in (slice(top, top + step) for top in range(0, n_sets, step)):
            matrix[run], changes = kernel.among(self.members[run])
            if runs is not None:
                runs.append((run, changes))
        which, slot = np.nonzero(self.index < 0)
        matrix[which, slot, :] = matrix[which, :, slot] = 0.0
        add_to_diagonal(matrix, np.where(self.index < 0, 1.0, self.members.noise))
        return matrix

    def cross_covariance(self, kernel: AnyKernel, targets: Sites) -> Array:
        return kernel(targets, self.members) * (self.index >= 0)[:, None, :]

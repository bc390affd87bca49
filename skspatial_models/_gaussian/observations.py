"""Targets, observations and stacked neighbourhoods, and their covariance matrices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .._numerics.linalg import add_to_diagonal, empty_stack
from .._numerics.sites import Sites
from .._typing import Array, Indices
from ..covariance._kernel import AnyKernel, DerivativeProducts, Parameter

# How much of a large matrix, or of a stack of small ones, is built at one time, so that
# a kernel's temporaries stay in cache.
_BAND_FLOATS = 2**16
_STACK_FLOATS = 2**17
_Runs = list[tuple[slice, DerivativeProducts]]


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
    """Row slices for building a lower triangle as ``[band, :band.stop]`` blocks."""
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
    """A sparse matrix with `entries` in the columns `index`, skipping those of -1."""
    real = index >= 0
    starts = np.append(0, np.cumsum(real.sum(axis=1)))
    shape = len(index), n_columns
    return csr_array((entries[real], index[real], starts), shape=shape)


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """A stack of small sets of rows, padded with -1 to one size.

    Padding has zero values and no covariance with anything, so it changes no result.
    """

    index: Indices
    members: Observations

    @classmethod
    def of(cls, data: Observations, index: Indices) -> "Neighbourhoods":
        members = data.take(index)
        members.design[index < 0] = 0.0
        members.values[index < 0] = 0.0
        return cls(index, members)

    def covariance(self, kernel: AnyKernel, runs: _Runs | None = None) -> Array:
        """Each set's matrix. `runs`, if given, collects the derivatives by batch."""
        n_sets, size = self.index.shape
        matrix, step = empty_stack(n_sets, size), 1 + _STACK_FLOATS // size**2
        for run in (slice(top, top + step) for top in range(0, n_sets, step)):
            matrix[run], products = kernel.within_sets(self.members[run])
            if runs is not None:
                runs.append((run, products))
        which, slot = np.nonzero(self.index < 0)
        matrix[which, slot, :] = matrix[which, :, slot] = 0.0
        add_to_diagonal(matrix, np.where(self.index < 0, 1.0, self.members.noise))
        return matrix

    def with_derivatives(self, kernel: AnyKernel) -> tuple[Array, DerivativeProducts]:
        """`covariance`, and D v for vectors v that are zero on the padding."""
        runs: _Runs = []

        def products(parameters: Sequence[Parameter], vectors: Array) -> Array:
            parts = [multiply(parameters, vectors[run]) for run, multiply in runs]
            return np.concatenate(parts) * (self.index >= 0)[:, None]

        return self.covariance(kernel, runs), products

    def cross_covariance(self, kernel: AnyKernel, targets: Sites) -> Array:
        cross = kernel(targets, self.members)
        which, slot = np.nonzero(self.index < 0)
        cross[which, :, slot] = 0.0
        return cross

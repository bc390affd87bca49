"""The rows of a Gaussian process, and the covariance matrices between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np
from scipy.sparse import csr_array

from .._numerics.blas import blas_threads_for
from .._numerics.linalg import add_to_diagonal, empty_stack
from .._typing import Array, Indices, Mask
from ..covariance import _kernel
from ..covariance._support import Support

# How much of a large matrix, or of a stack of small ones, is built at one time, so that
# a kernel's temporaries stay in cache.
_BAND_FLOATS = 2**16
_STACK_FLOATS = 2**18

Parameters = Sequence[_kernel.Parameter]
DerivativeProducts = Callable[[Parameters, Array], Array]
"""D v for each derivative matrix D and each set's vector v: ``(b, parameters, n)``."""


@dataclass(frozen=True, eq=False)
class Targets(Support):
    design: Array  # The trend terms, in a last axis.


@dataclass(frozen=True, eq=False)
class Observations(Targets):
    """A row's error variance is ``noise + nugget * nugget_scale``."""

    values: Array
    """With a last axis of columns, they share one system, each with its own trend. The
    kernel is then the sum of their covariances, which are taken as proportional."""
    noise: Array
    prior_precision: tuple[float, ...] = ()
    """Of a normal prior around zero on each trend term. Zero, or none, is flat."""

    @staticmethod
    def of(rows: Support, values: Array, noise: Array | None = None) -> "Observations":
        """With the trend terms of `rows`, if they have any."""
        fields: dict[str, Any] = {"design": np.empty((len(rows), 0))} | vars(rows)
        noise = np.zeros(len(rows)) if noise is None else noise
        return Observations(**fields, values=values, noise=noise)

    @property
    def is_shrunk(self) -> Mask:
        """For each trend term."""
        return np.array(self.prior_precision or [0] * self.design.shape[-1]) > 0

    @property
    def prior_rows(self) -> Array:
        """The prior as further rows of a whitened design, whose values are zero."""
        roots = np.sqrt(self.prior_precision or np.zeros(self.design.shape[-1]))
        return np.diag(roots)[roots > 0]

    def by_variable(self, n_variables: int) -> list[Indices]:
        if self.variable is None:
            return [np.arange(len(self))]
        return [np.flatnonzero(self.variable == v) for v in range(n_variables)]


@dataclass(frozen=True, eq=False)
class RowCovariance(Generic[_kernel.KernelT]):
    """The field averaged over each row's nodes, plus the nugget within one sample."""

    kernel: _kernel.KernelT
    jitter: float = 0.0
    """A further nugget, relative to the sill, that keeps matrices invertible."""

    def __call__(self, a: Support, b: Support) -> Array:
        """Between ``(..., n)`` and ``(..., m)`` rows, without their known noise."""
        matrix = _node_means(self.kernel(a.at_nodes(), b.at_nodes()), a, b)
        # New targets are numbered after the data, and share no sample with them.
        if not matrix.size or a.sample.min() > b.sample.max():
            return matrix
        same, nugget = _same_sample(a, b), self.kernel.uncorrelated
        if a.variable is None or b.variable is None:
            white = nugget * _nugget_scale(a, b) + self._floor
            return np.add(matrix, white, out=matrix, where=same)
        pairs = np.unravel_index(np.flatnonzero(same), matrix.shape)
        first = np.broadcast_to(a.variable[..., None], matrix.shape)[pairs]
        second = np.broadcast_to(b.variable[..., None, :], matrix.shape)[pairs]
        scale = np.broadcast_to(_nugget_scale(a, b), matrix.shape)[pairs]
        floor = np.diag(self._floor)[first, second]
        matrix[pairs] += scale * nugget[first, second] + floor
        return matrix

    @property
    def _floor(self) -> Any:
        sill = self.kernel.sill
        return self.jitter * sill + _kernel.NO_VARIANCE * (sill == 0)

    def white_noise(self, rows: Support) -> Any:
        """What each row of a single variable adds to the field's variance."""
        scale = 1.0 if rows.nugget_scale is None else rows.nugget_scale
        return self.kernel.uncorrelated * scale + self._floor

    def lower(self, rows: Support, noise: Array | float = 0.0) -> Array:
        """The matrix of all the rows; only its lower triangle is complete."""
        matrix = np.zeros((len(rows), len(rows)))
        with blas_threads_for():  # NumPy's would still spin while SciPy's factorise.
            for band in bands(rows):
                matrix[band, : band.stop] = self(rows[band], rows[: band.stop])
        add_to_diagonal(matrix, noise)
        return matrix

    def derivatives(
        self, a: Support, b: Support, parameters: Parameters
    ) -> _kernel.Derivatives:
        nodes = a.at_nodes(), b.at_nodes()
        shared = same = _same_sample(*nodes)
        if np.ndim(scale := _nugget_scale(*nodes)):
            shared = same * scale
        found = self.kernel.derivatives(*nodes, parameters, shared)
        if not isinstance(found, _kernel.DenseDerivatives):
            assert a.nodes is b.nodes is None, "Several variables are fitted at points."
            return found
        for parameter, matrix in zip(parameters, found.matrices, strict=True):
            if self.kernel.scales_jitter(parameter):
                np.multiply(matrix, 1 + self.jitter, out=matrix, where=same)
        return _kernel.DenseDerivatives([_node_means(m, a, b) for m in found.matrices])

    def within_sets(self, sets: Support) -> tuple[Array, DerivativeProducts]:
        """Covariances within each set of distinct rows, and their derivatives."""
        is_small = sets.sample.shape[1] <= _kernel.LARGEST_PACKED_SET
        if is_small and sets.nodes is None and isinstance(self.kernel, _kernel.Kernel):
            return self._packed(self.kernel, sets)

        def products_with(parameters: Parameters, vectors: Array) -> Array:
            products = self.derivatives(sets, sets, parameters).times(vectors[:, None])
            return np.swapaxes(products[:, :, 0], 0, 1)

        return self(sets, sets), products_with

    def _packed(
        self, kernel: _kernel.Kernel, sets: Support
    ) -> tuple[Array, DerivativeProducts]:
        """As `within_sets`, evaluating only one triangle of each matrix."""
        size, structures = sets.sample.shape[1], kernel.model.structures
        pairs = [_kernel.Within(part._standardise(sets.points)) for part in structures]
        parts = list(map(_kernel.StructureValues, structures, pairs))
        packed = parts[0].covariance()
        for part in parts[1:]:
            packed += part.covariance()
        if kernel.level:
            packed += kernel.level
        matrices = _kernel.unpacked(packed, size)
        add_to_diagonal(matrices, self.white_noise(sets))

        def products_with(parameters: Parameters, vectors: Array) -> Array:
            products, column_major = [], np.asfortranarray(vectors)
            for number, members in _kernel.by_structure(parameters):
                found = parts[number].derivatives(members)
                for parameter, entries in zip(members, found, strict=True):
                    if kernel.scales_jitter(parameter):
                        entries[-1] *= 1 + self.jitter
                    slopes = _kernel.unpacked(entries, size)
                    products.append(np.einsum("bij,bj->bi", slopes, column_major))
            if _kernel.NUGGET in parameters:
                scale = 1.0 if sets.nugget_scale is None else sets.nugget_scale
                products.append(kernel.nugget * scale * vectors)
            return np.stack(products, axis=1)

        return matrices, products_with


def _same_sample(a: Support, b: Support) -> Mask:
    return a.sample[..., :, None] == b.sample[..., None, :]


def _nugget_scale(a: Support, b: Support) -> Any:
    """The geometric mean of each pair's, which broadcasts to their matrix."""
    first = 1.0 if a.nugget_scale is None else a.nugget_scale[..., :, None]
    second = 1.0 if b.nugget_scale is None else b.nugget_scale[..., None, :]
    return (first * second) ** 0.5


def _node_means(matrix: Array, a: Support, b: Support) -> Array:
    """From a matrix between the nodes to one between the rows."""
    if b.weights is not None:
        by_row = matrix.reshape(*matrix.shape[:-1], *b.weights.shape[-2:])
        matrix = np.einsum("...imk,...mk->...im", by_row, b.weights)
    if a.weights is not None:
        by_row = matrix.reshape(*matrix.shape[:-2], *a.weights.shape[-2:], -1)
        matrix = np.einsum("...nkj,...nk->...nj", by_row, a.weights)
    return matrix


def bands(rows: Support, at_least: int = 0) -> list[slice]:
    """Row slices for building a lower triangle as ``[band, :band.stop]`` blocks."""
    count = len(rows)
    height = max(1, max(32, at_least, _BAND_FLOATS // count) // rows.n_nodes**2)
    return [slice(top, min(top + height, count)) for top in range(0, count, height)]


def sparse_rows(entries: Array, index: Indices, n_columns: int) -> csr_array:
    """A sparse matrix with `entries` in the columns `index`, skipping those of -1."""
    real = index >= 0
    starts = np.append(0, np.cumsum(real.sum(axis=1)))
    shape = len(index), n_columns
    return csr_array((entries[real], index[real], starts), shape=shape)


class Neighbourhoods:
    """A stack of small sets of rows, padded with -1 to one size.

    Padding has zero values and no covariance with anything, so it changes no result.
    """

    def __init__(
        self, covariance: RowCovariance, data: Observations, index: Indices
    ) -> None:
        self._covariance, self._is_padding = covariance, index < 0
        self.members = data.take(index)
        self.members.design[self._is_padding] = 0.0
        self.members.values[self._is_padding] = 0.0
        self._runs: list[tuple[slice, DerivativeProducts]] = []

    def matrices(self, for_derivatives: bool = False) -> Array:
        """With `for_derivatives`, what `derivative_products` needs is kept."""
        n_sets, size = self._is_padding.shape
        stack = empty_stack(n_sets, size)
        step = 1 + _STACK_FLOATS // (size * self.members.n_nodes) ** 2
        for run in (slice(top, top + step) for top in range(0, n_sets, step)):
            stack[run], products = self._covariance.within_sets(self.members[run])
            if for_derivatives:
                self._runs.append((run, products))
        which, slot = np.nonzero(self._is_padding)
        stack[which, slot, :] = stack[which, :, slot] = 0.0
        add_to_diagonal(stack, np.where(self._is_padding, 1.0, self.members.noise))
        return stack

    def derivative_products(self, parameters: Parameters, vectors: Array) -> Array:
        """D v, for vectors v that are zero on the padding."""
        parts = [multiply(parameters, vectors[run]) for run, multiply in self._runs]
        return np.concatenate(parts) * ~self._is_padding[:, None]

    def cross_covariance(self, targets: Support) -> Array:
        cross = self._covariance(targets, self.members)
        which, slot = np.nonzero(self._is_padding)
        cross[which, :, slot] = 0.0
        return cross

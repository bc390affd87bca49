"""Conditional least squares and Yule-Walker estimates, which need no gap filling.

A cell's stencil is the cell and its lags. It is complete if all were observed.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array, Mask
from ._operator import convolve, differenced

_BAND_FLOATS = 2**18
_MAX_ALTERNATIONS = 2000


def solve_normal_equations(gram: Array, right: Array) -> Array:
    """Solve with equilibration, giving no weight to zero or redundant terms."""
    scale = np.sqrt(np.maximum(np.diag(gram), 0.0))
    scale[scale <= 1e-10 * scale.max(initial=0.0)] = np.inf
    scaled = gram / np.outer(scale, scale)
    return np.linalg.lstsq(scaled, right / scale, rcond=1e-13)[0] / scale


def available_differences(
    layers: Array, observed: Mask, difference: tuple[int, int]
) -> tuple[Array, Mask]:
    known = ~np.isnan(differenced(np.where(observed, 0.0, np.nan), difference))
    return differenced(layers, difference), known


@dataclass(frozen=True, eq=False)
class Regression:
    """The regression of each cell on its lags, as precomputed cross-products."""

    products: Array
    """Indexed [lag, layer, lag, layer]. Layer 0 is `y`, and the rest trend terms."""
    shape: tuple[int, int]
    count: int

    @classmethod
    def of(
        cls, layers: Array, known: Mask, shape: tuple[int, int], with_edges: bool
    ) -> "Regression":
        """`with_edges` includes cells with lags outside the lattice, taken as zero."""
        complete = convolve(np.ones(shape), 1.0 - known) == 0
        down, across = np.subtract(shape, 1)
        if not with_edges:
            complete[:down] = complete[:, :across] = False
        padded = np.pad(layers, [(0, 0), (down, 0), (across, 0)])
        (height, width), size = known.shape, len(layers) * shape[0] * shape[1]
        products, band = np.zeros((size, size)), max(1, _BAND_FLOATS // (size * width))
        for top in range(0, height, band):
            used = complete[top : top + band].astype(float)
            lagged = np.empty((*shape, len(layers), *used.shape))
            for i, j in np.ndindex(shape):
                source = padded[:, top + down - i :, across - j :]
                np.multiply(source[:, : len(used), :width], used, out=lagged[i, j])
            flat = lagged.reshape(size, -1)
            products += flat @ flat.T
        by_lag = products.reshape((size // len(layers), len(layers)) * 2)
        return cls(by_lag, shape, int(complete.sum()))

    def layer_weights(self, polynomial: Array) -> Array:
        """The weights of the layers in the residual from the best trend."""
        gram = np.einsum("i,iajb,j->ab", polynomial, self.products, polynomial)
        return np.append(1.0, -solve_normal_equations(gram[1:, 1:], gram[1:, 0]))

    def variance(self, polynomial: Array) -> float:
        """The mean squared innovation, floored at its rounding error."""
        weights = np.outer(polynomial, self.layer_weights(polynomial.ravel()))
        squares = np.einsum("ia,iajb,jb", weights, self.products, weights)
        return float(max(squares, 1e-15 * self.products[0, 0, 0, 0])) / self.count

    def least_squares(self) -> tuple[Array, bool, int]:
        """Alternate between α and the trend. Return polynomial, converged, n_iter."""
        n_lags, n_layers = self.products.shape[:2]
        polynomial, weights = np.eye(n_lags)[0], np.eye(n_layers)[0]
        for n_iter in range(1, _MAX_ALTERNATIONS + 1):
            gram = np.einsum("a,iajb,b->ij", weights, self.products, weights)
            change = solve_normal_equations(gram[1:, 1:], gram[1:] @ polynomial)
            polynomial[1:] -= change
            gain = change @ gram[1:, 1:] @ change
            squares = max(polynomial @ gram @ polynomial, 1e-14 * gram[0, 0])
            if n_iter > 1 and gain <= 1e-14 * squares:
                break
            weights = self.layer_weights(polynomial)
        converged = self.count * gain <= 0.01 * squares
        return polynomial.reshape(self.shape), bool(converged), n_iter


def yule_walker(residuals: Array, known: Mask, shape: tuple[int, int]) -> Array:
    """Solve the Yule-Walker equations, with autocovariances C(h) = C(0) − γ(h).

    With gaps, mean products would use different cells at each lag, and on a smooth
    field that sampling noise swamps the differences between lags.
    """
    values, (height, width) = np.where(known, residuals, np.nan), known.shape
    table = np.zeros((2 * shape[0] - 1, 2 * shape[1] - 1))
    variance = np.nanmean(values**2)
    for down in range(shape[0]):
        for across in range(1 - shape[1], shape[1]):
            later = values[down:, max(across, 0) : width + min(across, 0)]
            earlier = values[: height - down, max(-across, 0) : width - max(across, 0)]
            semivariance = np.nanmean((later - earlier) ** 2) / 2
            table[down, across] = table[-down, -across] = variance - semivariance
    lags = np.indices(shape).reshape(2, -1)
    gram = table[tuple(lags[:, :, None] - lags[:, None])]
    alpha = solve_normal_equations(gram[1:, 1:], gram[1:, 0])
    return np.append(1.0, -alpha).reshape(shape)

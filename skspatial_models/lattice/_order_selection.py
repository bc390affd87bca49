"""Fitting the four corners, at the order that best predicts held-out cells."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .._numerics.parallel import Workers
from .._typing import Array, Mask
from ._coefficients import Estimation
from ._corners import FLIPS, Corners
from ._likelihood import Likelihood
from ._operator import convolve
from ._settings import Settings

Order = tuple[int, int]

# Higher orders filled the gaps of real rasters no better, and cost far more.
_HIGHEST_ORDER = 3
_STENCILS_PER_COEF = 10
_MOST_STENCILS = 20_000
# With fewer complete stencils than either, most of the evidence is in broken ones.
_AMPLE_STENCILS, _AMPLE_SHARE = 300, 0.25
# A higher order must remove this share of the squared error to be worth its time, and
# that of so many stencils to be more than chance.
_WORTHWHILE, _BEYOND_CHANCE = 0.002, 4.0
# A cell's prior variance, relative to that of the raster.
_VAGUE = 1000.0
_SMOOTHING_WIDTHS = 65, 17, 5
_STENCILS_OF_PRIOR = 3.0
# Relative to the mean: keeps flat areas, such as dry land, from taking all the weight.
_LEAST_ROUGHNESS = 0.03


def lowest_order(shape: tuple[int, ...]) -> Order:
    return min(shape[0] - 1, 1), min(shape[1] - 1, 1)


def fit_corners(
    values: Array, observed: Mask, settings: Settings, workers: Workers
) -> Corners:
    """`values` are detrended, with zeros in the gaps."""
    order, spread = lowest_order(values.shape), float(np.mean(values[observed] ** 2))
    needed = min(_AMPLE_STENCILS, _AMPLE_SHARE * observed.sum())
    # Weighted least squares, as a few rough patches would otherwise decide the fit.
    weights = 1 / roughness(values, observed)
    stencils = _Stencils.of(values, observed, order, weights)
    if stencils is None or len(stencils.weights) < needed:
        settings = replace(settings, order=order)
        polynomials, variances = _by_likelihood(values, observed, settings, workers)
    else:
        while larger := _grown(stencils, values, observed, weights):
            workers.tick()
            stencils = larger
        polynomials, errors = stencils.regress(stencils.order)
        variances = np.mean(errors**2, axis=1)
    variances = np.maximum(variances, 1e-12 * spread)
    return Corners(polynomials, variances, float(variances[0]) / (_VAGUE * spread))


def roughness(values: Array, observed: Mask) -> Array:
    """The local variance of innovations at each cell, relative to their mean.

    Where few stencils are complete, as in a gap, it comes from a wider area.
    """
    order, level = lowest_order(values.shape), np.ones(values.shape)
    if (stencils := _Stencils.of(values, observed, order, level)) is None:
        return level
    filters = map(np.flip, stencils.regress(order)[0], FLIPS)
    complete = _complete(observed, order).astype(float)
    squares = complete * sum(convolve(w, values) ** 2 for w in filters)
    if not squares.any():
        return level
    squares *= complete.sum() / squares.sum()
    totals = np.array([squares, complete])
    for axis in np.flatnonzero(order):  # A stencil speaks for both its rows or columns.
        totals = (totals + np.roll(totals, -1, axis + 1)) / 2
    for width in _SMOOTHING_WIDTHS:
        near = totals * width**2
        for _ in range(2):
            near = ndimage.uniform_filter(near, (1, width, width), mode="constant")
        level = (near[0] + _STENCILS_OF_PRIOR * level) / (near[1] + _STENCILS_OF_PRIOR)
    return np.maximum(level, 0.0) + _LEAST_ROUGHNESS


def _complete(observed: Mask, order: Order) -> Mask:
    """The last cells of the stencils that are wholly observed."""
    footprint = np.ones(np.add(order, 1))
    return convolve(footprint, observed.astype(float)) == footprint.size


@dataclass(frozen=True, eq=False)
class _Stencils:
    """Complete stencils of one order, by lag from their last cell."""

    values: Array
    weights: Array

    @classmethod
    def of(
        cls, values: Array, observed: Mask, order: Order, weights: Array
    ) -> "_Stencils | None":
        """None if they are too few for a regression."""
        down, across = order
        places = np.argwhere(_complete(observed, order)[down:, across:])
        if len(places) < _STENCILS_PER_COEF * max((down + 1) * (across + 1) - 1, 1):
            return None
        if len(places) > _MOST_STENCILS:
            places = places[np.linspace(0, len(places) - 1, _MOST_STENCILS).astype(int)]
        cells, near = (
            sliding_window_view(layer, (down + 1, across + 1))[tuple(places.T)]
            for layer in (values, weights)
        )
        return cls(cells[:, ::-1, ::-1], near.mean(axis=(1, 2)))

    @property
    def order(self) -> Order:
        return self.values.shape[1] - 1, self.values.shape[2] - 1

    def regress(self, order: Order) -> tuple[Array, Array]:
        """Each corner's polynomial, and its errors at stencils left out in turn."""
        polynomials, errors = [], []
        for axes in FLIPS:
            cells = np.flip(self.values, axes)[:, : order[0] + 1, : order[1] + 1]
            target, lags = cells[:, 0, 0], cells.reshape(len(cells), -1)[:, 1:]
            weighted = lags * self.weights[:, None]
            solved = weighted @ np.linalg.pinv(lags.T @ weighted, 1e-13, hermitian=True)
            coef, leverage = target @ solved, np.einsum("nk,nk->n", solved, lags)
            polynomials.append(np.append(1.0, -coef).reshape(cells.shape[1:]))
            errors.append((target - lags @ coef) / np.maximum(1 - leverage, 1e-3))
        return np.array(polynomials), np.array(errors)

    def gain_over(self, lower: Order) -> float:
        """The share of the held-out squared error that their order clearly removes."""
        own, other = (
            float(np.sum(self.regress(order)[1] ** 2 @ self.weights))
            for order in (self.order, lower)
        )
        is_exact = other <= 1e-20 * self.weights @ self.values[:, 0, 0] ** 2
        return 0.0 if is_exact else 1 - own / other - _BEYOND_CHANCE / len(self.weights)


def _grown(
    stencils: _Stencils, values: Array, observed: Mask, weights: Array
) -> _Stencils | None:
    """Those of the best order that is one higher along either axis or both."""
    best, best_gain = None, _WORTHWHILE
    for step in (1, 0), (0, 1), (1, 1):
        down, across = np.add(stencils.order, step).tolist()
        if max(down, across) > _HIGHEST_ORDER:
            continue
        larger = _Stencils.of(values, observed, (down, across), weights)
        if larger and (gain := larger.gain_over(stencils.order)) > best_gain:
            best, best_gain = larger, gain + _WORTHWHILE
    return best


def _by_likelihood(
    values: Array, observed: Mask, settings: Settings, workers: Workers
) -> tuple[Array, Array]:
    """Opposite corners share a fit: a half turn leaves a stationary field as it is."""
    found = []
    for axes in FLIPS[:2]:
        layers, seen = (
            np.flip(np.stack([values, observed]), axes),
            np.flip(observed, axes),
        )
        likelihood = Likelihood(layers, seen, settings.blank, workers)
        found.append(Estimation(layers, seen, settings).run(likelihood).profile)
    found += found[::-1]
    polynomials = np.array([profile.operator.polynomial for profile in found])
    return polynomials, np.array([profile.sigma2 for profile in found])

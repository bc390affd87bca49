"""Scaling the deviations in gaps to the errors in held-out holes."""

import math
from dataclasses import dataclass

import numpy as np

from .._fitting.error_scale import ErrorScale
from .._typing import Array, Mask

_RADII = 0, 2, 4, 8, 16
# A raster of so many cells can spare several holes of twice the last radius.
_HUGE_RASTER = 400_000
# For each radius and round, the cells held out: at most so many, and such a share.
_MOST_CELLS, _LARGEST_SHARE = 5000, 0.04
_MOST_HOLES = 600
_FEWEST_CELLS = 100
# A small raster has room for few holes at once, and affords several rounds.
_MOST_ROUNDS, _CELLS_IN_ALL_ROUNDS = 3, 60_000
_COVERAGE, _NORMAL_QUANTILE = 0.95, 1.96
_CELLS_OF_PRIOR = 20
# The depth from which a cell is wholly inside a gap.
_DEEP = 1.5
# In standard errors of the coverage: a few holes tend to miss the worst errors.
_MARGIN_IN_GAP = 1.0


@dataclass(frozen=True, eq=False)
class Deviations:
    """A factor on the model's deviation, by a cell's depth and the roughness nearby.

    The depth is the log of the model's variance over that of an innovation.
    """

    scale: ErrorScale
    widenings: Array
    """What makes normal intervals cover heavy tails, among the data and in a gap."""

    @classmethod
    def unchecked(cls) -> "Deviations":
        return cls(ErrorScale.none(), np.ones(2))

    @classmethod
    def fit(
        cls, depth: Array, roughness: Array, scores: Array, weights: Array
    ) -> "Deviations":
        """From held-out errors over the model's deviations."""
        features, deep = _features(depth, roughness), _share_in_gap(depth)
        scale = ErrorScale.fit(features, scores, weights)
        sizes = np.abs(scores) / scale(features)
        near = _widening(sizes, weights * (1 - deep), 0.0)
        return cls(
            scale, np.array([near, _widening(sizes, weights * deep, _MARGIN_IN_GAP)])
        )

    def __call__(self, depth: Array, roughness: Array) -> Array:
        widening = np.interp(_share_in_gap(depth), [0, 1], self.widenings)
        return widening * self.scale(_features(depth, roughness))


def held_out_holes(observed: Mask) -> list[Array]:
    """For each round, the weights of the cells in round holes of many sizes."""
    cells, rng, rounds = np.argwhere(observed), np.random.RandomState(0), list[Array]()
    if len(cells) < _FEWEST_CELLS:
        return rounds
    budget = min(_MOST_CELLS, _LARGEST_SHARE * len(cells))
    radii: tuple[int, ...] = _RADII
    if len(cells) >= _HUGE_RASTER:
        radii, budget = (*radii, 2 * radii[-1]), 3 * budget
    for _ in range(np.clip(_CELLS_IN_ALL_ROUNDS // observed.size, 1, _MOST_ROUNDS)):
        weights = np.zeros(observed.shape)
        for radius in radii:
            square = np.indices((2 * radius + 1,) * 2).reshape(2, -1).T - radius
            disc = square[np.hypot(*square.T) <= radius]
            count = min(round(budget / len(disc)), _MOST_HOLES)
            holes = cells[rng.randint(len(cells), size=count), None] + disc
            inside = np.all((holes >= 0) & (holes < observed.shape), axis=-1)
            # The errors in one hole are much alike.
            weights[tuple(holes[inside].T)] = len(disc) ** -0.5
        rounds.append(weights * observed)
    return rounds


def _features(depth: Array, roughness: Array) -> Array:
    return np.column_stack([depth, np.log(roughness), depth * np.log(roughness)])


def _share_in_gap(depth: Array) -> Array:
    return np.clip(depth / _DEEP, 0, 1)


def _widening(sizes: Array, weights: Array, margin: float) -> float:
    if not (total := float(weights.sum())):
        return 1.0
    level = _COVERAGE + margin * math.sqrt(_COVERAGE * (1 - _COVERAGE) / total)
    order = np.argsort(sizes)
    order = order[weights[order] > 0]
    shares = np.cumsum(weights[order]) / total
    factor = float(np.interp(level, shares, sizes[order])) / _NORMAL_QUANTILE
    return 1 + max(factor - 1, 0.0) * total / (total + _CELLS_OF_PRIOR)

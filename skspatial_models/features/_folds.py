"""Folds that keep replicates together, and depend on nothing but the sites."""

import math

import numpy as np

from .._inputs.holdouts import Holdout, deal
from .._inputs.screening import label_places, remote_sites
from .._numerics.sites import components, extent, spatial_order
from .._typing import Array
from .._validation import check_enough_rows

_CELL = 1e-4  # Of the survey's extent.


def folds_of_places(points: Array, n_folds: int) -> list[Holdout]:
    """Places are dealt in Z-order, so each keeps most of its nearest neighbours."""
    # `label_places` judges by the eighth neighbour, which may be a replicate too.
    # Rounding to small cells first merges any number of them.
    side = _CELL * extent(np.delete(points, remote_sites(points), axis=0)) or 1.0
    cells = np.floor((points - points.min(axis=0)) / side + 1 / math.pi)
    links = label_places(points)[0], label_places(cells)[0] + len(points)
    place = components(links, 2 * len(points))[links[0]]
    place = np.unique(place, return_inverse=True)[1]
    first = np.unique(place[spatial_order(cells)], return_index=True)[1]
    check_enough_rows(len(first), 2, "at distinct sites to hold some out")
    turn = np.argsort(np.argsort(first))
    return deal(turn[place], n_folds)

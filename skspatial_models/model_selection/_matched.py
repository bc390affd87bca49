"""K folds whose distances to the training rows match those of a map's cells."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import wasserstein_distance
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import Bunch

from .. import _validation as checks
from .._numerics.sites import canonical_order, extent, fixed_shuffle, search_tree
from .._typing import Array, Columns, Indices, Seed
from ..exceptions import CoordinateWarning
from ._columns import Locations, Table
from ._grouping import assign_folds, groupings
from ._targets import describe_targets, embed_targets

# So many distances give their distribution function to about 0.01.
_MAX_DISTANCES = 5000
# How far the size of a fold may stray, as a share of its size under single sites.
_IMBALANCE = 0.5
_NEARLY_ALL = 0.95


class DistanceMatchedKFold(BaseCrossValidator):
    """K folds as far from their training rows as the targets are from the data.

    This estimates the error of a map, whether the survey is even or clustered. Support
    are grouped at up to 30 scales, from single sites to a few clusters, and the groups
    are dealt into folds. The folds chosen are those whose distances from test row to
    nearest training row are closest, by the Wasserstein distance, to the distances
    from target to nearest row.

    Every row is tested once, and rows at one site stay together. A fold has 0.5 to 1.5
    times an equal share of the rows, as far as repeated sites allow. The folds depend
    neither on units nor on the order of the rows.

    Parameters
    ----------
    targets : array-like of shape (n_targets, n_features) or (n_targets, n_coords)
        The places to predict, such as a map's cells, each of equal weight. If both
        these and `X` have column names, the coordinates are found by name. Otherwise
        give all columns of `X`, or the coordinates alone in the order of `coords`. A
        result of `predict_grid` stands for all its nodes. Of over 5,000 targets or
        rows, a fixed sample is measured.
    n_splits : int, default=5
    coords, metric
        As in `SpatialBlockKFold`. `coords` refers to the columns of `X`.
    random_state : int, RandomState, Generator or None, default=0
        Decides among groups of equal size, and the groups of over 2,000 sites. Anything
        but an integer is drawn from once, here, so every `split` gives the same folds.

    Warns
    -----
    CoordinateWarning
        From `split`, if nearly all targets are further from the data than the data are
        wide. No folds can match that.

    Notes
    -----
    The idea of matching distances is due to Milà and others (2022), and its use for K
    folds to Linnenbrink and others (2024).

    Examples
    --------
    Targets as far away as the clusters are apart get folds of whole clusters, and
    targets among the sites get folds that mix them.

    >>> from skspatial_models.model_selection import DistanceMatchedKFold
    >>> X = [[0], [1], [2], [10], [11], [12], [20], [21], [22]]
    >>> far = DistanceMatchedKFold([[30], [31], [32]], n_splits=3)
    >>> sorted(test.tolist() for train, test in far.split(X))
    [[0, 1, 2], [3, 4, 5], [6, 7, 8]]
    >>> near = DistanceMatchedKFold([[3], [9], [19]], n_splits=3)
    >>> [0, 1, 2] in [test.tolist() for train, test in near.split(X)]
    False
    """

    def __init__(
        self,
        targets: ArrayLike | Bunch,
        n_splits: int = 5,
        *,
        coords: Columns = None,
        metric: str = "euclidean",
        random_state: Seed = 0,
    ) -> None:
        describe_targets(targets)  # Their columns can only be checked against X.
        self.targets = targets
        self.n_splits = checks.check_count("n_splits", n_splits, at_least=2)
        self.coords = coords
        self.metric = metric
        # One integer keeps repeated splits, copies and saved files in agreement.
        drawn = int(checks.as_generator(random_state).integers(2**31))
        self.random_state = (
            random_state if isinstance(random_state, Integral) else drawn
        )

    def split(
        self, X: ArrayLike, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[Indices, Indices]]:
        """Generate the training rows and the test rows of each fold.

        Parameters
        ----------
        X, y, groups
            As in `SpatialBlockKFold.split`.

        Yields
        ------
        train, test : ndarray of int
        """
        table = Table(self, X, y, groups)
        locations = Locations.read(table, self.coords, self.metric)
        points, site = locations.sites()
        purpose = "at distinct sites, one for each fold"
        checks.check_enough_rows(len(points), self.n_splits, purpose)
        wanted = _target_distances(
            embed_targets(self.targets, table, locations), points
        )
        rng = checks.as_generator(self.random_state)
        fold = _matched_folds(points, np.bincount(site), wanted, self.n_splits, rng)[
            site
        ]
        for k in range(self.n_splits):
            yield np.flatnonzero(fold != k), np.flatnonzero(fold == k)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return `n_splits`, whatever the data."""
        return self.n_splits

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(targets=<{describe_targets(self.targets)}>, "
            f"n_splits={self.n_splits}, coords={self.coords!r}, "
            f"metric={self.metric!r}, random_state={self.random_state})"
        )


def _sample(values: Indices) -> Indices:
    return values[fixed_shuffle(len(values))[:_MAX_DISTANCES]]


def _target_distances(targets: Array, points: Array) -> Array:
    """The distances to the nearest site, from a sample of the targets."""
    gaps = search_tree(points).query(targets[_sample(canonical_order(targets))])[0]
    if np.mean(gaps > extent(points)) >= _NEARLY_ALL:
        checks.warn(
            f"The targets are typically {np.median(gaps):.3g} from data that span only "
            f"{extent(points):.3g}, so no folds can match them. Check that targets and "
            "X have the same coordinate system and order of columns.",
            CoordinateWarning,
        )
    return gaps


def _matched_folds(
    points: Array,
    counts: Indices,
    wanted: Array,
    n_folds: int,
    rng: np.random.Generator,
) -> Indices:
    """The fold of each site, with test distances most like `wanted`."""
    # Rows are what is scored, so a site is sampled in proportion to its rows.
    probes = _sample(np.repeat(np.arange(len(points)), counts))
    best, least = np.empty(0, dtype=np.intp), np.inf
    rounding = 1e-9 * extent(points)  # A tie goes to the finer grouping.
    for fold in _balanced_folds(points, counts, n_folds, rng):
        found = _test_distances(points, fold, probes, n_folds)
        if (mismatch := wasserstein_distance(found, wanted)) < least - rounding:
            best, least = fold, mismatch
    return best


def _balanced_folds(
    points: Array, counts: Indices, n_folds: int, rng: np.random.Generator
) -> Iterator[Indices]:
    """The fold of each site, under each grouping that can be dealt evenly enough."""
    # Single sites give the most even folds, so they always qualify.
    even = np.bincount(assign_folds(counts, n_folds), counts)
    low, high = (1 - _IMBALANCE) * even.min(), (1 + _IMBALANCE) * even.max()
    for group in groupings(points, counts, n_folds, high, rng):
        rows = np.bincount(group, counts).astype(np.intp)
        fold = assign_folds(rows, n_folds)[group]
        sizes = np.bincount(fold, counts, minlength=n_folds)
        if low <= sizes.min() and sizes.max() <= high:
            yield fold


def _test_distances(
    points: Array, fold: Indices, probes: Indices, n_folds: int
) -> Array:
    """From each of the sites `probes` to the nearest site of another fold."""
    gaps = np.full(len(probes), np.inf)
    # A tree for each fold holds each site once, unlike one for each training set.
    for k in range(n_folds):
        outside = fold[probes] != k
        to_fold = search_tree(points[fold == k]).query(points[probes[outside]])[0]
        gaps[outside] = np.minimum(gaps[outside], to_fold)
    return gaps

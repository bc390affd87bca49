"""K folds whose distances to the training rows match those of a map's cells."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import ward
from scipy.stats import wasserstein_distance
from sklearn.utils import Bunch

from .. import _validation as checks
from .._inputs.columns import ColumnRoles
from .._inputs.frames import names_of
from .._inputs.points import PointColumn, geometry_columns
from .._inputs.tables import read_floats
from .._numerics import sites
from .._typing import Array, Columns, Indices, Seed
from ..exceptions import CoordinateWarning
from ._splitter import Locations, Splits, Splitter, assign_folds, check_table, tally

# A sample of this size estimates the distances' distribution function to about 0.01.
_MAX_DISTANCES = 5000
# A fold's size may differ by this share from the sizes when single sites are dealt.
_IMBALANCE = 0.5
_NEARLY_ALL = 0.95

_N_SCALES = 30
# Ward's method takes quadratic time and memory.
_MAX_WARD_SITES = 2000


class DistanceMatchedKFold(Splitter):
    """K folds as far from their training rows as the targets are from the data.

    This estimates the error of a map, whether the survey is even or clustered. Sites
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
    n_splits, coords, metric
        As in `SpatialBlockKFold`. `coords` refers to the columns of `X`.
    random_state : int, RandomState, Generator or None, default=0
        Decides among groups of equal size, and the groups of over 2,000 sites. Anything
        but an integer is drawn from once, here, so every `split` gives the same folds.
    stratify : bool, default=False
        Whether to keep each class of `y` in every fold, as far as its sites allow. That
        comes before matching the distances, so a clumped class makes them shorter.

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
        stratify: bool = False,
    ) -> None:
        _describe(targets)  # Their columns can only be checked against X.
        self.targets = targets
        self.n_splits = checks.check_count("n_splits", n_splits, at_least=2)
        self.coords = coords
        self.metric = metric
        self.stratify = checks.check_flag("stratify", stratify)
        # One integer keeps repeated splits, copies and saved files in agreement.
        drawn = int(checks.as_generator(random_state).integers(2**31))
        is_integer = isinstance(random_state, Integral)
        self.random_state = random_state if is_integer else drawn

    def _splits(self, X: Any, labels: Indices) -> Splits:
        locations = Locations.read(X, self.coords, self.metric)
        points, site = locations.sites(self.n_splits)
        targets = _embed(self.targets, locations.roles, names_of(X))
        wanted = _target_distances(targets, points)
        fold = self._matched_folds(points, site, labels, wanted)[site]
        for k in range(self.n_splits):
            yield np.flatnonzero(fold != k), np.flatnonzero(fold == k)

    def _matched_folds(
        self, points: Array, site: Indices, labels: Indices, wanted: Array
    ) -> Indices:
        """Each site's fold, in even folds with test distances most like `wanted`."""
        counts, n_folds = np.bincount(site), self.n_splits
        # Scores average over rows, so a site is sampled in proportion to its rows.
        probes = _sample(np.repeat(np.arange(len(points)), counts))
        rounding = 1e-9 * sites.extent(points)  # Ties keep the finer grouping.
        # Single sites give the most even folds, so they always qualify.
        best, least = assign_folds(site, labels, n_folds), np.inf
        sizes: np.ndarray = (even := tally(best[site], labels)).sum(axis=1)
        low, high = (1 - _IMBALANCE) * sizes.min(), (1 + _IMBALANCE) * sizes.max()
        for group in self._groupings(points, counts, high):
            fold = assign_folds(group[site], labels, n_folds)[group]
            sizes = np.bincount(fold, counts, minlength=n_folds)
            if sizes.min() < low or sizes.max() > high:
                continue
            if np.count_nonzero(tally(fold[site], labels)) < np.count_nonzero(even):
                continue  # Some fold lacks a class that it could have.
            found = _test_distances(points, fold, probes)
            if (mismatch := wasserstein_distance(found, wanted)) < least - rounding:
                best, least = fold, mismatch
        return best

    def _groupings(
        self, points: Array, counts: Indices, max_rows: float
    ) -> Iterator[Indices]:
        """The group of each site, from single sites down to about `n_splits` groups.

        `counts` are the rows at each site. Coarse groups are Ward's clusters, which
        follow the gaps in a survey; none is merged beyond `max_rows`. In a large survey
        they join fine groups, which are the Voronoi cells of random sites.
        """
        n_sites, rng = len(points), checks.as_generator(self.random_state)
        # A jitter breaks a grid's equal distances, so that rounding errors do not.
        jitter = 1e-4 * sites.spacing(points) * rng.uniform(-1, 1, points.shape)
        points = points + jitter
        centres = points[rng.permutation(n_sites)]
        n_leaves = min(n_sites, _MAX_WARD_SITES)
        leaf = sites.search_tree(centres[:n_leaves]).query(points)[1]
        links = _ward_links(centres[:n_leaves], np.bincount(leaf, counts), max_rows)
        fewest = max(self.n_splits, n_leaves - len(links))
        scales = np.geomspace(n_sites, fewest, _N_SCALES)
        for n_groups in np.unique(scales.round().astype(int))[::-1]:
            if n_groups > n_leaves:
                yield sites.search_tree(centres[:n_groups]).query(points)[1]
            else:
                yield sites.components(links[: n_leaves - n_groups].T, n_leaves)[leaf]

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(targets=<{_describe(self.targets)}>, "
            f"n_splits={self.n_splits}, coords={self.coords!r}, "
            f"metric={self.metric!r}, random_state={self.random_state}"
            f"{', stratify=True' if self.stratify else ''})"
        )


def _sample(values: Indices) -> Indices:
    return values[sites.fixed_shuffle(len(values))[:_MAX_DISTANCES]]


def _target_distances(targets: Array, points: Array) -> Array:
    """The distances to the nearest site, from a sample of the targets."""
    probes = targets[_sample(sites.canonical_order(targets))]
    gaps, width = sites.search_tree(points).query(probes)[0], sites.extent(points)
    if np.mean(gaps > width) >= _NEARLY_ALL:
        checks.warn(
            f"The targets are typically {np.median(gaps):.3g} from data that span only "
            f"{width:.3g}, so no folds can match them. Check that targets and "
            "X have the same coordinate system and order of columns.",
            CoordinateWarning,
        )
    return gaps


def _test_distances(points: Array, fold: Indices, probes: Indices) -> Array:
    """From each of the sites `probes` to the nearest site of another fold."""
    gaps = np.full(len(probes), np.inf)
    # A tree for each fold holds each site once, unlike one for each training set.
    for k in range(fold.max() + 1):
        outside = fold[probes] != k
        to_fold = sites.search_tree(points[fold == k]).query(points[probes[outside]])[0]
        gaps[outside] = gaps[outside].clip(max=to_fold)
    return gaps


def _is_grid(targets: Any) -> bool:
    """Whether this is a result of `predict_grid`, whose `x` and `y` are axes."""
    return isinstance(targets, Bunch) and {"x", "y", "extent"} <= targets.keys()


def _describe(targets: Any) -> str:
    """Their kind and size in a few words. Raises unless they are a table or a grid."""
    if _is_grid(targets):
        return f"grid of {len(targets.x)} by {len(targets.y)} nodes"
    if not np.iterable(targets) or isinstance(targets, str | dict):
        raise TypeError(
            "targets must be a table of the places to predict, such as a map's cells, "
            f"or a result of predict_grid; got {type(targets).__name__}."
        )
    return f"table of shape {check_table(targets, 'targets').shape}"


def _embed(targets: Any, roles: ColumnRoles, names: list[str] | None) -> Array:
    """The targets as points in the space of the rows of an `X` with these `names`."""
    n_coords = len(roles.coords)
    if _is_grid(targets):
        if n_coords != 2:
            raise ValueError(
                f"targets is a grid with two axes, but X has {n_coords} "
                "coordinate(s). Pass a table of the places to predict."
            )
        nodes = np.stack(np.meshgrid(targets.x, targets.y), axis=-1)
        layer = "mean" if targets.get("classes") is None else "class_index"
        coordinates = nodes[~np.isnan(targets.get(layer, nodes[..., 0]))]
    elif shapes := geometry_columns(table := check_table(targets, "targets")):
        column = PointColumn(min(shapes), tuple("xyz"[:n_coords]), roles.encoding.crs)
        coordinates = column.coordinates(table, "targets")
    else:
        found = _locate_columns(table, roles, names)
        coordinates = np.column_stack([read_floats(table, c, "targets") for c in found])
    try:
        roles.geometry.check(coordinates)
    except ValueError as error:
        raise ValueError(f"In targets: {error}") from None
    return roles.geometry.embed(coordinates)


def _locate_columns(targets: Any, roles: ColumnRoles, names: Any) -> list[int]:
    """The positions in `targets` of the coordinates of `X`."""
    coords, own, width = roles.coords, names_of(targets), targets.shape[1]
    if names and own and not roles.encoding.points:
        wanted = [names[column] for column in coords]
        if not set(wanted) <= set(own):
            raise ValueError(
                f"targets must have the coordinate columns of X, {wanted}; "
                f"got the columns {own}."
            )
        return [own.index(name) for name in wanted]
    if width == roles.n_given and not roles.encoding.points:
        return list(coords)
    if width == len(coords):
        return list(range(width))
    raise ValueError(
        f"targets must have all {roles.n_given} column(s) of X, or its {len(coords)} "
        f"coordinate(s) alone; got {width} column(s)."
    )


def _ward_links(points: Array, counts: np.ndarray, max_rows: float) -> np.ndarray:
    """Ward's merges of up to `max_rows` rows, in order, as one point from each side."""
    rows, member, links = counts.tolist(), list(range(len(points))), []
    for left, right in ward(points)[:, :2].astype(int).tolist():
        rows.append(rows[left] + rows[right])
        member.append(member[left])
        if rows[-1] <= max_rows:
            links.append((member[left], member[right]))
    return np.reshape(links, (-1, 2))

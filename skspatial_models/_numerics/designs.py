"""What kind of survey the sites make: scattered, crowded, or on parallel tracks."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .knn import break_ties
from .sites import distinct_rows, extent, fixed_shuffle, search_tree

_PROBES = 256
_RANK = 16
# The radius of a row's 16 neighbours, over their mean distance to the next row, is 4.5
# among sites scattered in a plane and at least 8 along a line. On a single axis,
# scattered sites give 16.
_CROWDED_IN_PLANE, _CROWDED_ON_AXIS = 7.0, 32.0
_CROWDED_SHARE = 0.25
# The mean resultant length of the doubled angles: one tie line in forty is allowed.
_PARALLEL = 0.95
_ALONG_TRACK = 4


def is_crowded(points: Array) -> bool:
    """Whether many sites lie on lines or in clusters, and are not evenly scattered."""
    # Repeats count once, or a few of them would make scattered sites look crowded.
    cells = np.round((points - points.min(axis=0)) * (1e6 / (extent(points) or 1.0)))
    points = points[np.sort(distinct_rows(cells)[1])]
    if len(points) <= 4 * _RANK:  # Too few to tell from chance.
        return False
    tree = search_tree(break_ties(points))
    probes = tree.data[fixed_shuffle(len(points))[:_PROBES]]
    distances, index = tree.query(probes, _RANK + 1)
    gaps = tree.query(tree.data[index], 2)[0][..., 1].mean(axis=1)
    limit = _CROWDED_IN_PLANE if points.shape[1] > 1 else _CROWDED_ON_AXIS
    return bool(np.mean(distances[:, -1] > limit * gaps) > _CROWDED_SHARE)


@dataclass(frozen=True)
class Tracks:
    angle: float
    """In degrees clockwise from north."""
    spacing: float
    """The mean distance from one track to the next."""


def parallel_tracks(points: Array) -> Tracks | None:
    """None unless the sites lie densely on tracks that run one way."""
    if not is_crowded(points):
        return None
    sites = distinct_rows(points[:, :2])[0]
    if len(sites) <= 4 * _RANK:
        return None
    probes = sites[fixed_shuffle(len(sites))[:_PROBES]]
    distances, index = search_tree(sites).query(probes, [_ALONG_TRACK + 1])
    east, north = (sites[index[:, 0]] - probes).T
    resultant = np.mean(np.exp(2j * np.arctan2(east, north)))
    if abs(resultant) < _PARALLEL:
        return None
    bearing = np.angle(resultant) / 2
    turned = (sites[:, 0] + 1j * sites[:, 1]) * np.exp(1j * bearing)
    area = np.ptp(turned.real) * np.ptp(turned.imag)
    length = len(sites) * np.median(distances) / (_ALONG_TRACK / 2)
    return Tracks(float(np.degrees(bearing) % 180), float(area / length))

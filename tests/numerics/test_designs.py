"""Telling scattered sites from crowded ones, and from parallel tracks."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skspatial_models._numerics.sites import fixed_shuffle, is_crowded, parallel_tracks

LINES = np.column_stack([np.repeat(np.arange(20) * 8.0, 150), np.tile(range(150), 20)])


def turned(points, bearing):
    sin, cos = np.sin(np.radians(bearing)), np.cos(np.radians(bearing))
    return points @ [[cos, -sin], [sin, cos]]


@given(st.floats(1, 179), st.floats(1e-3, 1e3))
def test_tracks_are_measured_at_any_bearing_and_in_any_unit(bearing, unit):
    tracks = parallel_tracks(unit * turned(LINES * [1, 0.5], bearing))
    assert tracks.angle == pytest.approx(bearing, abs=1e-6)
    assert tracks.spacing == pytest.approx(8 * unit, rel=0.1)


def test_other_designs_have_no_parallel_tracks():
    rng, lines = np.random.default_rng(0), LINES * [1, 0.5]
    scattered = rng.uniform(size=(2000, 2))
    clusters = np.repeat(scattered[:200], 10, axis=0) + rng.normal(0, 1e-3, (2000, 2))
    grid = np.argwhere(np.ones((40, 40))).astype(float)
    designs = [scattered, grid, clusters, np.vstack([lines, lines[:, ::-1] + 0.25])]
    assert [is_crowded(design) for design in designs] == [False, False, True, True]
    assert [parallel_tracks(design) for design in designs] == [None] * 4


def test_the_fixed_shuffle_is_the_same_in_every_thread():
    with ThreadPoolExecutor(20) as pool:
        found = list(pool.map(fixed_shuffle, [20_000] * 100))
    assert (found == np.random.RandomState(0).permutation(20_000)).all()

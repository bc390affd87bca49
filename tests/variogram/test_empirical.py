from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist
from scipy.stats import norm

from skspatial_models import Variogram, cross_covariance
from skspatial_models.datasets import load_meuse
from skspatial_models.variogram._pairs import stream_quantiles
from tests.support import field, reference

GSTAT = reference("meuse_variogram")


def empirical(X, y, *arguments, secondary=None, **params):
    return Variogram(*arguments, covariance=None, **params).fit(X, y, secondary)


@pytest.mark.parametrize("estimator", ["matheron", "cressie"])
@pytest.mark.parametrize(
    "lags", [{"n_lags": 15, "max_lag": 1500}, {"binning": np.arange(0, 1501, 100)}]
)
def test_estimators_match_gstat(meuse, estimator, lags):
    found = empirical(*meuse, estimator=estimator, **lags)
    assert_array_equal(found.pair_counts_, GSTAT["pairs"])
    assert_allclose(found.lags_, GSTAT["distance"], rtol=0, atol=1e-10)
    assert_allclose(found.semivariance_, GSTAT[estimator], rtol=1e-10)


def test_a_direction_matches_gstat(meuse):
    found = empirical(*meuse, 15, 1500, direction=[135, 45])
    own = found.directions_ == 45
    assert_array_equal(found.pair_counts_[own], GSTAT["pairs_az45"])
    assert_allclose(found.semivariance_[own], GSTAT["matheron_az45"], rtol=1e-10)
    assert_array_equal(found.sparse_lags_[own], GSTAT["pairs_az45"] < 30)


def test_the_cross_semivariogram_matches_gstat(meuse):
    copper = np.log(load_meuse(target="copper").target)
    for sign in (1, -1):
        found = Variogram(15, 1500).fit(*meuse, secondary=sign * copper)
        assert_allclose(found.semivariance_, sign * GSTAT["cross_log_copper"], 1e-10)
        assert found.covariance_ is None


@pytest.mark.parametrize("n_dims", [1, 2, 3])
@pytest.mark.parametrize("binning", ["equal_width", "equal_count", [0.1, 0.15, 0.3]])
def test_many_tiles_against_all_pairs_at_once(n_dims, binning, monkeypatch):
    monkeypatch.setattr("skspatial_models.variogram._pairs._PARTNERS_PER_BLOCK", 200)
    X, y = field(900, n_dims=n_dims)
    params = {"binning": binning, "coords": range(n_dims), "n_jobs": 2}
    mean, median = (
        empirical(X, y, estimator=e, **params) for e in ("matheron", "dowd")
    )
    distance, gap = pdist(X), pdist(y[:, None])
    edges = mean.lag_edges_ * (1 + 1e-12)
    lags = [gap[(distance > a) & (distance <= b)] for a, b in pairwise(edges)]
    assert_array_equal(mean.pair_counts_, [len(lag) for lag in lags])
    assert_allclose(mean.semivariance_, [np.mean(lag**2) / 2 for lag in lags])
    dowd = [(np.median(lag) / norm.ppf(0.75)) ** 2 / 2 for lag in lags]
    assert_allclose(median.semivariance_, dowd)
    if binning == "equal_count":
        assert np.ptp(mean.pair_counts_) <= 1


@given(
    st.lists(st.tuples(st.integers(0, 2), st.floats(0, 1e6) | st.just(1.0)), min_size=1)
)
def test_streamed_quantiles_are_numpys(rows):
    groups, values = map(np.array, zip(*rows, strict=True))
    levels = np.array([0, 0.3, 0.5, 1])

    def stream():
        return zip(np.array_split(groups, 3), np.array_split(values, 3), strict=True)

    for group, found in enumerate(stream_quantiles(stream, 3, levels, values.max())):
        own = values[groups == group]
        assert_allclose(found, np.quantile(own, levels) if own.size else np.nan)


def test_pairs_on_an_edge_belong_to_the_lag_below():
    found = empirical(0.1 * np.arange(20)[:, None], np.arange(20) ** 2, 3, 0.3)
    assert_array_equal(found.pair_counts_, [19, 18, 17])


def test_a_trend_is_removed_by_least_squares():
    X, y = field(80)
    design = np.column_stack([np.ones(80), X, X**2, X.prod(axis=1)])
    residuals = y - design @ np.linalg.lstsq(design, y, rcond=None)[0]
    found = empirical(X, y + 9 * X[:, 0] ** 2, trend="quadratic")
    assert_allclose(found.semivariance_, empirical(X, residuals).semivariance_)


def test_geographic_distances_are_chords_in_km():
    found = empirical(
        [[0, 0], [90, 0], [0, 90]], [0, 1, 3], 1, 1e4, metric="geographic"
    )
    assert_allclose(found.lags_, 6371.0088 * np.sqrt(2))


def test_the_surface_against_a_histogram():
    X, y = field(300)
    surface = empirical(X, y).surface(n_cells=2, max_lag=0.5)
    i, j = np.nonzero(~np.eye(300, dtype=bool))
    (dx, dy), edges = (X[i] - X[j]).T, np.linspace(-0.5, 0.5, 6)
    counts = np.histogram2d(dy, dx, [edges, edges])[0]
    sums = np.histogram2d(dy, dx, [edges, edges], weights=(y[i] - y[j]) ** 2)[0]
    assert_allclose(surface.dx, [-0.4, -0.2, 0, 0.2, 0.4])
    assert_allclose(surface.semivariance, sums / counts / 2)
    counts[2, 2] /= 2
    assert_array_equal(surface.pair_counts, counts)


def test_max_samples():
    found = empirical(*field(200), 1, 2, max_samples=50)
    assert (found.n_samples_used_, found.pair_counts_[0]) == (50, 50 * 49 / 2)


def test_ties_defeat_the_median_with_a_warning(meuse):
    with pytest.warns(UserWarning, match="tied"):
        empirical(meuse[0], meuse[1] > 6.8, estimator="dowd")


def test_the_cross_semivariogram_skips_rows_that_lack_either_variable():
    (X, y), other = field(80), field(80, seed=1)[1]
    gappy = empirical(
        X,
        np.where(X[:, 0] < 0.2, np.nan, y),
        secondary=np.where(X[:, 0] > 0.8, np.nan, other),
    )
    both = np.abs(X[:, 0] - 0.5) < 0.3
    assert_allclose(
        gappy.semivariance_,
        empirical(X[both], y[both], secondary=other[both]).semivariance_,
    )


@pytest.mark.parametrize("centred", [True, False])
@pytest.mark.parametrize("shared", [0, 200])
def test_the_cross_covariance_against_all_pairs_at_once(centred, shared):
    (X, a), b = field(600), 3 + field(600, seed=1)[1]
    a[300 + shared :] = b[:300] = np.nan
    found = cross_covariance(X, a, b, n_lags=3, max_lag=0.3, centred=centred)
    products = np.outer(a - centred * np.nanmean(a), b - centred * np.nanmean(b))
    lag = np.where(np.isnan(products), 0, np.ceil(cdist(X, X) / 0.1))
    assert_array_equal(found.pair_counts, [np.sum(lag == n) for n in (1, 2, 3)])
    assert_allclose(found.lags, [cdist(X, X)[lag == n].mean() for n in (1, 2, 3)])
    assert_allclose(found.covariance, [products[lag == n].mean() for n in (1, 2, 3)])
    assert_allclose(
        found.same_sample, np.nanmean(np.diag(products)) if shared else np.nan
    )

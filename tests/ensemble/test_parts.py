"""Held-out rows, trees and the law of the errors, each against a plain answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.tree import ExtraTreeRegressor

from skspatial_models import KrigingRegressor
from skspatial_models._inputs.columns import parse_sites
from skspatial_models._inputs.holdouts import holdouts
from skspatial_models.covariance import Exponential
from skspatial_models.ensemble._calibration import Calibration
from skspatial_models.ensemble._forest import forest_table
from skspatial_models.ensemble._trees import Sample, Trees
from skspatial_models.ensemble._wrapped import Rows, conditioned_on
from skspatial_models.exceptions import RepeatedSitesWarning
from tests.support import field, ordinary_kriging


def rounds_of(X, y):
    return holdouts(parse_sites(X, "euclidean")[0].parse(X), y)


@given(st.integers(12, 400), st.integers(0, 99))
def test_held_out_rows_take_their_copies_along_in_any_order(n_sites, seed):
    rng = np.random.default_rng(seed)
    X = np.repeat(rng.uniform(size=(n_sites, 2)), 2, axis=0)
    y, order = np.repeat(rng.normal(size=n_sites), 2), rng.permutation(len(X))
    rounds = rounds_of(X, y)
    assert rounds
    for one, other in zip(rounds, rounds_of(X[order], y[order]), strict=True):
        assert cdist(X[one.tested], X[one.kept]).min() > 0
        assert_array_equal(y[order][other.tested], y[one.tested])


def test_holes_reach_far_deeper_than_single_rows():
    X = np.random.default_rng(0).uniform(size=(8000, 2))
    first = rounds_of(X, X[:, 0])[0]
    gaps = cdist(X[first.tested], X[first.kept]).min(axis=1)
    assert gaps.max() > 6 * np.median(gaps[first.weights == 1])


def test_kriging_without_some_rows_is_kriging_from_the_others():
    X, y = field()
    fitted = KrigingRegressor(Exponential(1, 0.3), nugget=0.05).fit(X, y)
    reduced = conditioned_on(fitted, Rows(X, y), np.arange(10, 60))
    mean, covariance = ordinary_kriging(X[10:], y[10:], X[:10])
    assert_allclose(reduced.predict(X[:10], True), [mean, np.diag(covariance) ** 0.5])


def test_the_trees_predict_as_scikit_learns_own(monkeypatch):
    X, y = field(300)
    means, fit = [], ExtraTreeRegressor.fit
    targets = ((X + 0.02 - X.mean(axis=0)) / np.ptp(X, axis=0)).astype(np.float32)

    def recording(tree, *arguments, **params):
        means.append(fit(tree, *arguments, **params).predict(targets))
        return tree

    monkeypatch.setattr(ExtraTreeRegressor, "fit", recording)
    codes = np.empty((len(y), 0), int)
    trees = Trees.random(
        Sample(X, codes, y, None), y, seed=0, n_trees=5, min_samples_leaf=3
    )
    expected = y.min() + np.ptp(y) * np.mean(means, axis=0)
    assert_allclose(forest_table([trees], X + 0.02, codes).mean, expected, atol=1e-5)
    assert np.ptp(means, axis=0).min() > 0


def test_a_scale_that_is_log_linear_is_recovered():
    rng = np.random.default_rng(0)
    features = rng.uniform(size=(20_000, 3))
    scale = np.exp(0.3 + features @ [0, 1.5, -0.8])
    found = Calibration.fit(features, scale * rng.normal(size=20_000), np.ones(20_000))
    assert_allclose(found.scale(features), scale, rtol=0.06)
    assert found.shapes[:, 30] == pytest.approx([0, 0], abs=0.05)


def test_a_left_out_replicate_is_not_kept_in_its_sites_average():
    X, y = field()
    X, y = np.vstack([X, X]), np.append(y, y + 1)
    with pytest.warns(RepeatedSitesWarning):
        fitted = KrigingRegressor(Exponential(1, 0.3), nugget=0).fit(X, y)
    reduced = conditioned_on(fitted, Rows(X, y), np.arange(60))
    assert_allclose(reduced.predict(X[:5]), y[:5])

"""The approximations that take over past 3,000 rows, against exact kriging."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skspatial_models import CoKrigingRegressor, KrigingRegressor
from skspatial_models._gaussian.neighbours import new_among
from skspatial_models._gaussian.observations import RowCovariance
from skspatial_models._gaussian.simulation import draw_in_sequence
from skspatial_models._numerics.parallel import SERIAL
from skspatial_models.covariance import Exponential, Linear, Matern
from skspatial_models.covariance._kernel import Kernel
from skspatial_models.covariance._support import distinct_samples
from skspatial_models.datasets import make_gaussian_field
from tests.support import assert_same_covariance, ordinary_kriging

MODEL = Exponential(1, 0.3)
IN_THE_HOLE = [0.5, 0.5] + np.linspace(0.1, 0.22, 12)[:, None] * [0.6, 0.8]
AMONG_SITES = np.linspace(0.08, 0.2, 12)[:, None] * [1, 1.3]


@pytest.fixture(scope="module")
def holed():
    """A dense survey around a hole of radius 0.3."""
    X, y = make_gaussian_field(4500, covariance=MODEL, nugget=0.05, random_state=0)
    kept = np.linalg.norm(X - 0.5, axis=1) > 0.3
    return X[kept], y[kept]


@pytest.fixture(scope="module")
def fitted(holed):
    model = KrigingRegressor(MODEL, nugget=0.05).fit(*holed)
    assert model.solver_ == "vecchia"
    return model


def assert_nearer_to_exact(model, targets, exact):
    """Distant rows leave under two fifths of the errors of the nearest rows alone."""
    predictor, nearest = model._result.predictor, copy.copy(model)
    predictor = replace(predictor, posterior=replace(predictor.posterior, n_distant=0))
    nearest._result = replace(model._result, predictor=predictor)
    wide, narrow = (
        np.abs(np.subtract(each.predict(targets, True), exact)).mean(axis=-1)
        for each in (model, nearest)
    )
    assert wide[0] < narrow[0]  # Means scatter by chance, and deviations do not.
    assert wide[1] < 0.4 * narrow[1]


@pytest.fixture(scope="module")
def exact(holed):
    """Means and error covariance in the hole, and then among the sites."""
    return ordinary_kriging(*holed, np.vstack([IN_THE_HOLE, AMONG_SITES]))


def test_a_gap_is_filled_more_as_by_all_rows(exact, fitted):
    mean, std = exact[0][:12], np.sqrt(np.diag(exact[1]))[:12]
    assert_nearer_to_exact(fitted, IN_THE_HOLE, (mean, std))


def test_an_unbounded_model_keeps_the_global_slopes(holed):
    sites, z = holed
    rng = np.random.default_rng(0)
    X, targets = (np.c_[s, rng.normal(size=len(s))] for s in (sites, AMONG_SITES))
    targets[:, 2] += 10  # So far out that the error of a local slope would show.
    model = KrigingRegressor(Linear(3, 1), nugget=0.05)
    found = model.fit(X, z + X[:, 2]).predict(targets, True)
    model.set_params(n_neighbors=None).fit(X, z + X[:, 2])
    mean, std = model.predict(targets, True)
    assert_allclose(found[0], mean, atol=0.3 * std.min())
    assert_allclose(found[1], std, rtol=0.03)


def test_a_target_does_not_depend_on_its_company(fitted):
    targets = np.vstack([IN_THE_HOLE, AMONG_SITES])
    alone = np.hstack([fitted.predict([row], return_std=True) for row in targets])
    reloaded = pickle.loads(pickle.dumps(fitted))
    assert_allclose(reloaded.predict(targets, return_std=True), alone, rtol=1e-10)


def test_leave_one_out_reaches_across_gaps_but_not_to_the_row_itself(holed, fitted):
    # A lone site is in every thinned sample.
    X, y = np.vstack([holed[0], IN_THE_HOLE[0]]), np.append(holed[1], 50.0)
    mean, std = KrigingRegressor(MODEL, nugget=0.05).fit(X, y).loo_predict(True)
    (without,), (deviation,) = fitted.predict(IN_THE_HOLE[:1], return_std=True)
    assert std[-1] == pytest.approx(deviation, rel=0.02)  # The nearest alone: 0.06.
    assert mean[-1] == pytest.approx(without, abs=deviation / 2)


def test_draws_in_and_around_a_gap(exact, fitted):
    targets = np.vstack([IN_THE_HOLE[::3], AMONG_SITES[::3]])
    draws = fitted.sample_y(targets, 3000, random_state=0)
    assert_same_covariance(draws, exact[1][::3, ::3])


def test_a_field_does_not_depend_on_how_many_sites_are_drawn_at_once(holed):
    known = RowCovariance(Kernel(MODEL, 0.0)), distinct_samples(holed[0][:1500])
    normals = np.random.default_rng(0).normal(size=(1500, 2))
    whole = draw_in_sequence(*known, normals, SERIAL)
    in_runs = draw_in_sequence(*known, normals, SERIAL, batch_size=400)
    assert_allclose(in_runs, whole, atol=1e-10)


def test_co_kriging_fills_a_gap_more_as_by_all_rows(holed):
    X, y = holed
    scarce = np.arange(len(y)) % 4 == 0
    table = np.column_stack([X, np.where(scarce, np.nan, y)])
    targets = np.column_stack([IN_THE_HOLE, np.full(12, np.nan)])
    held = {"sills": [[1, 0.9], [0.9, 1]], "nugget": 0.05 * np.eye(2)}
    local, exact = (
        CoKrigingRegressor(MODEL, n_neighbors=count, **held).fit(
            table, np.where(scarce, y, np.nan)
        )
        for count in ("auto", None)
    )
    assert_nearer_to_exact(local, targets, exact.predict(targets, True))


@given(st.integers(0, 1000))
def test_distant_rows_are_new_and_distinct(seed):
    rng = np.random.default_rng(seed)
    known, extra = rng.integers(-1, 12, (2, 5, 8))
    for old, found, new in zip(known, extra, new_among(extra, known), strict=True):
        assert sorted(new[new >= 0]) == sorted(set(found) - set(old) - {-1})


def test_the_mean_under_a_long_range_that_fits_ill_is_the_exact_one():
    short = Matern(1.5, variance=1, length_scale=0.02)
    sites, z = make_gaussian_field(4000, covariance=short, nugget=0.01, random_state=1)
    rough = np.random.default_rng(0).normal(size=4000)
    X, y = np.c_[sites, rough], z + 20 * np.sum((sites - 0.5) ** 2, axis=1) + rough
    found, exact = (
        KrigingRegressor(short + Exponential(10, 5), nugget=0.01, n_neighbors=count)
        .fit(X, y)
        .trend_coef_
        for count in ("auto", None)
    )
    # Vecchia's terms alone miss the first, and a sample alone would miss the second.
    assert found[0] == pytest.approx(exact[0], abs=0.8)
    assert found[1] == pytest.approx(exact[1], abs=0.002)


def test_neighbours_follow_the_structure_that_varies_among_them():
    short = Exponential(1, 0.1, angle=0, ratio=0.2)
    X, y = make_gaussian_field(1500, covariance=short, random_state=0)
    both = short + Exponential(5, 100, angle=90, ratio=0.1)
    local, exact = (
        KrigingRegressor(both, nugget=0, n_neighbors=count)
        .fit(X[200:], y[200:])
        .predict(X[:200], return_std=True)[1]
        for count in (12, None)
    )
    assert np.mean(local / exact) < 1.02

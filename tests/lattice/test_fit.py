"""Estimation: the published fits, the likelihood with gaps, and simulated truth."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.model_selection import GridSearchCV, KFold

from skspatial_models import SARPredictor, raster_to_table, table_to_raster
from skspatial_models.datasets import load_volcano, make_sar_lattice
from skspatial_models.lattice._coefficients import Profile
from skspatial_models.lattice._gaps import Gaps
from skspatial_models.lattice._operator import Operator, is_stationary, polynomial_of
from tests.lattice import dense
from tests.lattice.dense import AR_11, AR_21, cells_of

REFERENCE = Path(__file__).parents[1] / "reference" / "sar_volcano.json"
VOLCANO = load_volcano()
UNSTATIONARY = pytest.mark.filterwarnings("ignore:The fit is not stationary")


def interior_error(fitted, down, across):
    errors = np.abs(fitted.loo_predict() - VOLCANO.target).reshape(87, 61)
    return errors[down:-down, across:-across].mean()


@UNSTATIONARY
@pytest.mark.parametrize("row", json.loads(REFERENCE.read_text()))
def test_the_reference_fits(row):
    fitted = SARPredictor(row["order"], row["trend"]).fit(VOLCANO.data, VOLCANO.target)
    assert_allclose(
        fitted.ar_coef_[tuple(np.transpose(row["lags"]))], row["ar_coef"], atol=1e-6
    )
    assert_allclose(fitted.trend_coef_, row["trend_coef"], atol=1e-5)
    found = fitted.sigma2_, fitted.log_likelihood_, fitted.aic_
    assert_allclose(
        found, [row["sigma2"], row["log_likelihood"], row["aic"]], rtol=1e-8
    )
    assert interior_error(fitted, *row["order"]) == pytest.approx(
        row["interior_loo_mae"]
    )
    assert (fitted.ar_coef_[0, 0], fitted.converged_) == (0, True)


@pytest.mark.parametrize("order", [(1, 1), (2, 1)])
def test_differencing_on_the_volcano(order):
    fitted = SARPredictor(order, difference=(1, 1)).fit(VOLCANO.data, VOLCANO.target)
    assert interior_error(fitted, order[0] + 1, order[1] + 1) < 0.46


@pytest.mark.parametrize("difference", [(1, 1), (1, 0), (0, 2)])
def test_differencing_is_fitting_the_differences(difference):
    steps = np.diff(np.diff(VOLCANO.raster, difference[0], 0), difference[1], 1)
    plain = SARPredictor((2, 1)).fit(*raster_to_table(steps))
    fitted = SARPredictor((2, 1), difference=difference).fit(
        VOLCANO.data, VOLCANO.target
    )
    assert_allclose(fitted.ar_coef_, plain.ar_coef_, atol=1e-6)
    assert fitted.drift_ == pytest.approx(plain.trend_coef_[0], abs=1e-6)
    assert fitted.sigma2_ == pytest.approx(plain.sigma2_, rel=1e-6)
    assert fitted.aic_ == pytest.approx(plain.aic_, abs=0.01)


def test_the_likelihood_with_gaps_is_exact_and_maximal():
    X, y = make_sar_lattice(
        (10, 9), ar_coef=AR_11, missing_fraction=0.35, random_state=1
    )
    known = np.ravel_multi_index(X.T, (10, 9))

    def cost(x):
        inverse = np.linalg.inv(
            dense.operator(np.append(0, x[:3]).reshape(2, 2), (10, 9))
        )
        K = np.exp(x[4]) * (inverse @ inverse.T)[np.ix_(known, known)]
        squares = (y - x[3]) @ np.linalg.solve(K, y - x[3])
        return (np.linalg.slogdet(2 * np.pi * K)[1] + squares) / 2

    best = optimize.minimize(cost, np.zeros(5), bounds=[(-0.9, 0.9)] * 5, tol=1e-13)
    fitted = SARPredictor().fit(X, y)
    found = [*fitted.ar_coef_.ravel()[1:], *fitted.trend_coef_, np.log(fitted.sigma2_)]
    assert_allclose(found, best.x, atol=1e-4)
    assert fitted.log_likelihood_ == pytest.approx(-cost(np.array(found)), abs=1e-9)
    assert fitted.aic_ == pytest.approx(10 + 2 * best.fun)
    assert fitted.condition(X, y).log_likelihood_ == pytest.approx(-best.fun)


@pytest.mark.parametrize("difference", [(0, 0), (1, 1), (0, 1)])
@pytest.mark.parametrize("sigma2", [None, 0.7])
def test_the_gradient_against_finite_differences(difference, sigma2):
    rng = np.random.default_rng(0)
    observed, layers = rng.uniform(size=(14, 12)) > 0.4, rng.normal(size=(3, 14, 12))

    def operator(x):
        polynomial = polynomial_of(np.append(0, x[:5]).reshape(3, 2))
        return Operator(polynomial, difference, np.exp(x[5:].sum()))

    position = np.append(AR_21.ravel()[1:], [-0.4] * any(difference))
    gaps = Gaps(observed, operator(position).reach)

    def cost(x):
        return -Profile(layers, gaps, operator(x), sigma2).log_likelihood

    steps = 1e-6 * np.eye(len(position))
    expected = [(cost(position + s) - cost(position - s)) / 2e-6 for s in steps]
    found = Profile(layers, gaps, operator(position), sigma2)
    assert_allclose(found.slopes(np.arange(1, 6))[0], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("method", "burn_in", "difference"),
    [
        ("ml", 0, (0, 0)),
        ("ml", 0, (1, 1)),
        ("cls", 50, (0, 0)),
        ("yule_walker", 50, (0, 0)),
    ],
)
@UNSTATIONARY
def test_one_raster_with_a_third_missing(method, burn_in, difference):
    truth = {"ar_coef": AR_11, "sigma2": 2, "mean": 3, "difference": difference}
    X, y = make_sar_lattice((45, 45), **truth, burn_in=burn_in, random_state=0)
    gap = np.random.default_rng(0).uniform(size=len(y)) < 0.3
    fitted = SARPredictor(difference=difference, method=method).fit(X[~gap], y[~gap])
    assert_allclose(fitted.ar_coef_, AR_11, atol=0.12)
    assert fitted.sigma2_ == pytest.approx(2, rel=0.2)
    mean, std = fitted.predict(X[gap], return_std=True)
    assert np.mean(np.abs(y[gap] - mean) < 1.96 * std) == pytest.approx(0.95, abs=0.035)


def test_conditional_least_squares_is_a_regression_on_the_lags():
    X, y = make_sar_lattice((30, 25), mean=7, missing_fraction=0.1, random_state=0)
    Z = table_to_raster(X, y)
    table = np.stack([Z[1:, 1:], Z[1:, :-1], Z[:-1, 1:], Z[:-1, :-1]], -1).reshape(
        -1, 4
    )
    own, *lags = table[~np.isnan(table).any(axis=1)].T
    coef, squares, *_ = np.linalg.lstsq(
        np.column_stack([*lags, 1 + 0 * own]), own, rcond=None
    )
    fitted = SARPredictor(method="cls").fit(X, y)
    assert_allclose(fitted.ar_coef_.ravel()[1:], coef[:3], atol=1e-6)
    assert fitted.sigma2_ == pytest.approx(squares[0] / len(own))


def test_the_shortcut_on_a_large_raster_is_as_good():
    X, y = make_sar_lattice((240, 240), missing_fraction=0.1, random_state=0)
    quick, exact = (SARPredictor(method=method).fit(X, y) for method in ("auto", "ml"))
    assert (quick.method_, exact.method_) == ("stencils", "ml")
    assert_allclose(quick.ar_coef_, exact.ar_coef_, atol=0.006)
    assert 0 < exact.log_likelihood_ - quick.log_likelihood_ < 4


def test_a_checkerboard_has_no_complete_stencil():
    X, y = make_sar_lattice((50, 50), random_state=0)
    dark = X.sum(axis=1) % 2 == 0
    fitted = SARPredictor().fit(X[dark], y[dark])
    assert fitted.score(X[~dark], y[~dark]) > 0.75
    with pytest.raises(ValueError, match="all their lags observed, and there are 0"):
        SARPredictor(method="cls").fit(X[dark], y[dark])


def test_covariates_are_needed_only_where_there_is_a_row():
    X, y = make_sar_lattice((40, 40), random_state=0)
    extra = np.random.default_rng(0).normal(size=len(y))
    table, values, gap = np.column_stack([X, extra]), y + 30 * extra, extra > 1
    fitted = SARPredictor().fit(table[~gap], values[~gap])
    assert fitted.trend_coef_[1] == pytest.approx(30, abs=0.1)
    assert np.std(fitted.predict(table[gap]) - values[gap]) < 0.8


def test_what_is_given_is_held():
    X, y = make_sar_lattice(ar_coef=AR_21, missing_fraction=0.1, random_state=0)
    free = SARPredictor((2, 1)).fit(X, y)
    coefficients = SARPredictor(ar_coef=free.ar_coef_).fit(X, y)
    assert coefficients.sigma2_ == pytest.approx(free.sigma2_)
    assert coefficients.aic_ == pytest.approx(free.aic_ - 10)
    variance = SARPredictor((2, 1), sigma2=3).fit(X, y)
    assert variance.sigma2_ == 3
    assert (
        SARPredictor(ar_coef=free.ar_coef_, sigma2=3).fit(X, y).aic_ + 10
        > variance.aic_
    )


@pytest.mark.parametrize("power", [0, 0.5])
def test_the_power_of_a_transform_is_found(power):
    X, z = make_sar_lattice(sigma2=0.05, mean=3, missing_fraction=0.1, random_state=0)
    y = z ** (1 / power) if power else np.exp(z)
    fitted = SARPredictor(transform="boxcox").fit(X, y)
    assert fitted.transform_power_ == pytest.approx(power, abs=0.08)
    assert fitted.aic_ < SARPredictor().fit(X, y).aic_


@given(st.lists(st.floats(-1.2, 1.2), min_size=3, max_size=3))
def test_stationarity_against_the_published_conditions(alpha):
    a1, a2, a3 = alpha
    margins = [1 - a3 - abs(a1 + a2), 1 + a3 - abs(a1 - a2), 1 - abs(a1), 1 - abs(a2)]
    if abs(min(margins)) > 1e-9:
        assert is_stationary(np.array([[1, -a2], [-a1, -a3]])) == (min(margins) > 0)


@given(
    st.lists(
        st.floats(-1.5, 1.5).filter(lambda r: abs(abs(r) - 1) > 1e-3),
        min_size=5,
        max_size=5,
    )
)
def test_stationarity_of_higher_orders(roots):
    polynomial = np.outer(np.poly(roots[:2]), np.poly(roots[2:]))
    assert is_stationary(polynomial) == (np.abs(roots).max() < 1)


def test_an_explosive_fit_warns():
    X, y = make_sar_lattice((25, 25), ar_coef=[[0, 0.6], [0.6, 0]], random_state=0)
    with pytest.warns(UserWarning, match="not stationary"):
        assert not SARPredictor().fit(X, y).stationary_


@UNSTATIONARY
def test_a_clipped_raster_with_gaps_in_its_first_row():
    truth = VOLCANO.raster[20:60, 10:50]
    gap = np.zeros(truth.shape, dtype=bool)
    gap[0, 10:30] = True
    data = raster_to_table(np.where(gap, np.nan, truth))
    with pytest.warns(UserWarning, match="first row and column are far"):
        SARPredictor().fit(*data)


@UNSTATIONARY
def test_a_noise_free_raster_under_least_squares():
    row, column = np.indices((40, 40))
    plane = np.where(np.hypot(row - 20, column - 20) < 5, np.nan, 2.0 * row + column)
    with pytest.warns(UserWarning, match="deviations are too small"):
        SARPredictor(method="cls").fit(*raster_to_table(plane))


def test_gaps_beyond_double_precision_are_reported():
    X, y = make_sar_lattice((70, 70), random_state=0)
    rim = X.min(axis=1) < 10
    with pytest.warns(UserWarning, match="Added a jitter"):
        assert (
            SARPredictor(ar_coef=[[0, 0.6], [0.6, 0]]).fit(X[rim], y[rim]).jitter_ > 0
        )
    fitted = SARPredictor(difference=(2, 2), ar_coef=[[0]]).fit(X[rim], y[rim])
    with pytest.warns(UserWarning, match="rounding spoils"):
        fitted.predict([[69, 69]], return_std=True)


def test_a_single_line_is_a_time_series():
    X, y = make_sar_lattice((1, 400), ar_coef=[[0, 0.8]], random_state=0)
    with pytest.warns(UserWarning, match="as long as the lattice"):
        fitted = SARPredictor().fit(X, y)
    assert_allclose(fitted.ar_coef_, [[0, 0.8], [0, 0]], atol=0.06)
    assert np.isfinite(fitted.predict(cells_of((2, 3)), return_std=True)).all()


@UNSTATIONARY
@pytest.mark.filterwarnings("ignore:The first row and column")
@pytest.mark.parametrize(("shuffle", "lowest"), [(True, 0.999), (False, -np.inf)])
@pytest.mark.long
def test_a_grid_search_on_the_volcano(shuffle, lowest):
    grid = {
        "order": [(1, 1), (2, 1)],
        "trend": ["constant", "quadratic"],
        "difference": [(0, 0), (1, 1)],
    }
    folds = KFold(5, shuffle=shuffle, random_state=0 if shuffle else None)
    # Shuffled folds are all alike, whereas each strip of rows has its own edges.
    splits = list(folds.split(VOLCANO.data))[: 1 if shuffle else None]
    search = GridSearchCV(SARPredictor(), grid, cv=splits, error_score="raise")
    scores = search.fit(VOLCANO.data, VOLCANO.target).cv_results_["mean_test_score"]
    assert len(set(scores)) == 8
    assert scores.min() > lowest
    assert search.best_score_ > 0.3

"""The input suite, part two: awkward sites and awkward values."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_models.covariance import Exponential, Gaussian
from tests.estimators import answer_of, each_estimator, each_regressor
from tests.support import field

X, y = field(90)
TARGETS = np.random.default_rng(1).uniform(size=(20, 2))
GIVEN = {"covariance": Exponential(1, 0.3), "nugget": 0.05, "n_lags": None}
GAPS = pytest.mark.parametrize("gap", [0, 1e-12, 1e-8])


def with_repeats(gap, change):
    return np.vstack([X, X[:10] + gap]), np.append(y, y[:10] + change)


@cache
def answer_with_repeats(subject, change):
    return subject.answer(*with_repeats(0, change), TARGETS)


@cache
def answer_for_averages(subject, change, **params):
    averaged = y + np.where(np.arange(90) < 10, change / 2, 0)
    return subject.answer(X, averaged, TARGETS, **params)


@each_estimator(timeless=True)
@pytest.mark.parametrize("gap", [1e-12, 1e-8])
@pytest.mark.parametrize("change", [0, 0.4])
@pytest.mark.filterwarnings("ignore:Found copies")
def test_almost_repeated_sites_act_as_repeated_ones(subject, gap, change):
    repeated = answer_with_repeats(subject, change)
    close = subject.answer(*with_repeats(gap, change), TARGETS)
    assert np.all(np.isfinite(repeated[1]))
    assert_allclose(close[1], repeated[1], atol=1e-4)
    # Not every mean: a neighbourhood may end between the two rows of a pair.
    assert_allclose(np.median(close[0] - repeated[0]), 0 * repeated[0, 0], atol=1e-4)


@each_regressor("nugget", timeless=True)
def test_a_row_given_twice_does_not_force_the_nugget_to_zero(subject):
    sites, values = field(150, nugget=0.5)
    once = subject.make().fit(sites, values)
    with pytest.warns(UserWarning, match="copies in rows 150, 151"):
        twice = subject.make().fit(
            np.vstack([sites, sites[:5]]), np.append(values, values[:5])
        )
    assert twice.nugget_ == pytest.approx(once.nugget_)
    assert once.nugget_ > 0.1


@each_regressor("nugget", timeless=True)
@GAPS
def test_replicates_inform_the_nugget(subject, gap):
    rng = np.random.default_rng(0)
    sites, smooth = field(100, nugget=0)
    values = np.tile(smooth, 2) + rng.normal(0, 0.5, 200)
    model = subject.make(**subject.only_known(noncentrality=np.inf))
    fitted = model.fit(np.vstack([sites, sites + gap]), values)
    unit = np.var(values) if subject.uses_ranks else 1
    assert fitted.nugget_ * unit == pytest.approx(0.25, rel=0.35)


@each_regressor("nugget", "exact")
@GAPS
@pytest.mark.parametrize("change", [0, 0.4])
@pytest.mark.parametrize("params", [{"nugget": 0}, {"exact": True}])
def test_repeats_are_averaged_where_they_must_be(subject, gap, change, params):
    with pytest.warns(UserWarning, match="20 rows at 10 repeated site.* averaged"):
        fitted = subject.make(**params).fit(*with_repeats(gap, change))
    expected = answer_for_averages(subject, change, **params)
    assert_allclose(answer_of(fitted, TARGETS), expected, atol=1e-4)
    assert fitted.loo_predict().shape == (100,)


@each_regressor("covariance", "nugget")
@pytest.mark.filterwarnings("ignore:Ranks are too rough")
def test_a_very_smooth_model_gets_a_small_jitter(subject):
    def surface(sites):
        return np.sin(2 * sites[:, 0]) + sites[:, 1]

    sites = np.random.default_rng(0).uniform(size=(300, 2))
    jitters = []
    for variance in (1.0,) if subject.uses_ranks else (1.0, 2.0**40):
        given = GIVEN | {"covariance": Gaussian(variance, 2), "nugget": 0}
        model = subject.make(**subject.only_known(**given))
        with pytest.warns(UserWarning, match="jitter of 1e-1"):
            mean, std = model.fit(sites, surface(sites)).predict(TARGETS, True)
        if not subject.uses_ranks:  # The ranks of a smooth surface are not smooth.
            assert_allclose(mean, surface(TARGETS), atol=2e-3)
        assert np.all(np.isfinite([mean, std]))
        jitters.append(model.jitter_)
    assert 0 < jitters[0] == jitters[-1] <= 1e-10
    assert subject.make().fit(X, y).jitter_ == 0


@each_estimator()
@pytest.mark.parametrize("value", [0.0, 0.1, 7.7, -7e8])
def test_constant_y(subject, value):
    with pytest.warns(UserWarning, match="y is constant"):
        location, spread = subject.answer(X, np.full(90, value), TARGETS)
    assert np.all((location == value) | np.isnan(location))
    assert_array_equal(spread, 0)


@each_regressor("transform")
@pytest.mark.parametrize("transform", [None, "log", "sqrt", "boxcox", "yeojohnson"])
def test_constant_y_survives_every_method(subject, transform):
    with pytest.warns(UserWarning, match="y is constant"):
        fitted = subject.make(transform=transform).fit(X, np.full(90, 3.3))
    assert_allclose(fitted.predict(TARGETS), 3.3)
    assert_allclose(fitted.loo_predict(), 3.3)
    assert_allclose(fitted.predict_interval(TARGETS), 3.3)
    assert_allclose(fitted.sample_y(TARGETS, 2), 3.3)
    assert_array_equal(fitted.predict_exceedance(TARGETS[:2], [3.2, 3.4]), [1, 0])


@each_estimator()
def test_no_spatial_structure(subject):
    rng = np.random.default_rng(0)
    sites, noise = rng.uniform(size=(300, 2)), rng.normal(5, 2, 300)
    targets = TARGETS
    if subject.is_lattice:  # An observed cell is known, so the targets must be gaps.
        cells = rng.permutation(np.indices((18, 18)).reshape(2, -1).T / 20)
        sites, targets = cells[:300], cells[300:]
    with pytest.warns(UserWarning, match="pure nugget"):
        location, spread = subject.answer(sites, noise, targets)
    assert not np.sqrt(np.mean((location - 5) ** 2)) > 0.8
    assert_allclose(spread, 2, rtol=0.15)


def around(lon, lat, size=4.0):
    """The test sites as degrees."""
    return [np.array([lon, lat]) + size * (sites - 0.5) for sites in (X, TARGETS)]


def wrapped(degrees):
    return np.column_stack([(degrees[:, 0] + 180) % 360 - 180, degrees[:, 1]])


@each_estimator("metric", "trend")
@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_longitude_conventions_and_the_date_line(subject, trend):
    params = {"metric": "geographic", "trend": trend, **subject.for_units(4)}
    sites, targets = around(20, 50)
    expected = subject.answer(sites, y, targets, **params)
    for lon in (180, 300):
        sites, targets = around(lon, 50)
        for data in [(sites, y, wrapped(targets)), (wrapped(sites), y, targets)]:
            assert_allclose(subject.answer(*data, **params), expected, atol=1e-6)


@each_regressor("metric", timeless=True)
def test_around_a_pole(subject):
    if subject.is_lattice:
        pytest.skip("Cells in degrees are not those of a flat map at a pole.")
    if "random_state" in subject.prototype.get_params():
        pytest.skip("Trees cut a globe and a flat map along other random directions.")

    def polar(sites):
        east, north = (sites - 0.5).T
        return np.column_stack(
            [np.degrees(np.arctan2(north, east)), 90 - np.hypot(east, north)]
        )

    params = {}
    flat = subject.only_known(anisotropy=False)  # North means nothing at a pole.
    flat |= subject.only_known(estimator__anisotropy=False)
    if subject.make().get_params().get("n_lags"):
        flat["max_lag"], params["max_lag"] = 0.5, 0.5 * 111.195
    answer = subject.answer(polar(X), y, polar(TARGETS), metric="geographic", **params)
    assert_allclose(answer, subject.answer(X, y, TARGETS, **flat), atol=0.02)


@each_estimator("metric", timeless=True)
def test_impossible_degrees(subject):
    model = subject.make(metric="geographic")
    with pytest.raises(ValueError, match=r"Latitude .* swapped"):
        model.fit(around(50, 120)[0], y)
    with pytest.raises(ValueError, match=r"Longitude .* Projected"):
        model.fit(X * 1e5, y)


@each_estimator("metric", timeless=True)
@pytest.mark.parametrize("names", [("lon", "lat"), ("decimalLongitude", "LAT_DD")])
def test_columns_that_look_like_degrees(subject, names):
    degrees, cells = pd.DataFrame(around(5, 50)[0], columns=names), subject.for_units(4)
    with pytest.warns(UserWarning, match='metric="geographic"') as caught:
        subject.make(**cells).fit(degrees, y)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="swapped"):
        subject.make(metric="geographic", **cells).fit(degrees.iloc[:, ::-1], y)
    subject.make(metric="geographic", **cells).fit(degrees, y)
    subject.make(**subject.for_units(4e4)).fit(degrees * 1e4, y)


@each_regressor("trend", "anisotropy")
@pytest.mark.parametrize("direction", [(1, 0), (0.6, 0.8)])
def test_sites_on_a_line(subject, direction):
    along, values = field(120, seed=3, n_dims=1)
    line = 1e3 + along * direction
    with pytest.warns(UserWarning, match="redundant trend terms.*x1"):
        fitted = subject.make(trend="linear").fit(line, values)
    assert fitted.covariance_.ratio is None
    assert np.all(np.isfinite(answer_of(fitted, 1e3 + TARGETS)))
    with pytest.warns(UserWarning, match="no anisotropy"):
        assert subject.make(anisotropy=True).fit(line, values).covariance_.ratio is None


@each_estimator("trend")
@pytest.mark.parametrize("redundant", [lambda c: 0.1 + 0 * c, lambda c: 3 * c - 1e4])
def test_a_redundant_covariate_is_dropped(subject, redundant):
    useful = np.column_stack([X, np.random.default_rng(0).normal(size=90)])
    more = np.column_stack([useful, redundant(useful[:, 2])])
    with pytest.warns(UserWarning, match="redundant trend terms.*: x3"):
        answer = subject.answer(more, y, more[:9], **subject.drift(2, 3))
    expected = subject.answer(useful, y, useful[:9], **subject.drift(2))
    assert_allclose(answer, expected, atol=1e-9)


@each_estimator("trend")
def test_too_few_rows(subject):
    with pytest.raises(ValueError, match=r"Got 5 samples, but at least \d+ are needed"):
        subject.make(trend="quadratic").fit(X[:5], y[:5])


@each_regressor("n_neighbors")
def test_n_neighbors_is_capped(subject):
    capped = subject.answer(X, y, TARGETS, n_neighbors=10**6)
    assert_array_equal(capped, subject.answer(X, y, TARGETS, n_neighbors=None))


@each_estimator("n_lags", "max_lag", timeless=True)
def test_empty_lags(subject):
    grid = 2.5 * np.indices((9, 10)).reshape(2, -1).T
    values = np.sin(grid[:, 0] / 4) + np.cos(grid[:, 1] / 5) + 0.1 * y
    _, spread = subject.answer(grid, values, grid[:3], n_lags=60, max_lag=10)
    assert np.all(np.isfinite(spread))
    for max_lag in (2, 3):
        with pytest.raises(ValueError, match=r"smallest pair distance is 2\.5\b"):
            subject.make(n_lags=10, max_lag=max_lag).fit(grid, values)


@each_regressor("nugget", timeless=True)
@pytest.mark.parametrize("nugget", [None, 0])
def test_targets_on_sites_and_far_away(subject, nugget):
    fitted = subject.make(nugget=nugget).fit(X, y)
    mean, std = fitted.predict(np.vstack([X, [[1e3, 1e3], [-1e12, 0]]]), True)
    assert np.all(np.isfinite(mean))
    assert np.all(std >= 0)
    sill = np.sum(getattr(fitted, "sills_", fitted.covariance_.sill))
    prior = np.sqrt(sill + np.sum(fitted.nugget_))
    if subject.uses_ranks:
        prior = np.std(np.quantile(y, np.linspace(0, 1, 9999), method="weibull")) - 1e-3
    assert np.all((prior <= std[-2:]) & (std[-2:] < 1.5 * prior))
    assert_allclose(mean[-2:], fitted.trend_coef_.flat[0], atol=1.5 * prior)


@each_regressor("max_distance", "trend")
def test_nobody_in_the_search_radius(subject):
    far = [[50.0, -20.0]]
    alone = subject.answer(X, y, far, **GIVEN, trend="linear", max_distance=0.2)
    everyone = subject.answer(X, y, far, **GIVEN, trend="linear", n_neighbors=None)
    assert_allclose(alone, everyone)


@each_regressor("transform")
@pytest.mark.parametrize(
    ("transform", "lowest"), [("log", 0), ("log", -1), ("boxcox", 0), ("sqrt", -1)]
)
def test_y_too_low_for_the_transform(subject, transform, lowest):
    values = y - y.min() + lowest
    with pytest.raises(ValueError, match="transform_offset"):
        subject.make(transform=transform).fit(X, values)
    fitted = subject.make(transform=transform, transform_offset=2).fit(X, values)
    assert fitted.predict_interval(TARGETS).min() >= -2


@each_estimator()
def test_many_ties_in_any_row_order(subject):
    tied = np.maximum(y - np.quantile(y, 0.4), 0)
    order = np.random.default_rng(0).permutation(90)
    answer = subject.answer(X, tied, TARGETS)
    assert np.all(np.isfinite(answer[1]))
    assert_allclose(subject.answer(X[order], tied[order], TARGETS), answer, atol=1e-12)

"""What every model of classes or counts does with the tables that users bring."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.base import clone, is_classifier
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skspatial_models import (
    CountKrigingRegressor,
    KrigingClassifier,
    KrigingRegressor,
    SpatialEnsembleClassifier,
    SpatialEnsembleRegressor,
)
from skspatial_models.exceptions import (
    DegenerateDataWarning,
    MisspecificationWarning,
    OutlierWarning,
)
from tests.estimators import answer_of

MODELS = {
    "classes": KrigingClassifier(),
    "classes-ensemble": SpatialEnsembleClassifier(random_state=0),
    "counts": CountKrigingRegressor(exposure="hours"),
    "counts-ensemble": SpatialEnsembleRegressor(exposure="hours", random_state=0),
}
WEAK_FIELD = pytest.mark.filterwarnings("ignore:.*no clear spatial structure")
EACH = pytest.mark.parametrize("model", MODELS.values(), ids=list(MODELS))


def survey(model, n_rows=80, slope=0.0):
    """A table, and its classes or counts. With a slope, two more columns matter."""
    rng = np.random.default_rng(0)
    sites = rng.uniform(size=(n_rows, 2))
    latent = 1.5 * np.sin(6 * sites[:, 0]) * np.cos(4 * sites[:, 1])
    X = pd.DataFrame(sites, columns=["east", "north"])
    if slope:
        depth, soil = rng.normal(size=n_rows), rng.choice(["clay", "sand"], n_rows)
        latent = latent / 2 + slope * (depth + (soil == "sand"))
        X = X.assign(depth=np.where(np.arange(n_rows) % 9, depth, np.nan), soil=soil)
    if is_classifier(model):
        return X, rng.uniform(size=n_rows) < special.expit(3 * latent)
    hours = rng.uniform(1, 9, n_rows)
    return X.assign(hours=hours), rng.poisson(hours * np.exp(latent))


def answer(model, X, y, targets, **params):
    return answer_of(clone(model).fit(X, y, **params), targets)


def left_out(fitted):
    return fitted.loo_predict_proba() if is_classifier(fitted) else fitted.loo_predict()


@EACH
def test_the_order_and_the_units_of_the_rows_do_not_matter(model):
    X, y = survey(model)
    moved = X.assign(east=5e5 + 1000 * X.east, north=4e6 + 1000 * X.north)
    expected = answer(model, X[10:], y[10:], X[:10])
    found = answer(model, moved[:9:-1], y[:9:-1], moved[:10])
    assert_allclose(found, expected, rtol=0.02, atol=0.01)


@EACH
def test_coordinates_by_name_and_as_points(model):
    X, y = survey(model)
    expected = answer(model, X[10:], y[10:], X[:10])
    named, reverse = clone(model).set_params(coords=["east", "north"]), X.iloc[:, ::-1]
    assert_allclose(answer(named, reverse[10:], y[10:], reverse[:10]), expected)
    points = geopandas.points_from_xy(X.east, X.north)
    frame = geopandas.GeoDataFrame(X.iloc[:, 2:], geometry=points, crs=32631)
    assert_allclose(answer(model, frame[10:], y[10:], frame[:10]), expected)


@EACH
def test_degrees_wrap_round_the_date_line(model):
    X, y = survey(model)
    model = clone(model).set_params(metric="geographic")
    whole = X.assign(east=175 + 10 * X.east, north=10 * X.north)
    cut = whole.assign(east=(whole.east + 180) % 360 - 180)
    expected = answer(model, whole[10:], y[10:], whole[:10])
    found = answer(model, cut[10:], y[10:], whole[:10])
    assert_allclose(found, expected, rtol=0.02, atol=0.01)


@EACH
@WEAK_FIELD
def test_covariates_with_gaps_and_levels_help_and_are_saved(model):
    X, y = survey(model, 240, slope=1.0)
    fitted = clone(model).fit(X[:140], y[:140])
    bare = X.drop(columns=["depth", "soil"])
    without = clone(model).fit(bare[:140], y[:140]).score(bare[140:], y[140:])
    assert fitted.score(X[140:], y[140:]) > without + 0.1
    loaded = pickle.loads(pickle.dumps(fitted))
    assert_array_equal(answer_of(loaded, X), answer_of(fitted, X))
    assert loaded.summary() == fitted.summary()


@EACH
def test_rows_of_weight_zero_are_left_out_but_predicted(model):
    X, y = survey(model)
    weights = 1.0 * (np.arange(len(y)) % 8 > 0)
    fitted, kept = clone(model).fit(X, y, sample_weight=weights), weights > 0
    expected = clone(model).fit(X[kept], y[kept])
    assert_allclose(answer_of(fitted, X), answer_of(expected, X), atol=1e-6)
    assert_allclose(left_out(fitted)[kept], left_out(expected), atol=1e-6)
    method = fitted.predict_proba if is_classifier(model) else fitted.predict
    assert_allclose(left_out(fitted)[~kept], method(X[~kept]))


@EACH
def test_weight_draws_the_answer_to_its_rows(model):
    X, y = survey(model)
    weights = np.where(y > np.mean(y), 5.0, 1.0)
    row = int(is_classifier(model))
    plain = answer(model, X[20:], y[20:], X[:20])[row]
    weighted = answer(model, X[20:], y[20:], X[:20], sample_weight=weights[20:])[row]
    assert weighted.mean() > 1.02 * plain.mean()


@EACH
def test_workers_change_nothing_and_progress_is_shown(model, capsys):
    X, y = survey(model)
    expected = answer(model, X, y, X[:9])
    assert not capsys.readouterr().err
    busy = clone(model).set_params(n_jobs=2, verbose=1)
    assert_array_equal(answer(busy, X, y, X[:9]), expected)
    assert "Fitting" in capsys.readouterr().err


@EACH
@WEAK_FIELD
def test_repeated_sites_keep_every_row(model):
    X, y = survey(model, 40)
    fitted = clone(model).fit(pd.concat([X, X]), np.append(y, y[::-1]))
    assert len(left_out(fitted)) == 80
    assert np.isfinite(answer_of(fitted, X)).all()


@EACH
def test_a_remote_site_is_named_unless_screening_is_off(model):
    X, y = survey(model)
    X.loc[7, "east"] = 5000
    with pytest.warns(OutlierWarning, match="7"):
        clone(model).fit(X, y)
    assert np.isfinite(answer(clone(model).set_params(screen=False), X, y, X)).all()


@EACH
def test_one_class_or_only_zeros_is_predicted_with_a_warning(model):
    X, y = survey(model)
    with pytest.warns(DegenerateDataWarning):
        fitted = clone(model).fit(X, 0 * y)
    assert_allclose(fitted.predict(X), 0, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "scoring", "least"),
    [
        (KrigingClassifier(), "roc_auc", 0.7),
        (KrigingClassifier(), "neg_log_loss", -0.65),
        (CountKrigingRegressor(exposure=2), "neg_mean_poisson_deviance", -4),
    ],
)
def test_in_a_pipeline_in_a_search(model, scoring, least):
    X, y = survey(model)
    scaled = StandardScaler(), ["east", "north"]
    front = make_column_transformer(scaled, remainder="passthrough")
    grid = {f"{type(model).__name__.lower()}__covariance": ["auto", "spherical"]}
    cv = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(make_pipeline(front, model), grid, scoring=scoring, cv=cv)
    scores = search.fit(X, y).cv_results_["mean_test_score"]
    assert scores.min() > least
    assert scores[0] != scores[1]


@pytest.mark.parametrize("model", [KrigingRegressor(), SpatialEnsembleRegressor()])
def test_a_regressor_given_labels_names_the_classifier(model):
    X, y = survey(KrigingClassifier())
    with pytest.raises(ValueError, match="KrigingClassifier"):
        clone(model).fit(X, np.where(y, "wet", "dry"))
    with pytest.warns(MisspecificationWarning, match="KrigingClassifier") as caught:
        found = answer(model := clone(model), X, y, X)
    assert len(caught) == 1
    assert found[0].mean() == pytest.approx(y.mean(), abs=0.05)

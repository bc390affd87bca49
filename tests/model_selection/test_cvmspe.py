import numpy as np
import pytest
from sklearn import config_context
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold, ShuffleSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skspatial_models import KrigingRegressor
from skspatial_models.covariance import Spherical
from skspatial_models.model_selection import cvmspe, cvrmspe


def test_leave_one_out_matches_gstat_with_one_fit(meuse):
    calls = []

    def to_km(X):
        calls.append(len(X))
        return X / 1000

    model = KrigingRegressor(Spherical(0.59, 0.9), nugget=0.05)
    pipeline = make_pipeline(FunctionTransformer(to_km), make_pipeline(model))
    assert cvmspe(pipeline, *meuse) == pytest.approx(0.153646, abs=5e-7)
    assert calls == [155]
    assert not hasattr(model, "covariance_")


def test_any_other_regressor_is_refitted_for_each_row(meuse):
    X, y = meuse
    design = np.column_stack([np.ones(155), X - X.mean(axis=0)])
    hat = design @ np.linalg.pinv(design)
    press = np.mean(((y - hat @ y) / (1 - np.diag(hat))) ** 2)
    assert cvrmspe(LinearRegression(), X, y) == pytest.approx(np.sqrt(press))


@pytest.mark.parametrize("routing", [False, True])
def test_unequal_folds_are_refitted_and_pooled(meuse, routing):
    X, y = meuse
    model, cv = KrigingRegressor("exponential"), GroupKFold(3)
    groups, params = np.digitize(np.arange(155), [10, 60]), {"noise_variance": y / 100}
    predicted = cross_val_predict(model, X, y, cv=cv, groups=groups, params=params)
    with config_context(enable_metadata_routing=routing):
        found = cvmspe(model, X, y, cv, groups=groups, params=params)
    assert found == pytest.approx(np.mean((y - predicted) ** 2))


def test_splits_that_are_no_partition(meuse):
    X, y = meuse
    cv = ShuffleSplit(3, test_size=0.2, random_state=0)
    errors = [
        y[b] - LinearRegression().fit(X[a], y[a]).predict(X[b]) for a, b in cv.split(X)
    ]
    assert cvmspe(LinearRegression(), X, y, cv) == pytest.approx(
        np.mean(np.square(errors))
    )


def test_errors_are_raised_and_groups_not_ignored(meuse):
    with pytest.raises(ValueError, match="nugget must be"):
        cvmspe(KrigingRegressor(nugget=-1), *meuse, cv=3)
    with pytest.raises(ValueError, match="groups has no effect"):
        cvmspe(KrigingRegressor(), *meuse, groups=np.arange(155))

"""Estimators saved by any release load, and say what they said then."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skspatial_models import KrigingRegressor
from skspatial_models._base import estimator as plumbing
from tests.saved.make import answers


@pytest.mark.parametrize("version", range(1, plumbing.FORMAT_VERSION))
def test_every_format_loads_and_predicts_the_same(version):
    saved = pickle.loads(Path(__file__).with_name(f"format-{version}.pkl").read_bytes())
    for estimator, X, y, expected in saved:
        assert repr(estimator).startswith(type(estimator).__name__)
        for now, then in zip(answers(estimator, X, y), expected, strict=True):
            assert_allclose(now, then, rtol=1e-7, atol=1e-9)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(plumbing, "FORMAT_VERSION", plumbing.FORMAT_VERSION + 1)
        saved = pickle.dumps(KrigingRegressor())
    with pytest.raises(ValueError, match="newer skspatial_models"):
        pickle.loads(saved)


@pytest.mark.parametrize("version", [1, 2])
def test_kriging_from_before_regressors_as_trends_gains_their_argument(version):
    saved = pickle.loads(Path(__file__).with_name(f"format-{version}.pkl").read_bytes())
    old, X, y, _ = next(case for case in saved if type(case[0]) is KrigingRegressor)
    assert old.get_params() == KrigingRegressor().get_params()
    assert old.trend_estimator_ is None
    assert_allclose(clone(old).fit(X, y).predict(X), old.predict(X), rtol=1e-4)

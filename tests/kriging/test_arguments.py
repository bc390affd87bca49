"""No argument is ignored, and none is wrong in silence."""

import numpy as np
import pytest
from sklearn.gaussian_process.kernels import RBF

from skspatial_models import KrigingRegressor
from skspatial_models.covariance import Exponential
from tests.support import field

X, y = field()
COMPLETE = {"covariance": Exponential(1, 0.3), "nugget": 0.05}


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_lags": 10, "method": "reml"}, "n_lags has no effect"),
        ({"max_lag": 0.5}, "max_lag has no effect"),
        (COMPLETE | {"n_lags": 10}, "n_lags has no effect"),
        (COMPLETE | {"method": "ols"}, "method has no effect"),
        ({"transform_offset": 1}, "transform_offset has no effect"),
        ({"transform": "yeojohnson", "transform_offset": 1}, "offset has no effect"),
        ({"mean": 0, "trend": "linear"}, "trend has no effect"),
        ({"mean": 0, "coords": [0]}, "covariates"),
        ({"covariance": "linear", "mean": 0}, "constant term"),
        ({"covariance": "power", "method": "ml"}, "reml"),
        ({"covariance": Exponential(ratio=0.5), "anisotropy": False}, "contradicts"),
        ({"covariance": Exponential(ratio=1), "anisotropy": True}, "contradicts"),
        ({"anisotropy": True, "coords": [0]}, "two coordinates"),
        ({"covariance": Exponential(1, (1, 2, 3))}, "3 length scales"),
        ({"metric": "geographic", "coords": [0]}, "two coords"),
        ({"covariance": "Spherical"}, "covariance must be"),
        ({"covariance": RBF()}, "covariance must be"),
        ({"covariance": Exponential}, "covariance must be"),
        *(
            ({name: wrong}, f"{name} must be")
            for name, wrong in {
                "nugget": -1,
                "method": "mle",
                "n_lags": 2.5,
                "anisotropy": "yes",
                "trend": 1,
                "mean": np.nan,
                "n_neighbors": 0,
                "max_distance": 0,
                "exact": "no",
                "transform": np.log,
                "metric": "haversine",
            }.items()
        ),
    ],
)
def test_refusals_at_fit(params, message):
    with pytest.raises(ValueError, match=message):
        KrigingRegressor(**params).fit(X, y)


@pytest.mark.parametrize("noise", [-1, np.ones(3), np.nan])
def test_wrong_noise(noise):
    with pytest.raises(ValueError, match="noise_variance"):
        KrigingRegressor().fit(X, y, noise_variance=noise)


@pytest.mark.parametrize("size", [0, (1, 2, 3), "wide"])
def test_wrong_block_size(size):
    with pytest.raises(ValueError, match="block_size"):
        KrigingRegressor(**COMPLETE).fit(X, y).predict(X, block_size=size)


def test_condition_checks_its_observations():
    fitted = KrigingRegressor(transform="log").fit(X, np.exp(y))
    with pytest.raises(ValueError, match="transform_offset"):
        fitted.condition(X, y)
    with pytest.raises(TypeError, match="groups"):
        fitted.condition(X, np.exp(y), groups=y)
    noisy = fitted.condition(X, np.exp(y), noise_variance=1.0)
    given = KrigingRegressor(fitted.covariance_, nugget=fitted.nugget_, transform="log")
    assert noisy.predict(X) == pytest.approx(given.fit(X, np.exp(y), 1.0).predict(X))

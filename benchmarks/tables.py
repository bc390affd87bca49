"""The ensemble on wide tables, timed beside LightGBM, GPBoost and extra trees.

    python -m benchmarks.tables FOLDER [names of data sets]

FOLDER is as for `benchmarks.league`. Each model is fitted to the first fold's training
rows, on one thread. The peers get each factor's codes, and the median for a gap.
"""

import pickle
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from skspatial_models import KrigingRegressor, SpatialEnsembleRegressor

from .league import read_surveys
from .peers.report import Table


def as_numbers(X):
    text = X.select_dtypes(exclude="number")
    X = X.assign(**{name: column.factorize()[0] for name, column in text.items()})
    return X.fillna(X.median()).to_numpy(float)


def lightgbm(X, y, targets):
    from lightgbm import LGBMRegressor

    model = LGBMRegressor(n_estimators=300, learning_rate=0.05, n_jobs=1, verbose=-1)
    return model.fit(X, y).predict(targets), model


def gpboost(X, y, targets):
    """Boosted trees with an exponential field, whose covariance a linear fit gives."""
    import gpboost as gpb

    centre, unit = X[:, :2].mean(axis=0), X[:, :2].std(axis=0).mean()
    new_field = partial(
        gpb.GPModel,
        gp_coords=(X[:, :2] - centre) / unit,
        cov_function="exponential",
        gp_approx="vecchia",
        num_neighbors=20,
        num_parallel_threads=1,
    )
    linear = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-1, 4, 11)))
    pilot = new_field().fit(y - linear.fit(X, y).predict(X))
    covariance, field = np.ravel(pilot.get_cov_pars())[:3], new_field()
    field.set_optim_params({"init_cov_pars": covariance})
    # Its gradients are residuals over their variance, so the step is in that unit.
    step = 0.05 * covariance[:2].sum()
    params = {"learning_rate": step, "max_depth": 5, "num_threads": 1, "verbose": -1}
    model = gpb.train(
        params, gpb.Dataset(X, y), 300, gp_model=field, train_gp_model_cov_pars=False
    )
    found = model.predict(targets, gp_coords_pred=(targets[:, :2] - centre) / unit)
    return found["response_mean"], None


def fitting(model):
    return lambda X, y, targets: (model.fit(X, y).predict(targets), model)


def report(survey, table: Table) -> None:
    test, own = next(iter(survey.tasks.values()))[0], {"metric": survey.metric}
    numbers = as_numbers(survey.X)
    contenders = {
        "Ensemble": (
            fitting(SpatialEnsembleRegressor(random_state=0, **own)),
            survey.X,
        ),
        "Kriging": (fitting(KrigingRegressor(trend_penalty="auto", **own)), survey.X),
        "300 extra trees": (fitting(ExtraTreesRegressor(300, random_state=0)), numbers),
        "LightGBM": (lightgbm, numbers),
        "GPBoost": (gpboost, numbers),
    }
    for name, (job, X) in contenders.items():
        start = time.perf_counter()
        with warnings.catch_warnings(record=True) as caught, threadpool_limits(1):
            warnings.simplefilter("always")
            try:
                mean, model = job(X[~test], survey.y[~test], X[test])
            except ImportError as error:
                print(f"Skipping {name}: {error}", file=sys.stderr)
                continue
        seconds = time.perf_counter() - start
        rmse = np.sqrt(np.mean((mean - survey.y[test]) ** 2))
        size = "" if model is None else f"{len(pickle.dumps(model)) / 1e6:.1f}"
        table.add(
            survey.name, name, f"{rmse:.4g}", f"{seconds:.1f}", size, str(len(caught))
        )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    results = Table("Data", "Model", "RMSE", "Time (s)", "Saved (MB)", "Warnings")
    for each in read_surveys(Path(sys.argv[1]), sys.argv[2:] or ["covariates"]):
        report(each, results)

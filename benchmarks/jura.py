"""Cadmium at the 100 Jura test sites, with nickel and zinc known everywhere.

The setting is chosen by cross-validation on the 259 training sites alone.
docs/benchmarks.md summarises the results.
"""

import itertools

import numpy as np
from joblib import Parallel, delayed
from scipy.cluster.hierarchy import fclusterdata
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold

from skspatial_models import CoKrigingRegressor, KrigingRegressor
from skspatial_models.datasets import load_jura

# The median is the point forecast with the least absolute error.
FORECASTS = {
    "mean": lambda model, X: model.predict(X),
    "median": lambda model, X: model.predict_quantiles(X, 0.5)[:, 0],
}
SETTINGS = [
    CoKrigingRegressor(transform=name and [name] * 3, n_lags=n_lags)
    for name, n_lags in itertools.product([None, "sqrt", "log", "boxcox"], [None, 18])
]
# Nine test sites in ten are about this far from the training sites, or further.
CLUSTER_KM = 0.1


def errors(model, X, y, train, test, as_rows: bool = False) -> dict[str, float]:
    """With `as_rows`, the test sites are in the fit too, without their y."""
    hidden = y.copy()
    hidden[test] = np.nan
    rows = np.append(train, test) if as_rows else train
    fitted = clone(model).fit(X[rows], hidden[rows])
    return {
        name: np.abs(f(fitted, X[test]) - y[test]).mean()
        for name, f in FORECASTS.items()
    }


def choose(X, y, folds) -> tuple[int, str]:
    """The setting and the forecast with the least error in these folds."""
    validated = {}
    for number, model in enumerate(SETTINGS):
        found = Parallel(-1)(delayed(errors)(model, X, y, *rows) for rows in folds)
        for name in FORECASTS:
            validated[number, name] = np.mean([fold[name] for fold in found])
    return min(validated, key=validated.get)


def main() -> None:
    jura = load_jura()
    X, y = jura.data, jura.target
    train, test = np.flatnonzero(jura.train), np.flatnonzero(~jura.train)
    clusters = fclusterdata(X[train, :2], CLUSTER_KM, "distance")
    random_folds = KFold(10, shuffle=True, random_state=0).split(train)
    cluster_folds = GroupKFold(10).split(train, groups=clusters)
    choices = {
        "Defaults": (0, "mean"),
        "Chosen in random folds": choose(X[train], y[train], list(random_folds)),
        "Chosen in folds of clusters": choose(X[train], y[train], list(cluster_folds)),
    }
    print("| Setting | Model | Forecast | Test sites as rows | Only at `predict` |")
    print("|---|---|---|---|---|")
    alone = errors(KrigingRegressor(), X[:, :2], y, train, test)["mean"]
    print(f"| No secondaries | `KrigingRegressor()` | mean | | {alone:.3f} |")
    for title, (number, chosen) in choices.items():
        model = SETTINGS[number]
        rows, late = (errors(model, X, y, train, test, way) for way in (True, False))
        for name in dict.fromkeys([chosen, "mean"]):
            figures = f"{rows[name]:.3f} | {late[name]:.3f}"
            print(f"| {title} | `{model}` | {name} | {figures} |")


if __name__ == "__main__":
    main()

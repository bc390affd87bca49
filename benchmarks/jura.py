"""Cadmium at the 100 Jura test sites, with nickel and zinc known everywhere.

The setting is chosen by cross-validation on the 259 training sites alone. Prints a
table of docs/benchmarks.md.
"""

import itertools

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.model_selection import KFold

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
FOLDS = KFold(10, shuffle=True, random_state=0)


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


def main() -> None:
    jura = load_jura()
    X, y = jura.data, jura.target
    train, test = np.flatnonzero(jura.train), np.flatnonzero(~jura.train)
    validated = {}
    for number, model in enumerate(SETTINGS):
        folds = Parallel(-1)(
            delayed(errors)(model, X, y, *rows) for rows in FOLDS.split(train)
        )
        for name in FORECASTS:
            validated[number, name] = np.mean([fold[name] for fold in folds])
    best = min(validated, key=validated.get)
    best_mean = min((key for key in validated if key[1] == "mean"), key=validated.get)

    print("| Model | Forecast | Training folds | Test, as rows | Test, at `predict` |")
    print("|---|---|---|---|---|")
    alone = errors(KrigingRegressor(), X[:, :2], y, train, test)["mean"]
    print(f"| `KrigingRegressor()` | mean | | | {alone:.3f} |")
    for number, name in dict.fromkeys([(0, "mean"), best_mean, best]):
        model = SETTINGS[number]
        rows, late = (
            errors(model, X, y, train, test, way)[name] for way in (True, False)
        )
        print(
            f"| `{model}` | {name} | {validated[number, name]:.3f} | {rows:.3f} | {late:.3f} |"
        )


if __name__ == "__main__":
    main()

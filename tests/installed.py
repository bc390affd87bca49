"""Run by `.ci/install` outside the checkout, with the required dependencies alone."""

import importlib.metadata
import importlib.util
import re
import sysconfig
from pathlib import Path

import numpy as np

import skspatial_models as spatial
from skspatial_models import datasets
from skspatial_models.plotting import MapDisplay


def check_the_environment():
    assert Path(spatial.__file__).is_relative_to(sysconfig.get_path("purelib"))
    for extra in ("matplotlib", "pandas", "polars", "tqdm", "dask"):
        assert importlib.util.find_spec(extra) is None, extra


def check_the_licences():
    """Each data file has declared terms that match its description, and their text."""
    wheel = importlib.metadata.distribution("skspatial-models")
    texts = {f.name: f.read_text("utf-8") for f in wheel.files if "licenses" in f.parts}
    assert "BSD 3-Clause" in texts["LICENSE"]
    listed = dict(re.findall(r"^(\w+)\* .*\| (.+)$", texts["DATA.txt"], re.MULTILINE))
    folder = Path(datasets.__file__).parent / "data"
    for file in folder.iterdir():
        assert file.name.startswith(tuple(listed)), f"{file.name} has no terms."
    declared = wheel.metadata["License-Expression"].split(" AND ")
    assert {terms.strip("()") for terms in declared} == {
        "BSD-3-Clause",
        *listed.values(),
    }
    for name, terms in listed.items():
        versions = re.findall(r"GPL-(\d)", terms)
        description = (folder / f"{name}.txt").read_text("utf-8")
        assert versions == re.findall(r"GPL-(\d)", description), name
        for version in versions:
            assert f"Version {version}, " in texts[f"GPL-{version}.0.txt"]


def check_the_regressors():
    wind = datasets.load_irish_wind(return_X_y=True)
    cases = [
        (spatial.KrigingRegressor(), datasets.load_meuse(return_X_y=True)),
        (spatial.SpatialEnsembleRegressor(), datasets.load_meuse(return_X_y=True)),
        (spatial.CoKrigingRegressor(), datasets.load_jura(return_X_y=True)),
        (spatial.ChiSquareCopulaRegressor(), datasets.load_meuse(return_X_y=True)),
        (
            spatial.SARPredictor((2, 1), trend="quadratic"),
            datasets.load_volcano(return_X_y=True),
        ),
        (spatial.HalfSpectralGP(metric="geographic"), [part[:3000] for part in wind]),
    ]
    for model, (X, y) in cases:
        held_out = np.arange(len(y)) % 7 == 3
        model.set_params(verbose=1).fit(X[~held_out], y[~held_out])
        skill = model.score(X[held_out], y[held_out])
        print(f"{type(model).__name__}: R² {skill:.2f} on held-out rows")
        assert skill > 0.3
        assert model.summary()


def check_reliability():
    model = spatial.GompertzStressStrength(common_scale=False)
    model.fit(*datasets.load_carbon_fibres(return_X_y=True))
    low, high = model.reliability_interval()
    print(f"GompertzStressStrength: reliability {low:.2f} to {high:.2f}")
    assert 0 < low < model.reliability_ < high < 1


def check_that_plotting_names_its_extra():
    model = spatial.KrigingRegressor().fit(*datasets.load_meuse(return_X_y=True))
    assert np.isfinite(spatial.predict_grid(model, resolution=5).mean).all()
    message = ""
    try:
        MapDisplay.from_estimator(model)
    except ImportError as error:
        message = str(error)
    assert "[plot]" in message, message


if __name__ == "__main__":
    check_the_environment()
    check_the_licences()
    check_the_regressors()
    check_reliability()
    check_that_plotting_names_its_extra()

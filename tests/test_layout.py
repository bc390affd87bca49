"""The floors of the package, and its public face."""

import ast
import importlib
import importlib.util
import inspect
import sys
import traceback
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import skspatial_models
from skspatial_models.datasets import load_meuse

ROOT = Path(skspatial_models.__file__).parent
PATHS = sorted(ROOT.rglob("*.py"))
FLOORS = {
    name: floor
    for floor, names in enumerate(
        [
            "exceptions _typing",
            "_validation",
            "_numerics",
            "covariance _distributions",
            "_gaussian _fitting _inputs",
            "_base",
            "variogram",
            "kriging lattice spacetime reliability",
            "cokriging copula classes counts",
            "_grid ensemble features",
            "plotting model_selection metrics datasets",
            "_saved",
            "_migrations",
        ]
    )
    for name in names.split()
}
PUBLIC = {
    "": (
        "ChiSquareCopulaRegressor CoKrigingRegressor KrigingRegressor SARPredictor "
        "GompertzStressStrength LocallyCalibratedRegressor SpatialEnsembleRegressor "
        "HalfSpectralGP spacetime Variogram raster_to_table table_to_raster "
        "copula covariance cross_covariance datasets exceptions metrics "
        "model_selection plotting predict_grid reliability fill_gaps "
        "KrigingFeatures predict_interval predict_quantiles "
        "CountKrigingRegressor KrigingClassifier SpatialEnsembleClassifier"
    ),
    ".copula": "ChiSquareCopula ChiSquareCopulaRegressor",
    ".covariance": (
        "Covariance Exponential Gaussian Linear Matern Power Spherical Sum Wave"
    ),
    ".datasets": (
        "load_jura load_meuse load_volcano make_chi_square_field make_gaussian_field "
        "load_carbon_fibres load_irish_wind make_sar_lattice make_space_time_field "
        "load_nc_sids"
    ),
    ".exceptions": (
        "ApproximationWarning CoordinateWarning DegenerateDataWarning "
        "IgnoredArgumentWarning MisspecificationWarning NoStructureWarning "
        "NumericalWarning OutlierWarning RepeatedSitesWarning SpatialModelWarning"
    ),
    ".plotting": (
        "CopulaDensityDisplay HScatterDisplay LagCountDisplay MapDisplay "
        "SpaceTimeCovarianceDisplay SpaceTimeVariogramDisplay StressStrengthDisplay "
        "MeanDeviationDisplay ValidationDisplay VariogramDisplay "
        "VariogramSurfaceDisplay"
    ),
    ".reliability": "GompertzStressStrength system_reliability",
    ".spacetime": (
        "Gneiting HalfSpectral HalfSpectralGP HalfSpectralModel HorrellStein "
        "MaternTime SeparableExponential SeparableGaussian space_time_variogram"
    ),
    ".model_selection": (
        "BufferedLeaveOneOut DistanceMatchedKFold ForwardTimeSplit SpatialBlockKFold "
        "cross_val_quantiles cvmspe cvrmspe lag_count_study"
    ),
    ".metrics": (
        "crps_normal crps_quantiles interval_coverage interval_score predictive_scorer"
    ),
}


def imports_of(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            name = "." * node.level + (node.module or "")
            module = importlib.util.resolve_name(name, package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def module_name(path):
    name = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
    return name.removesuffix(".__init__")


@pytest.mark.parametrize(
    "folder", sorted({m.split(".")[1] for m in map(module_name, PATHS) if "." in m})
)
def test_a_package_imports_only_from_the_floors_under_it(folder):
    for path in (p for p in PATHS if p.relative_to(ROOT).parts[0].startswith(folder)):
        for name in imports_of(path):
            top, *parts = name.split(".")
            if top == ROOT.name:
                assert parts[0] == folder or FLOORS[parts[0]] < FLOORS[folder], path
            else:
                private = [p for p in parts if p.startswith("_")]
                assert not private, f"{path} imports the private {name}"


def test_the_gaussian_core_knows_nothing_of_transforms_or_scikit_learn():
    for path in (ROOT / "_gaussian").glob("*.py"):
        parts = {part for name in imports_of(path) for part in name.split(".")}
        assert not parts & {"_distributions", "sklearn"}, path


def test_no_modules_import_each_other_even_for_annotations():
    modules = {module_name(path): path for path in PATHS}
    graph = {
        module: {
            name if name in modules else name.rpartition(".")[0]
            for name in imports_of(path)
            if name.startswith(ROOT.name)
        }
        for module, path in modules.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules)


@pytest.mark.parametrize(
    "method", ["kriging", "cokriging", "copula", "lattice", "spacetime"]
)
def test_every_regressor_has_the_same_rooms(method):
    rooms = {"_estimator", "_settings", "_fit", "_mean", "_predictor", "_summary"}
    assert rooms <= {path.stem for path in (ROOT / method).iterdir()}


def test_a_default_fit_stays_short_to_follow():
    files, deepest = set(), 0

    def note(frame, event, _):
        nonlocal deepest
        if event == "call" and frame.f_code.co_filename.startswith(str(ROOT)):
            codes = [each.f_code for each, _ in traceback.walk_stack(frame)]
            # Before Python 3.12 a comprehension has a frame, though it is no call.
            stack = [c.co_filename for c in codes if not c.co_name.endswith("comp>")]
            files.add(stack[0])
            deepest = max(deepest, sum(name.startswith(str(ROOT)) for name in stack))

    data, before = load_meuse(return_X_y=True), sys.getprofile()
    sys.setprofile(note)
    try:
        skspatial_models.KrigingRegressor().fit(*data)
    finally:
        sys.setprofile(before)
    assert 0 < len(files) <= 36
    assert deepest <= 20


def test_released_imports_from_the_methods_still_work():
    from skspatial_models.kriging import CoKrigingRegressor
    from skspatial_models.lattice import raster_to_table

    assert CoKrigingRegressor is skspatial_models.CoKrigingRegressor
    assert raster_to_table is skspatial_models.raster_to_table


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_are_deliberate_and_have_examples(name):
    module = importlib.import_module(ROOT.name + name)
    assert sorted(module.__all__) == sorted(PUBLIC[name].split())
    for item in map(vars(module).get, module.__all__):
        assert inspect.ismodule(item) or ">>>" in item.__doc__

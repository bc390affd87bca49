"""What a saved file may name, so that the package's layout is no file format.

A pickle names each object's class by its import path. The classes in `TAGS` are written
as ``restore(tag)`` instead, and are free to move. Their fields are still saved by name:
see `_migrations` for how those change.
"""

import copyreg
import dataclasses
import importlib
import sys
from types import ModuleType
from typing import Any

# Each permanent tag, and where in the package its class is today. Never change or remove
# a tag. Those with dots are also the import paths that formats 1 to 3 wrote.
TAGS = {
    "_core.columns.Inputs": "_core.columns.Inputs",
    "_core.columns.Layout": "_core.columns.Layout",
    "_core.geometry.Euclidean": "_core.geometry.Euclidean",
    "_core.geometry.Geographic": "_core.geometry.Geographic",
    "_core.summary.Summary": "_core.summary.Summary",
    "_core.survey.Survey": "_core.survey.Survey",
    "_core.transforms.BoxCox": "_core.transforms.BoxCox",
    "_core.transforms.Identity": "_core.transforms.Identity",
    "_core.transforms.Log": "_core.transforms.Log",
    "_core.transforms.Sqrt": "_core.transforms.Sqrt",
    "_core.transforms.YeoJohnson": "_core.transforms.YeoJohnson",
    "_core.trend.Trend": "_core.trend.Trend",
    "_gaussian.exact.ExactPosterior": "_gaussian.exact.ExactPosterior",
    "_gaussian.likelihood.TrendEstimate": "_gaussian.likelihood.TrendEstimate",
    "_gaussian.local.LocalPosterior": "_gaussian.local.LocalPosterior",
    "_gaussian.rows.Observations": "_gaussian.rows.Observations",
    "copula._family.ChiSquareCopula": "copula._family.ChiSquareCopula",
    "copula._field.Field": "copula._field.Field",
    "copula._kernel.CopulaKernel": "copula._kernel.CopulaKernel",
    "copula._model.CopulaModel": "copula._model.CopulaModel",
    "copula._regressor.ChiSquareCopulaRegressor": "copula._regressor.ChiSquareCopulaRegressor",
    "copula._scale.Scale": "copula._scale.Scale",
    "copula._settings.Settings": "copula._settings.Settings",
    "covariance._base.Covariance": "covariance._base.Covariance",
    "covariance._base.Sum": "covariance._base.Sum",
    "covariance._coregional.CoKernel": "covariance._coregional.CoKernel",
    "covariance._kernel.Kernel": "covariance._kernel.Kernel",
    "covariance._models.Exponential": "covariance._models.Exponential",
    "covariance._models.Gaussian": "covariance._models.Gaussian",
    "covariance._models.Linear": "covariance._models.Linear",
    "covariance._models.Matern": "covariance._models.Matern",
    "covariance._models.Power": "covariance._models.Power",
    "covariance._models.Spherical": "covariance._models.Spherical",
    "covariance._models.Wave": "covariance._models.Wave",
    "covariance._search.Fit": "covariance._search.Fit",
    "kriging._cokriging.estimation.CoEstimate": "kriging._cokriging.estimation.CoEstimate",
    "kriging._cokriging.model.CoModel": "kriging._cokriging.model.CoModel",
    "kriging._cokriging.regressor.CoKrigingRegressor": "kriging._cokriging.regressor.CoKrigingRegressor",
    "kriging._cokriging.scale.CoScale": "kriging._cokriging.scale.CoScale",
    "kriging._cokriging.settings.CoSettings": "kriging._cokriging.settings.CoSettings",
    "kriging._cokriging.survey.CoSurvey": "kriging._cokriging.survey.CoSurvey",
    "kriging._model.KrigingModel": "kriging._model.KrigingModel",
    "kriging._model.Scale": "kriging._model.Scale",
    "kriging._regressor.KrigingRegressor": "kriging._regressor.KrigingRegressor",
    "kriging._settings.Settings": "kriging._settings.Settings",
    "kriging._training.Estimate": "kriging._training.Estimate",
    "lattice._field.Field": "lattice._field.Field",
    "lattice._lattice.Lattice": "lattice._lattice.Lattice",
    "lattice._model.LatticeModel": "lattice._model.LatticeModel",
    "lattice._model.Scale": "lattice._model.Scale",
    "lattice._model.Scatter": "lattice._model.Scatter",
    "lattice._operator.Operator": "lattice._operator.Operator",
    "lattice._raster.Raster": "lattice._raster.Raster",
    "lattice._regressor.SARPredictor": "lattice._regressor.SARPredictor",
    "lattice._settings.Settings": "lattice._settings.Settings",
    "lattice._surface.Surface": "lattice._surface.Surface",
    "metrics._scorer._Scorer": "metrics._scorer._Scorer",
    "model_selection._forward.ForwardTimeSplit": "model_selection._forward.ForwardTimeSplit",
    "model_selection._spatial.BufferedLeaveOneOut": "model_selection._spatial.BufferedLeaveOneOut",
    "model_selection._spatial.SpatialBlockKFold": "model_selection._spatial.SpatialBlockKFold",
    "reliability._estimator.GompertzStressStrength": "reliability._estimator.GompertzStressStrength",
    "reliability._inference.Inference": "reliability._inference.Inference",
    "reliability._likelihood.Estimate": "reliability._likelihood.Estimate",
    "reliability._likelihood.ScaleFit": "reliability._likelihood.ScaleFit",
    "reliability._prior.Gamma": "reliability._prior.Gamma",
    "reliability._prior.Prior": "reliability._prior.Prior",
    "reliability._sample.Sample": "reliability._sample.Sample",
    "reliability._system.System": "reliability._system.System",
    "spacetime._base.HalfSpectralModel": "spacetime._base.HalfSpectralModel",
    "spacetime._closed.Gneiting": "spacetime._closed.Gneiting",
    "spacetime._closed.SeparableExponential": "spacetime._closed.SeparableExponential",
    "spacetime._closed.SeparableGaussian": "spacetime._closed.SeparableGaussian",
    "spacetime._effects.Effects": "spacetime._effects.Effects",
    "spacetime._kernel.SpaceTimeKernel": "spacetime._kernel.SpaceTimeKernel",
    "spacetime._mean.Mean": "spacetime._mean.Mean",
    "spacetime._mean.Season": "spacetime._mean.Season",
    "spacetime._model.SpaceTimeModel": "spacetime._model.SpaceTimeModel",
    "spacetime._natural.HorrellStein": "spacetime._natural.HorrellStein",
    "spacetime._natural.MaternTime": "spacetime._natural.MaternTime",
    "spacetime._natural._Autoregressive": "spacetime._natural._Autoregressive",
    "spacetime._natural._Custom": "spacetime._natural._Custom",
    "spacetime._network.Network": "spacetime._network.Network",
    "whole_record_posterior": "spacetime._posterior.WholePosterior",
    "spacetime._regressor.HalfSpectralGP": "spacetime._regressor.HalfSpectralGP",
    "spacetime._settings.Settings": "spacetime._settings.Settings",
    "spacetime._times.Clock": "spacetime._times.Clock",
    "variogram._estimator.Variogram": "variogram._estimator.Variogram",
}
# Other paths that old files may hold: of format 1, and of public functions.
_OLD_PATHS = {
    "kriging._survey.Survey": "_core.survey.Survey",
}
_PACKAGE = __name__.partition(".")[0]


def restore(tag: str, *args: Any) -> Any:
    """An instance without its state. Saved files call this, so it can never move."""
    if tag not in _CLASSES:
        raise ValueError(
            f"This file holds a {tag!r}, saved by a newer skspatial_models. "
            "Upgrade the package to load it."
        )
    return _CLASSES[tag].__new__(_CLASSES[tag], *args)


def _reduce(instance: Any) -> tuple[Any, ...]:
    _, (kind, *args), state, *_ = instance.__reduce_ex__(2)
    if state and dataclasses.is_dataclass(kind):
        # Cached factorisations and search trees are made again when needed.
        state = {f.name: getattr(instance, f.name) for f in dataclasses.fields(kind)}
    return restore, (_TAG_OF[kind], *args), state


def _locate(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"{_PACKAGE}.{module}"), name)


def _answer_to(old_path: str, target: Any) -> None:
    """Let pickle find `target` there, in a stand-in if that module is gone."""
    *packages, name = old_path.split(".")
    module = _PACKAGE
    for package in packages:
        module += f".{package}"
        sys.modules.setdefault(module, ModuleType(module))
    setattr(sys.modules[module], name, target)


_CLASSES = {tag: _locate(path) for tag, path in TAGS.items()}
_TAG_OF = {kind: tag for tag, kind in _CLASSES.items()}
for _kind in _TAG_OF:
    copyreg.pickle(_kind, _reduce)
for _old, _new in (TAGS | _OLD_PATHS).items():
    if "." in _old:
        _answer_to(_old, _locate(_new))

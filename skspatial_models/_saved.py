"""Permanent tags for pickled classes, so that moving a class breaks no saved file.

A pickle names each object's class by its import path. The classes in `TAGS` are written
as ``restore(tag)`` instead, and are free to move. Their fields are still saved by name:
see `_migrations` for how those change.
"""

# ruff: noqa: E501

import copyreg
import functools
import sys
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

# Each permanent tag, and where in the package its class is today. Never change or
# remove a tag. Those with dots are also the import paths that formats 1 to 3 wrote.
TAGS = {
    "_core.columns.Inputs": "_inputs.columns.Inputs",
    "_core.columns.Layout": "_inputs.columns.ColumnRoles",
    "_core.geometry.Euclidean": "_numerics.geometry.Euclidean",
    "_core.geometry.Geographic": "_numerics.geometry.Geographic",
    "_core.summary.Summary": "_base.summary.Summary",
    "_core.survey.Survey": "_inputs.training_data.TrainingData",
    "_core.transforms.BoxCox": "_distributions.transforms.BoxCox",
    "_core.transforms.Identity": "_distributions.transforms.Identity",
    "_core.transforms.Log": "_distributions.transforms.Log",
    "_core.transforms.Sqrt": "_distributions.transforms.Sqrt",
    "_core.transforms.YeoJohnson": "_distributions.transforms.YeoJohnson",
    "_core.trend.Trend": "_inputs.trend.Trend",
    "_gaussian.exact.ExactPosterior": "_gaussian.exact_kriging.ExactPosterior",
    "_gaussian.likelihood.TrendEstimate": "_gaussian.likelihood.TrendEstimate",
    "_gaussian.local.LocalPosterior": "_gaussian.local_kriging.LocalPosterior",
    "_gaussian.rows.Observations": "_gaussian.observations.Observations",
    "copula._family.ChiSquareCopula": "copula._family.ChiSquareCopula",
    "copula._field.Field": "copula._field.Field",
    "copula._kernel.CopulaKernel": "copula._kernel.CopulaKernel",
    "copula._model.CopulaModel": "copula._predictor.CopulaPredictor",
    "copula._regressor.ChiSquareCopulaRegressor": "copula._estimator.ChiSquareCopulaRegressor",
    "copula._scale.Scale": "copula._mean.TransformAndTrend",
    "copula._settings.Settings": "copula._settings.Settings",
    "covariance._base.Covariance": "covariance._base.Covariance",
    "covariance._base.Sum": "covariance._base.Sum",
    "covariance._coregional.CoKernel": "cokriging._kernel.LMCKernel",
    "covariance._kernel.Kernel": "covariance._kernel.Kernel",
    "covariance._models.Exponential": "covariance._families.Exponential",
    "covariance._models.Gaussian": "covariance._families.Gaussian",
    "covariance._models.Linear": "covariance._families.Linear",
    "covariance._models.Matern": "covariance._families.Matern",
    "covariance._models.Power": "covariance._families.Power",
    "covariance._models.Spherical": "covariance._families.Spherical",
    "covariance._models.Wave": "covariance._families.Wave",
    "covariance._search.Fit": "_fitting.search.KernelFit",
    "kriging._cokriging.estimation.CoEstimate": "cokriging._estimation.CoEstimate",
    "kriging._cokriging.model.CoModel": "cokriging._predictor.CoKrigingPredictor",
    "kriging._cokriging.regressor.CoKrigingRegressor": "cokriging._estimator.CoKrigingRegressor",
    "kriging._cokriging.scale.CoScale": "cokriging._mean.TransformsAndTrends",
    "kriging._cokriging.settings.CoSettings": "cokriging._settings.CoSettings",
    "kriging._cokriging.survey.CoSurvey": "cokriging._training_data.CoTrainingData",
    "kriging._model.KrigingModel": "kriging._predictor.KrigingPredictor",
    "kriging._model.Scale": "kriging._mean.TransformAndTrend",
    "kriging._regressor.KrigingRegressor": "kriging._estimator.KrigingRegressor",
    "kriging._settings.Settings": "kriging._settings.Settings",
    "kriging._training.Estimate": "kriging._fit.Estimate",
    "lattice._field.Field": "lattice._field.Field",
    "lattice._lattice.Lattice": "lattice._lattice.Lattice",
    "lattice._model.LatticeModel": "lattice._predictor.LatticePredictor",
    "lattice._model.Scale": "lattice._mean.TransformAndTrend",
    "lattice._model.Scatter": "lattice._predictor.WithinCellVariance",
    "lattice._operator.Operator": "lattice._operator.Operator",
    "lattice._raster.Raster": "lattice._raster.Raster",
    "lattice._regressor.SARPredictor": "lattice._estimator.SARPredictor",
    "lattice._settings.Settings": "lattice._settings.Settings",
    "lattice._surface.Surface": "lattice._mean.Surface",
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
    "reliability._sample.Sample": "reliability._likelihood.Sample",
    "reliability._system.System": "reliability._system.System",
    "spacetime._base.HalfSpectralModel": "spacetime._base.HalfSpectralModel",
    "spacetime._closed.Gneiting": "spacetime._closed_form_models.Gneiting",
    "spacetime._closed.SeparableExponential": "spacetime._closed_form_models.SeparableExponential",
    "spacetime._closed.SeparableGaussian": "spacetime._closed_form_models.SeparableGaussian",
    "spacetime._effects.Effects": "spacetime._station_effects.StationEffects",
    "spacetime._kernel.SpaceTimeKernel": "spacetime._kernel.SpaceTimeKernel",
    "spacetime._mean.Mean": "spacetime._mean.Mean",
    "spacetime._mean.Season": "spacetime._mean.Season",
    "spacetime._model.SpaceTimeModel": "spacetime._predictor.SpaceTimePredictor",
    "spacetime._natural.HorrellStein": "spacetime._spectral_models.HorrellStein",
    "spacetime._natural.MaternTime": "spacetime._spectral_models.MaternTime",
    "spacetime._natural._Autoregressive": "spacetime._spectral_models._Autoregressive",
    "spacetime._natural._Custom": "spacetime._spectral_models._Custom",
    "spacetime._network.Network": "spacetime._network.Network",
    "spacetime._regressor.HalfSpectralGP": "spacetime._estimator.HalfSpectralGP",
    "spacetime._settings.Settings": "spacetime._settings.Settings",
    "spacetime._times.Clock": "spacetime._network.Clock",
    "variogram._estimator.Variogram": "variogram._estimator.Variogram",
    "calibrated_fit": "ensemble._calibrated_fit.CalibratedFit",
    "calibrated_predictor": "ensemble._calibrated_predictor.CalibratedPredictor",
    "calibration": "ensemble._calibration.Calibration",
    "calibrator": "ensemble._calibrator.Calibrator",
    "cokriging_fit": "cokriging._fit.CoKrigingFit",
    "combined_field": "lattice._combined_field.CombinedField",
    "corners": "lattice._corners.Corners",
    "copula_fit": "copula._fit.CopulaFit",
    "deviations": "lattice._deviations.Deviations",
    "distance_matched_k_fold": "model_selection._matched.DistanceMatchedKFold",
    "ensemble_fit": "ensemble._ensemble_fit.EnsembleFit",
    "ensemble_predictor": "ensemble._ensemble_predictor.EnsemblePredictor",
    "ensemble_weights": "ensemble._weights.Weights",
    "error_scale": "_fitting.error_scale.ErrorScale",
    "errors_in_space": "ensemble._local_errors.ErrorsInSpace",
    "errors_in_time": "ensemble._local_errors.ErrorsInTime",
    "encoding": "_inputs.encoding.Encoding",
    "factor": "_inputs.factors.Factor",
    "forest_member": "ensemble._forest_member.ForestMember",
    "half_spectral": "spacetime._general_model.HalfSpectral",
    "kriged_effects": "spacetime._kriged_effects.KrigedEffects",
    "kriging_fit": "kriging._fit.KrigingFit",
    "lattice_fit": "lattice._fit.LatticeFit",
    "local_errors": "ensemble._local_errors.LocalErrors",
    "locally_calibrated_regressor": "ensemble._calibrated.LocallyCalibratedRegressor",
    "margin_of_y": "ensemble._margin.Margin",
    "logit": "_distributions.transforms.Logit",
    "point_column": "_inputs.points.PointColumn",
    "refitted_member": "ensemble._members.RefittedMember",
    "rows": "ensemble._wrapped.Rows",
    "screening": "_base.method.Screening",
    "spacetime_fit": "spacetime._fit.SpaceTimeFit",
    "tiled_posterior": "_gaussian.tiled_kriging.TiledPosterior",
    "spacetime_whole_posterior": "spacetime._posterior.GlobalPosterior",
    "spatial_ensemble_regressor": "ensemble._ensemble.SpatialEnsembleRegressor",
    "spatial_member": "ensemble._members.SpatialMember",
    "station_field": "spacetime._station_field.StationField",
    "station_terms": "spacetime._kriged_effects.StationTerms",
    "trees": "ensemble._quantile_forest.Trees",
    "variogram_settings": "variogram._settings.Settings",
}
# Other paths that old files may hold: of format 1, and of public functions.
_OLD_PATHS = {
    "kriging._survey.Survey": "_inputs.training_data.TrainingData",
    "lattice._tables.raster_to_table": "lattice.raster_to_table",
    "lattice._tables.table_to_raster": "lattice.table_to_raster",
    "plotting._grid.predict_grid": "_grid.predict_grid",
}
_PACKAGE = __name__.partition(".")[0]


def restore(tag: str, *args: Any) -> Any:
    """An instance without its state. Saved files call this, so it can never move."""
    if tag not in TAGS:
        raise ValueError(
            f"This file holds a {tag!r}, saved by a newer skspatial_models. "
            "Upgrade the package to load it."
        )
    kind = _locate(TAGS[tag])
    return kind.__new__(kind, *args)


def _reduce(tag: str, instance: Any) -> tuple[Any, ...]:
    _, (kind, *args), *rest = instance.__reduce_ex__(2)
    state = rest[0] if rest else None
    if state:  # Cached factorisations and search trees are made again when needed.
        state = {k: v for k, v in state.items() if not _is_cached(kind, k)}
    return restore, (tag, *args), state


def _is_cached(kind: type, name: str) -> bool:
    return isinstance(getattr(kind, name, None), functools.cached_property)


def _locate(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(sys.modules[f"{_PACKAGE}.{module}"], name)


def register() -> None:
    """Teach pickle the tags and the old paths, once every module is imported."""
    for tag, path in TAGS.items():
        copyreg.pickle(_locate(path), functools.partial(_reduce, tag))
    for old_path, path in (TAGS | _OLD_PATHS).items():
        *packages, name = old_path.split(".")
        module = _PACKAGE
        for package in packages:  # An empty module stands in for each that is gone.
            module += f".{package}"
            sys.modules.setdefault(module, module_from_spec(ModuleSpec(module, None)))
        if packages:
            setattr(sys.modules[module], name, _locate(path))

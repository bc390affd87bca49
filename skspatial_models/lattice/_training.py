"""From rows to a fitted model: lay them out, estimate the parameters, condition."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.checks import check_enough_rows
from .._core.columns import Inputs, Layout
from .._core.geometry import Geographic
from .._core.progress import Tick
from .._core.transforms import PowerTransform, Transform
from .._core.trend import point_mass_log_likelihood, warn_of_no_variation
from .._core.types import Array
from ._doubts import warn_of_doubts
from ._estimation import Estimate, Estimation
from ._field import Field
from ._lattice import Lattice
from ._layers import Layers, best_power
from ._likelihood import Likelihood, Profile
from ._model import LatticeModel, Scale, Scatter
from ._raster import Rows
from ._settings import Settings
from ._surface import Surface, surface_powers


@dataclass(frozen=True, eq=False)
class Conditioned:
    model: LatticeModel
    log_likelihood: float


def fit_model(
    inputs: Inputs,
    y: Array,
    layout: Layout,
    settings: Settings,
    transform: Transform,
    tick: Tick,
) -> tuple[Conditioned, Estimate]:
    if len(layout.coords) != 2:
        raise ValueError(
            f"A lattice needs two coords; got {len(layout.coords)} feature(s)."
        )
    n_terms = len(surface_powers(layout, settings)) + any(settings.difference)
    n_others = settings.n_parameters + isinstance(transform, PowerTransform)
    purpose = f"for {n_terms} trend term(s) and {n_others} other parameter(s)"
    check_enough_rows(len(y), n_terms + n_others, purpose)
    geographic = isinstance(layout.geometry, Geographic)
    lattice = Lattice.learn(inputs.coordinates, settings.cell_size, geographic)
    rows = Rows.on(lattice, inputs, y, settings, n_terms + 1)
    n_cells = int(np.count_nonzero(settings.blank.inner(rows.raster.totals())))
    check_enough_rows(
        n_cells,
        n_terms + n_others,
        f"{purpose}, counting each cell once and none lost to differencing",
    )

    surface = Surface.learn(inputs, rows.cells, layout, settings)
    layers = Layers(rows.raster, surface.design(inputs, rows.cells))
    first_coef = layers.take(transform.forward(y))
    if not layers.values[0].any():
        warn_of_no_variation(y)
    elif isinstance(transform, PowerTransform):
        transform = best_power(transform, y, layers, settings, tick)
        first_coef = layers.take(transform.forward(y))
    likelihood = Likelihood(layers.values, layers.observed, settings.blank, tick)
    estimate = Estimation(layers.values, layers.observed, settings).run(likelihood)
    warn_of_doubts(estimate, layers, settings)

    coef = first_coef + estimate.profile.coef
    scale = Scale(lattice, settings.cell_size is not None, surface, coef, transform)
    return _conditioned(rows, scale, likelihood, estimate.profile, None), estimate


def condition_model(
    model: LatticeModel, inputs: Inputs, y: Array, settings: Settings, tick: Tick
) -> Conditioned:
    scale, field = model.scale, model.field
    rows = Rows.on(scale.lattice, inputs, y, settings, 1, model.raster)
    residuals = scale.transform.forward(y) - scale.trend(inputs, rows.cells)
    layers, observed = rows.raster.means(residuals[:, None])
    likelihood = Likelihood(layers, observed, field.operator, tick)
    profile = likelihood.profile(field.operator, field.sigma2)
    if not field.sigma2:
        value = point_mass_log_likelihood(residuals, scale.transform.forward(y))
        profile = replace(profile, log_likelihood=value)
    return _conditioned(rows, scale, likelihood, profile, model.scatter)


def _conditioned(
    rows: Rows,
    scale: Scale,
    likelihood: Likelihood,
    profile: Profile,
    scatter: Scatter | None,
) -> Conditioned:
    raster, trend = rows.raster, scale.trend(rows.inputs, rows.cells)
    residuals = scale.transform.forward(rows.y) - trend
    means, observed = raster.means(residuals[:, None])
    deviations = residuals - means.ravel()[raster.places]
    if scatter is None:
        # As if another site in a cell were as uncertain as a cell among its neighbours.
        first_inner = np.array([profile.operator.difference]).T
        stencil = profile.operator.columns(first_inner, raster.shape)
        guess = profile.sigma2 / float(np.sum(stencil**2)) / 2
        scatter = Scatter.of(deviations, raster.totals(), guess * rows.are_scattered)
    values = np.where(observed, means[0], profile.residuals)
    field = Field.given(profile.solver, profile.sigma2, values, observed)
    model = LatticeModel(scale, field, raster, trend, deviations, scatter)
    share = (likelihood.count - likelihood.n_observed_border) / len(rows.y)
    jacobian = share * scale.transform.log_jacobian(rows.y)
    return Conditioned(model, likelihood.without_border(profile) + jacobian)

"""Polynomial trends and covariates, in a basis that ignores units and offsets."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..exceptions import DegenerateDataWarning, NoStructureWarning
from .checks import check_enough_rows, warn
from .columns import Inputs, Layout
from .geometry import Geographic
from .linalg import orthonormalise
from .types import Array, Indices, Mask

TREND_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}
# Loose enough to see through float32 rounding of a collinear column.
_COLLINEAR = 1e-6


@dataclass(frozen=True, eq=False)
class Trend:
    """Monomials of the standardised variables: embedded axes, then covariates."""

    powers: Indices
    """One row for each term, one column for each variable."""
    kept: Mask
    centre: Array
    scale: Array

    @classmethod
    def learn(cls, inputs: Inputs, layout: Layout, degree: int | None) -> "Trend":
        """Choose the basis on the training rows. ``degree=None`` has no terms."""
        return cls.of_powers(inputs, layout, trend_powers(layout, degree))

    @classmethod
    def of_powers(cls, inputs: Inputs, layout: Layout, powers: Indices) -> "Trend":
        variables = np.hstack([inputs.points, inputs.covariates])
        centre, scale = variables.mean(axis=0), variables.std(axis=0)
        n_axes = inputs.points.shape[1]
        rounding = 1e-13 * np.abs(centre)
        rounding[:n_axes] = 1e-9 * scale[:n_axes].max()
        scale[scale <= rounding] = np.inf  # Constant columns standardise to zero.

        full = cls(powers, np.ones(len(powers), dtype=bool), centre, scale)
        _, _, kept = orthonormalise(full.design(inputs).T, _COLLINEAR)
        if not kept.all():
            names = variable_names(layout)
            dropped = ", ".join(term_name(term, names) for term in powers[~kept])
            warn(
                f"Dropped redundant trend terms, constant or collinear: {dropped}.",
                DegenerateDataWarning,
            )
        return cls(powers, kept, centre, scale)

    def design(self, inputs: Inputs) -> Array:
        """The kept terms at each row, in a last axis."""
        variables = np.concatenate([inputs.points, inputs.covariates], axis=-1)
        standard = (variables - self.centre) / self.scale
        design = np.ones((*standard.shape[:-1], int(self.kept.sum())))
        for term, powers in enumerate(self.powers[self.kept]):
            for variable in np.flatnonzero(powers):
                design[..., term] *= standard[..., variable] ** powers[variable]
        return design

    def in_user_units(self, coef: Array, origin: Array) -> Array:
        """Coefficients of every term for the raw variables; dropped terms add none."""
        centre = self.centre.copy()
        centre[: len(origin)] += origin
        position = {tuple(term): i for i, term in enumerate(self.powers)}
        raw = np.zeros(len(self.powers))
        for value, term in zip(coef, self.powers[self.kept], strict=True):
            for lower in itertools.product(*(range(power + 1) for power in term)):
                ways = math.prod(map(math.comb, term, lower))
                factor = np.prod((-centre) ** (term - lower) / self.scale**term)
                raw[position[lower]] += value * ways * factor
        return raw


def trend_powers(layout: Layout, degree: int | None) -> Indices:
    """The terms in order: 1, axes, their products, their squares, covariates."""
    n_embedded, n_axes = len(layout.geometry.origin), layout.geometry.n_axes
    unit = np.eye(n_embedded + len(layout.covariates), dtype=np.intp)
    if degree is None:
        return unit[:0]
    axes = list(unit[:n_axes])
    terms = [0 * unit[0]]
    if degree >= 1:
        terms += axes
    if degree >= 2:
        terms += [a + b for a, b in itertools.combinations(axes, 2)]
        # On a sphere the three squares sum to a constant.
        on_sphere = isinstance(layout.geometry, Geographic)
        terms += [2 * axis for axis in (axes[:2] if on_sphere else axes)]
    return np.array([*terms, *unit[n_embedded:]])


def check_rows_for_trend(
    n_sites: int, n_rows: int, layout: Layout, degree: int | None, n_parameters: int
) -> None:
    """`n_sites` is under `n_rows` if repeats were averaged."""
    n_terms = len(trend_powers(layout, degree))
    purpose = f"for {n_terms} trend term(s) and {n_parameters} other parameter(s)"
    if n_sites < n_rows:
        purpose += ", counting each repeated site once"
    check_enough_rows(n_sites, n_terms + n_parameters, purpose)


def detrend(design: Array, values: Array) -> tuple[Array, Array]:
    """Ordinary least-squares residuals and coefficients."""
    coef = np.linalg.lstsq(design, values, rcond=None)[0]
    return values - design @ coef, coef


def leaves_no_variation(residuals: Array, values: Array) -> bool:
    """Whether the residuals are only the rounding error of the values."""
    return bool(np.sqrt(np.mean(residuals**2)) <= 1e-13 * np.abs(values).max())


def point_mass_log_likelihood(residuals: Array, values: Array) -> float:
    """Under a model without variance, values are either certain or impossible."""
    return math.inf if leaves_no_variation(residuals, values) else -math.inf


def warn_of_no_variation(values: Array, label: str = "y") -> None:
    what = "constant" if values.min() == values.max() else "exactly equal to its trend"
    warn(
        f"{label} is {what}, so any variance that was to be estimated is zero.",
        DegenerateDataWarning,
    )


def warn_of_no_structure() -> None:
    warn(
        "The data show no clear spatial structure beyond the trend: the fit is "
        "pure nugget, or little better.",
        NoStructureWarning,
    )


def variable_names(layout: Layout) -> list[str]:
    axes = [layout.names[column] for column in layout.coords]
    if isinstance(layout.geometry, Geographic):
        axes = ["east", "north", "up"]
    return axes + [layout.names[column] for column in layout.covariates]


def term_name(powers: Indices, names: list[str]) -> str:
    return "*".join(np.repeat(names, powers))

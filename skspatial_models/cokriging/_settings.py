"""The arguments of `CoKrigingRegressor`, checked against the number of variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _validation as checks
from .._distributions.transforms import Transform, make_transform
from .._inputs.columns import ColumnRoles
from .._inputs.training_data import FitData
from .._numerics.sites import distinct_rows
from .._typing import Array
from ..covariance import Covariance
from ..covariance._families import as_covariance
from ..kriging._settings import Settings

_FEW_VARIABLES = 12


@dataclass(frozen=True, eq=False)
class CoSettings:
    shared: Settings
    """The arguments in common with kriging. For several variables, a variance of one
    in its model and a nugget of zero are placeholders for given matrices."""
    kind: str
    means: Array | None
    sills: Array | None
    nugget: Array | None

    @classmethod
    def read(cls, params: dict[str, Any], n_variables: int) -> "CoSettings":
        kind = params["kind"]
        checks.check_option("kind", kind, ("ordinary", "simple", "equal_means"))
        means = _read_means(params["means"], kind, n_variables)
        nugget = _read_nugget(params["nugget"], n_variables)
        covariance, sills = params["covariance"], params["sills"]
        if covariance != "auto":
            covariance, sills = _read_model(covariance, sills, n_variables)
        elif sills is not None:
            message = "sills needs a covariance, with a structure for each matrix."
            raise ValueError(message)
        if sills is None:
            # The curvature and its factor, over three symmetric matrices.
            n_floats = 2 * (3 * n_variables * (n_variables + 1) / 2) ** 2
            job = f"Fitting {n_variables - 1:,} secondary variables"
            checks.check_memory(n_floats, job, "List most of them as covariates")
        params = params | {"covariance": covariance, "mean": None, "nugget": None}
        if means is not None:
            params["mean"] = means[0]
        if nugget is not None:
            params["nugget"] = nugget[0, 0] if n_variables == 1 else 0.0
        return cls(Settings.read(params), kind, means, sills, nugget)

    def held(
        self, units: Array, variables: Sequence[int]
    ) -> tuple[Array | None, Array | None]:
        """The given sills and nugget of some variables, in these units."""
        chosen = np.diag(1 / units)[list(variables)]
        sills = None if self.sills is None else chosen @ self.sills @ chosen.T
        nugget = None if self.nugget is None else chosen @ self.nugget @ chosen.T
        return sills, nugget

    def check_against(self, data: FitData, transforms: tuple[Transform, ...]) -> None:
        self.shared.check_against(data)
        if self.sills is None and len(transforms) > _FEW_VARIABLES:
            # The search would take hours to find matrices that the sites cannot set.
            purpose = "at distinct sites, unless some secondaries are covariates"
            n_sites = len(distinct_rows(data.inputs.points)[0])
            checks.check_enough_rows(n_sites, len(transforms) + 1, purpose)
        if self.kind == "equal_means" and len(set(transforms)) > 1:
            raise ValueError(
                'kind="equal_means" needs all variables on one scale: list the same '
                'transform, None, "log" or "sqrt", and the same offset for each.'
            )

    @property
    def lacks_nugget(self) -> bool:
        return self.nugget is not None and not self.nugget.any()


def variable_labels(roles: ColumnRoles) -> list[str]:
    return ["y", *(f"Column {roles.names[c]!r} of X" for c in roles.secondaries)]


def read_transforms(
    transform: Any, offset: Any, table: Array, labels: Sequence[str]
) -> tuple[Transform, ...]:
    """One name or offset is the primary's; a sequence has one for each variable."""

    def per_variable(name: str, value: Any, default: Any) -> list[Any]:
        if isinstance(value, str) or not np.iterable(value):
            return [value] + [default] * (len(labels) - 1)
        if isinstance(value, dict) or len(values := list(value)) != len(labels):
            raise _length_error(name, value, len(labels))
        return values

    names = per_variable("transform", transform, None)
    offsets = per_variable("transform_offset", offset, 0)
    return tuple(map(make_transform, names, offsets, table.T, labels))


def _length_error(name: str, value: Any, n_variables: int) -> ValueError:
    wanted = f"one entry for each of the {n_variables} variable(s), y first"
    return ValueError(f"{name} must list {wanted}; got {value!r}.")


def _read_means(means: Any, kind: str, n_variables: int) -> Array | None:
    if kind != "simple":
        checks.refuse_given({"means": means is not None}, 'unless kind="simple"')
        return None
    if means is None or np.size(means) != n_variables:
        raise _length_error("means", means, n_variables)
    return np.array([checks.check_number("means", m) for m in np.ravel(means).tolist()])


def _read_nugget(nugget: Any, n_variables: int) -> Array | None:
    if nugget is None:
        return None
    if np.ndim(nugget) == 0:
        value = checks.check_number("nugget", nugget, at_least=0)
        if n_variables == 1 or value == 0:
            return value * np.eye(n_variables)
    return _read_matrix("nugget", nugget, n_variables)


def _read_model(given: Any, sills: Any, size: int) -> tuple[Covariance, Array | None]:
    parts = (model := as_covariance(given)).structures
    if not model.bounded:
        raise ValueError(f"{model!r} is unbounded, but co-kriging needs a covariance.")
    if size == 1 and sills is None:
        return model, None
    if any(part.variance not in (None, 1) for part in parts):
        message = f"{model!r} has a variance, which is a matrix here: give it in sills."
        raise ValueError(message)
    if sills is None:
        return model._with_variances([None] * len(parts)), None
    if not np.iterable(sills) or not len(sills := list(sills)) or np.ndim(sills[0]) < 2:
        sills = [sills]
    if (count := len(sills)) != len(parts):
        raise ValueError(f"sills has {count} matrices for {len(parts)} structure(s).")
    matrices = [_read_matrix(f"sills[{k}]", B, size) for k, B in enumerate(sills)]
    variances = [B.item() if size == 1 else 1.0 for B in matrices]
    return model._with_variances(variances), np.array(matrices)


def _read_matrix(name: str, value: Any, size: int) -> Array:
    try:
        matrix = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise ValueError(
            f"{name} must be a finite {size} by {size} matrix, with y first and then "
            f"the secondary columns of X; got {value!r}."
        )
    # Judged as correlations, so that the variables' units do not matter.
    spread = np.sqrt(np.abs(np.diag(matrix))) + 1e-100
    scaled = matrix / np.outer(spread, spread)
    if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-10):
        raise ValueError(f"{name} is not symmetric.")
    if np.linalg.eigvalsh(scaled)[0] < -1e-10:
        raise ValueError(
            f"{name} is not positive semi-definite: it has a negative variance, or "
            "covariances too large for its variances."
        )
    return (matrix + matrix.T) / 2

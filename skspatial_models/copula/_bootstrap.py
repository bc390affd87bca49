"""The parametric bootstrap of a fitted copula."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from .._fitting.search import KernelFit
from .._numerics.parallel import Workers
from .._typing import Array
from .._validation import silenced, warn
from ..covariance._kernel import Parameter
from ._kernel import COVARIATE_SCALE, CopulaKernel
from ._parameter_space import PRACTICALLY_GAUSSIAN


def bootstrap(
    kernel: CopulaKernel,
    parameters: Sequence[Parameter],
    refit: Callable[[Array], KernelFit[CopulaKernel]],
    fields: Array,
    coverage: float,
    workers: Workers,
) -> Bunch:
    """Refit each simulated field, a column, and summarise every free parameter."""
    job = partial(_refit_silently, refit)
    fits = workers.map(job, list(fields.T), "Bootstrap", prefer="processes")
    if failed := sum(not fit.converged for fit in fits):
        warn(
            f"{failed} of {len(fits)} bootstrap fits stopped short of an optimum. Try "
            "a simpler covariance, or fix some of its parameters.",
            ConvergenceWarning,
        )
    found = [_by_name(fit.kernel, parameters) for fit in fits]
    errors = Bunch()
    for name, value in _by_name(kernel, parameters).items():
        replicates = np.array([estimates[name] for estimates in found])
        errors[name] = _summary(name, value, replicates, coverage)
    return errors


def _refit_silently(
    refit: Callable[[Array], KernelFit[CopulaKernel]], field: Array
) -> KernelFit[CopulaKernel]:
    with silenced():
        return refit(field)


def _by_name(kernel: CopulaKernel, parameters: Sequence[Parameter]) -> dict[str, float]:
    values, link = {}, kernel.model.get_params()
    nested = len(kernel.model.structures) > 1
    for parameter in parameters:
        if parameter.name == COVARIATE_SCALE and parameter.axis is not None:
            scale = kernel.covariate_scales[parameter.axis]
            values[f"{COVARIATE_SCALE}_{parameter.axis}"] = scale
        elif parameter.structure is None:
            values[parameter.name] = getattr(kernel, parameter.name)
        else:
            name = f"k{parameter.structure + 1}__" * nested + parameter.name
            if parameter.axis is None:
                values[name] = link[name]
            else:
                values[f"{name}_{parameter.axis}"] = link[name][parameter.axis]
    return values | {"effective_range": kernel.effective_range}


def _summary(name: str, estimate: float, replicates: Array, coverage: float) -> Bunch:
    if name.endswith("angle"):  # Directions repeat every 180 degrees.
        replicates = estimate + (replicates - estimate + 90) % 180 - 90
    limit = PRACTICALLY_GAUSSIAN if name == "noncentrality" else math.inf
    finite = np.minimum(replicates, limit)
    ends = np.quantile(finite, [(1 - coverage) / 2, (1 + coverage) / 2])
    if ends[1] >= limit:
        ends[1] = math.inf
    if name == "effective_range" and ends[0] > 0 and estimate > 0:
        ends = estimate**2 / ends[::-1]
    return Bunch(
        estimate=estimate,
        bias=float(finite.mean() - min(estimate, limit)),
        std=float(finite.std(ddof=1)),
        interval=tuple(ends.tolist()),
        replicates=replicates,
    )

"""A fitted model as a few lines of text."""

from typing import TYPE_CHECKING

from .._base.summary import Summary, likelihood_line, search_line
from ._groups import GROUPS

if TYPE_CHECKING:
    from ._estimator import GompertzStressStrength

_METHODS = {
    "mle": ("maximum likelihood", "confidence"),
    "lindley": ("Lindley's approximation", "credible"),
    "bayes": ("posterior mean", "credible"),
}


def summarise(model: "GompertzStressStrength") -> Summary:
    estimate, system = model._inference.estimate, model._system
    method, interval = _METHODS[model._inference.method]
    low, high = model.failure_probability_interval()
    scales = "a common scale" if estimate.common_scale else "separate scales"
    lines = [
        f"Gompertz stress and strength, with {scales}",
        f"{'':10}{'n':>7}{'shape':>12}{'(error)':>12}{'scale':>12}{'(error)':>12}",
    ]
    for group, sample, law, errors in zip(
        GROUPS, estimate.samples, estimate.laws, estimate.standard_errors(), strict=True
    ):
        numbers = law.shape, errors[0], law.scale, errors[1]
        lines.append(
            f"{group:10}{sample.size:7}" + "".join(f"{x:12.4g}" for x in numbers)
        )
    lines += [
        f"{likelihood_line(model.log_likelihood_, model.aic_)}; "
        f"equal scales have p = {model.equal_scales_test_.pvalue:.2g}",
        f"Reliability of {system.s} out of {system.k}, by {method}: "
        f"{model.reliability_:.4f} (failure {model.failure_probability_:.3g})",
        f"95% {interval} interval: {1 - high:.4f} to {1 - low:.4f} "
        f"(failure {low:.3g} to {high:.3g})",
    ]
    if not model.converged_:
        lines.append(search_line("maximum likelihood", False, model.n_iter_))
    return Summary("\n".join(lines))

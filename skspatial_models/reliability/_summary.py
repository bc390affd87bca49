"""A fitted model as a few lines of text."""

import numpy as np
from scipy import special

from .._base.summary import likelihood_line, search_line
from .._validation import silenced
from ._groups import GROUPS
from ._inference import Inference
from ._system import System

_METHODS = {
    "mle": ("maximum likelihood", "confidence"),
    "lindley": ("Lindley's approximation", "credible"),
    "bayes": ("posterior mean", "credible"),
}


def summary_lines(inference: Inference, system: System, pvalue: float) -> list[str]:
    """`pvalue` is that of the test of equal scales."""
    estimate, (method, interval) = inference.estimate, _METHODS[inference.method]
    with silenced():  # The fit has warned already.
        reliability, failure = inference.probabilities(system)
    high, low = special.expit(-inference.interval(system, np.array([0.025, 0.975])))
    scales = "a common scale" if estimate.common_scale else "separate scales"
    lines = [
        f"Gompertz stress and strength, with {scales}",
        f"{'':10}{'n':>7}{'shape':>12}{'(error)':>12}{'scale':>12}{'(error)':>12}",
    ]
    columns = estimate.samples, estimate.distributions, estimate.standard_errors()
    for group, sample, dist, errors in zip(GROUPS, *columns, strict=True):
        numbers = dist.shape, errors[0], dist.scale, errors[1]
        cells = "".join(f"{x:12.4g}" for x in numbers)
        lines.append(f"{group:10}{sample.size:7}{cells}")
    counts = [sample.size - sample.n_events for sample in estimate.samples]
    if any(counts):
        lines.append(f"Right-censored: {counts[0]} of strength, {counts[1]} of stress")
    lines += [
        f"{likelihood_line(estimate.log_likelihood, estimate.aic)}; "
        f"equal scales have p = {pvalue:.2g}",
        f"Reliability of {system.s} out of {system.k}, by {method}: "
        f"{reliability:.4f} (failure {failure:.3g})",
        f"95% {interval} interval: {1 - high:.4f} to {1 - low:.4f} "
        f"(failure {low:.3g} to {high:.3g})",
    ]
    if not estimate.converged:
        lines.append(search_line("maximum likelihood", False, estimate.n_iter))
    return lines

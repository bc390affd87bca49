"""Which way a field is stretched, and how clearly, from the gradient at isotropy."""

import math
from dataclasses import replace

import numpy as np

from ..covariance._kernel import Kernel, Parameter
from .search import Objective

# At a ratio of exactly one the angle has no gradient.
_STRETCH = 1e-3
_FIRST_STRETCHES = 0.05, 1.2
# In units of information, as the penalty towards isotropy will shrink the estimate.
_RIDGE = 4.0


def likeliest_anisotropy(likelihood: Objective, kernel: Kernel) -> tuple[Kernel, float]:
    """One step of Fisher scoring from an isotropic fit, and the gain that it predicts.

    The step is in s (cos 2θ, sin 2θ), for the angle θ and the stretch s = −log(ratio),
    at a constant mean scale. The likelihood is smooth in those around zero.
    """
    (part,) = kernel.model.structures
    probe = replace(kernel, model=part.replace(angle=0, ratio=math.exp(-_STRETCH)))
    names = "length_scale", "angle", "ratio"
    found = likelihood.evaluate(probe, [Parameter(0, name) for name in names], False)
    jacobian = np.array([[0.5, 0, -1], [0, 0.5 / _STRETCH, 0]])
    score = jacobian @ found.gradient
    information = jacobian @ found.curvature @ jacobian.T
    gain = float(score @ np.linalg.lstsq(information, score, rcond=None)[0]) / 2
    cos, sin = -np.linalg.solve(information + _RIDGE * np.eye(2), score)
    stretch = float(np.clip(math.hypot(cos, sin), *_FIRST_STRETCHES))
    stretched = part.replace(
        length_scale=part._major_scale * math.exp(stretch / 2),
        angle=math.degrees(math.atan2(sin, cos) / 2),
        ratio=math.exp(-stretch),
    )
    return replace(kernel, model=stretched), gain

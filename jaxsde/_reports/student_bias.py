"""The bias of the two-step Student-Lévy estimator, in words."""

import numpy as np

from .._diagnostics.finding import HARMFUL_SHIFT
from .._inference.result import Estimate
from .._levy.bias import cauchy_scale_ratio
from .._levy.density import H_RANGE
from .._levy.exponent import NU_RANGE
from .harm import rounded


def scale_bias(fit: Estimate) -> list[str]:
    """A warning, if the known bias of the Cauchy scale spoils its interval."""
    if fit.method != "two-step" or (problem := fit.context) is None or fit.cov is None:
        return []
    values = dict(zip(fit.names, np.asarray(fit.theta), strict=True))
    steps = np.asarray(problem.path.dt)[np.asarray(problem.path.mask)]
    step = float(np.median(steps) / fit.settings.get("period", 1.0))
    nu = float(np.clip(values["nu"], *NU_RANGE))
    bias = cauchy_scale_ratio(nu, float(np.clip(step, *H_RANGE))) - 1
    # A scale that is not one parameter is known about as well as one that is.
    error = (2 / fit.n.item()) ** 0.5
    if "sigma" in values:
        variance = np.asarray(fit.cov).diagonal()[fit.names.index("sigma")]
        error = variance**0.5 / abs(values["sigma"])
    if not abs(bias) > HARMFUL_SHIFT * error > 0:
        return []
    which = f" of {problem.model.name}" if problem.model.name else ""
    return [
        f"The two-step estimate is biased at this step: at {step:.3g} periods, in this fit{which} "
        f"the scale is biased by about {bias:+.1%} ({rounded(abs(bias) / error)} standard errors), "
        'and nu with it. Use the exact method: method="exact", or --student-levy exact.'
    ]

"""The parametric bootstrap: intervals, and a correction of bias."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._compiler.checks import check_count, check_key
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.finding import Cause, Finding
from .._data.host import Attachment, announce
from .._diagnostics.replicas import replica, substeps_for
from .._estimation.fit import solve
from .._inference.result import Fit, bootstrap_limits, without_bias
from .._model.status import FAILED
from .._objective.problem import Problem
from .batched import batched
from .progress import progress_bar
from .refits import problem_to_refit

_MOST_LOST, _MOST_REFITS = 0.1, 10**6
_ROUNDS, _FEWEST_AT_ONCE = 20, 32  # between looks at the progress bar


@bootstrap_limits.register
def _limits(
    fit: Fit, level: float, draws: int, key: PRNGKeyArray | None
) -> tuple[np.ndarray, np.ndarray]:
    """From the quantiles of `(θ* − θ̂)/se*` (the bootstrap-t: Efron, 1981; Hall, 1988)."""
    if check_count("draws", draws, most=_MOST_REFITS) * (1 - level) < 2:
        raise ValueError(f"A level of {level:g} needs at least {2 / (1 - level):.0f} `draws`.")
    thetas, errors = _refits(fit, 'method="bootstrap"', draws, key)
    theta, stderr = np.asarray(fit.theta), np.asarray(fit.standard_errors())
    with np.errstate(invalid="ignore", divide="ignore"):
        pivots = np.where(errors > 0, (thetas - theta) / errors, 0)
        ends = np.quantile(pivots, [(1 + level) / 2, (1 - level) / 2], 0, method="weibull")
        ends = np.where(np.isinf(stderr), [[-np.inf], [np.inf]], theta - ends * stderr)
    ends[:, fit.layout.free] = np.clip(ends[:, fit.layout.free], *fit.layout.box)
    return ends[0].astype(theta.dtype), ends[1].astype(theta.dtype)


@without_bias.register
def _without_bias(fit: Fit, draws: int, key: PRNGKeyArray | None) -> Fit:
    thetas, _ = _refits(fit, "`bias_corrected`", check_count("draws", draws, 20, _MOST_REFITS), key)
    # A mean is the drift's constant over its rate, so its draws are extreme as the rate nears 0.
    low, high = np.quantile(thetas, [0.25, 0.75], 0)
    clipped = np.clip(thetas, low - 3 * (high - low), high + 3 * (high - low))
    theta, free = 2 * np.asarray(fit.theta) - clipped.mean(0), fit.layout.free
    theta = np.where(np.isinf(fit.standard_errors()), fit.theta, theta)
    theta[free] = np.clip(theta[free], *fit.layout.box)
    theta = jax.device_put(theta.astype(fit.theta.dtype))
    return with_fields(fit, theta=theta, method="bias-corrected", _problem=Attachment(fit.context))


@own_settings
def _refits(
    fit: Fit, what: str, draws: int, key: PRNGKeyArray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The estimates and standard errors on paths that are drawn from the fit."""
    problem = problem_to_refit(fit, what)
    check_key(key := jax.random.key(0) if key is None else key)
    substeps = substeps_for(problem, fit)
    run = batched(eqx.Partial(_refit, problem, fit, substeps))
    keys, size, parts = jax.random.split(key, draws), max(_FEWEST_AT_ONCE, -(-draws // _ROUNDS)), []
    with progress_bar(draws, "fit", None) as bar:
        for first in range(0, draws, size):
            # The last round is filled up, so that one compilation serves them all.
            parts.append(jax.device_get(run(keys[(first + np.arange(min(size, draws))) % draws])))
            bar.update(min(size, draws - first))
    thetas, errors, status = (np.concatenate(part)[:draws] for part in zip(*parts, strict=True))
    lost = FAILED[status] | np.isnan(errors).any(1)
    if lost.mean() > 0.5:
        raise ValueError(
            f"{what} could not fit {lost.sum():,} of {draws:,} paths drawn from this fit. See "
            "whether js.simulate gives sensible paths at these parameters."
        )
    if lost.mean() > _MOST_LOST:
        text = f"The bootstrap left out {lost.sum():,} of {draws:,} paths, whose fits failed."
        announce(Finding(Cause.LOST_PATHS, text=text))
    return thetas[~lost], errors[~lost]


def _refit(
    problem: Problem, fit: Fit, substeps: int, key: PRNGKeyArray
) -> tuple[Array, Array, Array]:
    path = replica(problem, fit, substeps, key)
    found = solve(with_fields(problem, path=path))
    return found.theta, found.standard_errors(), found.status

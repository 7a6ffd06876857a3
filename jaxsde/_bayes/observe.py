"""A quasi-likelihood inside a user's NumPyro model."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from .._core.layout import as_params
from .._core.path import Path
from .._core.sde import SDE, Scalar
from .._estimation.problem import Problem
from .._estimation.result import Fit
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._likelihoods.loglik import loglik
from .calibration import Calibration


def observe(
    name: str,
    model: SDE,
    params: PyTree,
    path: Path,
    likelihood: Likelihood = GAUSSIAN,
    *,
    fit: Fit | None = None,
) -> None:
    """Add a path's quasi-log-likelihood to the enclosing NumPyro model, as the factor `name`.

    NUTS, SVI and `MpCN` then work with any prior. For a batch of paths, each parameter is one
    number or has one value for each path, as hierarchical models need; call it outside any plate.

    Args:
        fit: The `fit` of the same model, path and likelihood, or a batch of them. An objective
            that is no log density, such as `Holder`, needs it: there it is calibrated so that
            its curvature at the mode matches the sandwich covariance.

    Example:
        >>> import numpyro, numpyro.distributions as dist
        >>> def bayesian(path):
        ...     mu = numpyro.sample("mu", dist.Normal(0, 1))
        ...     js.observe("y", js.models.brownian(), {"mu": mu, "sigma": 1.0}, path)
        >>> path = js.Path([0, 1], [0.0, 0.0])
        >>> round(float(numpyro.infer.util.log_density(bayesian, (path,), {}, {"mu": 0.0})[0]), 3)
        -1.838
    """
    import numpyro

    if isinstance(likelihood, Likelihood) and not likelihood.is_density:
        if not isinstance(fit, Fit) or fit.likelihood != type(likelihood).__name__:
            raise ValueError(
                f"{type(likelihood).__name__} is no log density, so it must be calibrated: compute "
                "`fit = js.fit(model, path, likelihood)` outside the model, and pass `fit=fit`."
            )
    else:
        fit = None

    def log_density(params: PyTree, path: Path, fit: Fit | None) -> Scalar:
        if fit is None:
            return loglik(model, params, path, likelihood)
        return _calibrated(model, as_params(model, params), path, likelihood, fit)

    if isinstance(path, Path) and path.t.ndim == 2:
        each = jax.tree.map(
            lambda x: jnp.broadcast_to(x, len(path.t)) if jnp.ndim(x) == 0 else x, params
        )
        numpyro.factor(name, jax.vmap(log_density)(each, path, fit).sum())
    else:
        numpyro.factor(name, log_density(params, path, fit))


@eqx.filter_jit
def _calibrated(model: SDE, params: PyTree, path: Path, likelihood: Likelihood, fit: Fit) -> Scalar:
    layout, calibration = fit.layout, Calibration.of(fit)
    values = layout.by_name("params", params)
    theta = layout.pack(values, free_only=True)
    fixed = {entry.name: values[entry.name] for entry in layout.entries if entry.fixed}
    scaled = Problem(model, path, likelihood, fixed, {}, layout).scaled()
    value = scaled.objective.values(calibration.moved(theta, layout.box)[None])[0]
    collapsed = scaled.objective.has_collapsed(theta) & (scaled.restore_value(value) > fit.loglik)
    return jnp.where(collapsed, -jnp.inf, calibration.size * scaled.factor * value)

"""A quasi-likelihood inside a user's NumPyro model."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._compiler.checks import check_type, is_concrete
from .._compiler.settings import own_settings
from .._data.path import Path, as_path
from .._filters.stepper import Stepper
from .._inference.result import Fit
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._likelihoods.power import chooses_lam
from .._model.layout import as_params
from .._model.sde import SDE, Scalar
from .._model.status import FAILED
from .._objective.loglik import loglik
from .._objective.problem import Problem
from .._objective.spec import Options
from .calibration import Calibration


@own_settings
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

    check_type("likelihood", likelihood, Likelihood, "an object such as js.Holder(0.2)")
    if likelihood.is_density:
        fit = None
    else:
        _check_fit(fit, likelihood, path.t.shape[:-1] if isinstance(path, Path) else ())

    def log_density(params: PyTree, path: Path, fit: Fit | None) -> Scalar:
        if fit is None:
            return loglik(model, params, path, likelihood)
        path = as_path(path)
        if is_concrete(fit.n, count := path.n) and int(fit.n) != int(count):
            raise ValueError(f"`fit` is of {fit.n} increments, but the path has {count}.")
        params = as_params(model, params)
        stepper = Stepper.on(model, path, params, likelihood.gates)
        return _calibrated(stepper, params, path, likelihood, fit)

    if isinstance(path, Path) and path.t.ndim == 2:
        value = jax.vmap(log_density)(_for_each_path(params, len(path.t)), path, fit).sum()
    else:
        value = log_density(params, path, fit)
    with numpyro.handlers.trace() as sites:
        numpyro.factor(name, value)
    (site,) = sites.values()  # under the name that the enclosing handlers gave it
    if site["cond_indep_stack"]:
        raise ValueError(
            "A plate would count the data once for each of its members: call `observe` outside "
            "it, with a batch of paths and one value of a parameter for each."
        )
    if site["fn"].batch_shape or np.ndim(site["scale"]):
        raise ValueError(
            "`observe` adds one number, so a mask or scale around it must be one number too. Mask "
            "increments with `valid` in js.Path, or call `observe` once for each path."
        )


def _check_fit(fit: Fit | None, likelihood: Likelihood, batch: tuple[int, ...]) -> None:
    kind = type(likelihood).__name__
    if chooses_lam(likelihood):
        raise ValueError('Only `fit` can choose lam="auto". Here, give `fit.settings["lam"]`.')
    if not isinstance(fit, Fit) or fit.likelihood != kind:
        raise ValueError(
            f"{kind} is no log density, so it must be calibrated: compute "
            "`fit = js.fit(model, path, likelihood)` outside the model, and pass `fit=fit`."
        )
    if fit.status.shape != batch:
        raise ValueError(
            f"`fit` has shape {fit.status.shape} and `path` has {batch}. A batch of paths needs "
            "one fit for each: js.batched(lambda path: js.fit(model, path, likelihood))(paths)."
        )
    if is_concrete(fit.status) and FAILED[np.asarray(fit.status)].any():
        raise ValueError(f"A failed `fit` cannot calibrate the objective. {fit.message}")
    for name, value in likelihood.tuning_constants().items():
        used = fit.settings[name]
        if is_concrete(used, value) and not np.allclose(used, value):
            raise ValueError(f"`fit` has {name} = {used}, but the likelihood has {value}.")


def _for_each_path(params: PyTree, count: int) -> PyTree:
    def spread(where: Any, value: Any) -> Array:
        if jnp.shape(value)[:1] not in ((), (count,)):
            raise ValueError(
                f"`params{jax.tree_util.keystr(where)}` must be one number, or one for each of "
                f"the {count} paths; got shape {jnp.shape(value)}."
            )
        return value if jnp.ndim(value) else jnp.broadcast_to(value, count)

    return jax.tree.map_with_path(spread, params)


@eqx.filter_jit
def _calibrated(
    stepper: Stepper, params: PyTree, path: Path, likelihood: Likelihood, fit: Fit
) -> Scalar:
    layout, calibration = fit.layout, Calibration.of(fit)
    values = layout.by_name("params", params)
    theta = layout.pack(values, free_only=True)
    fixed = {entry.name: values[entry.name] for entry in layout.entries if entry.fixed}
    scaled = Problem(stepper, path, likelihood, fixed, {}, layout, Options(plain=True)).scaled()
    value = scaled.objective.values(calibration.moved(theta, layout.box)[None])[0]
    collapsed = scaled.has_collapsed(theta) & (scaled.restore_value(value) > fit.loglik)
    return jnp.where(collapsed, -jnp.inf, calibration.size * scaled.factor * value)

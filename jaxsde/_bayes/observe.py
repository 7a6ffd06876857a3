"""A quasi-likelihood inside a user's NumPyro model."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from .._compiler.checks import MOST_SUBSTEPS, check_count, check_type, is_concrete
from .._compiler.programs import jit
from .._compiler.settings import own_settings
from .._data.path import Path, as_path
from .._filters.stepper import Stepper
from .._inference.result import Fit
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._likelihoods.power import chooses_lam
from .._model.random import refuse_population
from .._model.sde import SDE, Scalar, check_model
from .._model.status import FAILED
from .._objective.loglik import counted_terms, loglik, prepared
from .._objective.problem import Problem
from .._objective.spec import Options
from .calibration import Calibration
from .predictive import drawn_like, predictive_key
from .series import Series


@own_settings
def observe(
    name: str,
    model: SDE,
    params: PyTree,
    path: Path | Sequence[Path] | Mapping[Any, Path],
    likelihood: Likelihood = GAUSSIAN,
    *,
    fit: Fit | Sequence[Fit] | None = None,
    substeps: int = 10,
) -> None:
    """Add a path's quasi-log-likelihood to the enclosing NumPyro model, as the site `name`.

    NUTS, SVI and `MpCN` then work with any prior. A batch of paths, or a list of any lengths, gives
    a term for each series, as ArviZ's `loo` needs. Each parameter is then shared, or has a first
    axis with a value for each series. Call it outside any plate.

    Under `Predictive` the site holds values drawn from the model at the same times, from each
    series' first value. Shorter series of a list are lengthened by NaN.

    Args:
        fit: The `fit` of the same model, path and likelihood, or one for each series. An objective
            that is no log density, such as `Holder`, needs it: there it is calibrated so that
            its curvature at the mode matches the sandwich covariance.
        substeps: For `Predictive`, Euler's steps between observations, if there is no exact law.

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
    check_model(model, likelihood)
    refuse_population(model, "`observe`", "Give the plain model one value for each series.")
    substeps = check_count("substeps", substeps, most=MOST_SUBSTEPS)
    series = Series.of(path) if isinstance(path, list | tuple | Mapping) and path else None
    is_batch = isinstance(path, Path) and path.t.ndim == 2
    data: Any = series.path if series else path if is_batch else as_path(path)
    batch = series.steps.shape if series else data.t.shape[:-1]
    own, shared = _by_series(model, params, batch, is_batch)
    if isinstance(fit, list | tuple) and fit:
        fit = jax.tree.map(lambda *x: (np if is_concrete(x) else jnp).stack(x), *fit)
    fits: Any = None if likelihood.is_density else fit
    is_pooled = series is not None and not jax.tree.leaves(own)
    is_pooled &= not (isinstance(fits, Fit) and fits.status.ndim)
    if not likelihood.is_density:
        _check_fit(fits, likelihood, () if is_pooled else batch)

    def of_each(function: Callable[..., Array], each: PyTree, is_sum: bool = False) -> Array:
        if series is None:
            return (jax.vmap(function) if is_batch else function)(data, each)
        return (series.added if is_sum else series.whole)(function, each)

    def log_density(path: Path, each: tuple[PyTree, Fit | None]) -> Scalar:
        params, fit = eqx.combine(each[0], shared), each[1]
        if fit is None:
            return loglik(model, params, path, likelihood)
        return _terms(model, params, path, likelihood, fit).sum()

    def drawn(path: Path, each: tuple[PyTree, PRNGKeyArray]) -> Array:
        return drawn_like(model, eqx.combine(each[0], shared), path, likelihood, each[1], substeps)

    if (key := predictive_key(name)) is not None:
        numpyro.deterministic(name, of_each(drawn, (own, jax.random.split(key, batch))))
    elif series and is_pooled:
        terms = _terms(model, params, data, likelihood, fits)
        # Terms that span several steps may span two series too.
        _add_factor(name, series.sums(terms) if likelihood.is_local else terms.sum())
    else:
        if series:  # under `vmap`, bad data could no longer be named
            model.check_data(data)
        is_sum = fits is None and likelihood.is_local and model.hidden is None
        _add_factor(name, of_each(log_density, (own, fits), is_sum))


def _add_factor(name: str, terms: Array) -> None:
    import numpyro

    plate = numpyro.plate(f"{name}_series", len(terms)) if terms.ndim else nullcontext()
    with plate, numpyro.handlers.trace() as sites:
        numpyro.factor(name, terms)
    (site,) = sites.values()  # under the name that the enclosing handlers gave it
    if len(site["cond_indep_stack"]) > terms.ndim:
        raise ValueError(
            "A plate would count the data once for each of its members: call `observe` outside "
            "it, with a list or batch of paths and one value of a parameter for each."
        )
    if not {site["fn"].batch_shape, np.shape(site["scale"])} <= {(), terms.shape}:
        raise ValueError(
            "A mask or scale around `observe` must be one number, or one for each of its series. "
            "Mask increments with `valid` in js.Path."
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
            f"`fit` has shape {fit.status.shape} and `path` has {batch}. A batch of paths, or "
            "series with their own parameters, need one fit for each: pass a list of fits, or "
            "js.batched(lambda path: js.fit(model, path, likelihood))(paths)."
        )
    if is_concrete(fit.status) and FAILED[np.asarray(fit.status)].any():
        raise ValueError(f"A failed `fit` cannot calibrate the objective. {fit.message}")
    for name, value in likelihood.tuning_constants().items():
        used = fit.settings[name]
        if is_concrete(used, value) and not np.allclose(used, value):
            raise ValueError(f"`fit` has {name} = {used}, but the likelihood has {value}.")


def _by_series(
    model: SDE, params: PyTree, batch: tuple[int, ...], is_batch: bool
) -> tuple[PyTree, PyTree]:
    """The parameters that have a value for each series, and the rest, as for `eqx.combine`."""
    shapes: dict[Any, Any] = {entry.name: entry.shape for entry in model.entries or ()}
    if shapes and isinstance(params, Mapping):
        params = {k: jnp.asarray(x) if isinstance(x, list) else x for k, x in params.items()}

    def is_own(where: Any, value: Any) -> bool:
        # Without bounds to give its shape, an array is by series in a batch and shared in a list.
        shape = np.shape(value)
        one = shapes.get(getattr(where[0], "key", None) if where else None)
        one = (shape[1:] if is_batch else shape) if one is None else one
        if batch and shape not in (one, (*batch, *one)):
            wanted = f"of shape {one}" if one else "one number"
            raise ValueError(
                f"`params{jax.tree_util.keystr(where)}` must be {wanted}, or one for each of "
                f"the {batch[0]} paths; got shape {shape}."
            )
        return bool(batch) and shape != one

    return eqx.partition(params, jax.tree.map_with_path(is_own, params))


def _terms(
    model: SDE, params: PyTree, path: Path, likelihood: Likelihood, fit: Fit | None
) -> Array:
    """Those of the objective, calibrated if there is a `fit`."""
    if fit is not None and is_concrete(fit.n, count := path.n) and int(fit.n) != int(count):
        raise ValueError(f"`fit` is of {fit.n} increments, but the path has {count}.")
    stepper, params, likelihood = prepared(model, params, path, likelihood)
    return _calibrated(stepper, params, path, likelihood, fit)


@jit
def _calibrated(
    stepper: Stepper, params: PyTree, path: Path, likelihood: Likelihood, fit: Fit | None
) -> Array:
    rows = stepper.rows(path)
    if fit is None:
        return counted_terms(rows, stepper, params, likelihood)
    layout, calibration = fit.layout, Calibration.of(fit)
    values = layout.by_name("params", params)
    theta = layout.pack(values, free_only=True)
    fixed = {entry.name: values[entry.name] for entry in layout.entries if entry.fixed}
    scaled = Problem(stepper, path, likelihood, fixed, {}, layout, Options(plain=True)).scaled()
    moved = scaled.terms.params(calibration.moved(theta, layout.box))
    terms = counted_terms(rows, stepper, moved, scaled.terms.likelihood)
    collapsed = scaled.has_collapsed(theta) & (scaled.restore_value(terms.sum()) > fit.loglik)
    return jnp.where(collapsed, -jnp.inf, calibration.size * scaled.factor * terms)

"""Simulation of series that each have their own values."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._compiler.checks import MOST_COUNT, check_count, check_product, is_concrete, listing
from .._compiler.compiled import compiled
from .._compiler.trees import with_fields
from .._data.path import Path
from .._filters.kalman.first_state import stationary_law
from .._likelihoods.population.law import Baseline, law_of
from .._likelihoods.population.marginal import plain_model
from .._model.layout import as_params
from .._model.random import Random
from .._model.sde import SDE
from .._model.structure import STATE
from .._numerics.matrices import cholesky, product
from .._schemes.dynamics import Dynamics

# `simulate` with its other options given: of a model, parameters, times, y0, key and covariates.
Simulate = Callable[..., Path]
_MOST_SERIES = 10**7
_NO_STATIONARY_LAW = (
    'y0="stationary" needs a linear model that settles to a normal law, with one state unless it '
    "is hidden. Otherwise simulate a long stretch first, and leave that out."
)


def simulate_series(
    simulate: Simulate,
    model: SDE,
    params: Any,
    t: Any,
    y0: Any,
    key: PRNGKeyArray,
    covariates: Mapping[str, Any] | None,
    series: int | None,
) -> Path:
    """One series with values of its own, or a batch of so many `series`."""
    t, given = np.asarray(t) if is_concrete(t) else jnp.asarray(t), dict(covariates or {})
    count = 1 if series is None else check_count("series", series, most=_MOST_SERIES)
    if t.ndim != 1 and (t.ndim != 2 or series != len(t)):
        raise ValueError(
            f"`t` must be a vector, or have a row for each of `series`; got {t.shape}."
        )
    check_product({"`series`": count, "times": t.shape[-1]}, MOST_COUNT)
    shifts = model.random.covariates if model.random else ()
    if missing := [name for name in shifts if name not in given]:
        raise ValueError(f"The model needs the covariates {listing(missing)}, one for each series.")
    own = {name: _of_each(name, given.pop(name), series) for name in shifts}
    model, params = _checked(model, params)
    if (is_drawn := isinstance(y0, str)) and y0 != "stationary":
        raise ValueError(f'`y0` must be a number, a vector or "stationary"; got {y0!r}.')
    first = {name: jnp.asarray(column, float)[0] for name, column in given.items()}
    each: Any = _drawn(model, params, own, first, key, count, is_drawn)
    if is_concrete(each) and not all(np.isfinite(x).all() for x in jax.tree.leaves(each[0])):
        raise ValueError("No effects have these parameters: see their correlations and spreads.")
    if is_drawn and is_concrete(each) and not np.isfinite(each[1]).all():
        raise ValueError(_NO_STATIONARY_LAW)
    plain = plain_model(model) if model.random else model

    def one(t: Any, own: dict[str, Array], each: tuple[Any, ...]) -> Path:
        columns = given | {name: jnp.full(t.shape, value) for name, value in own.items()}
        return simulate(
            plain, each[0], t, each[1] if is_drawn else y0, key=each[2], covariates=columns
        )

    # Checks and warnings need known numbers, so they are those of the first series alone.
    if series is None or is_concrete(t, y0, given, each):
        found = one(t[0] if t.ndim == 2 else t, *jax.tree.map(lambda x: x[0], (own, each)))
    if series is None:
        return found
    found = jax.vmap(one, (0 if t.ndim == 2 else None, 0, 0))(t, own, each)
    if is_concrete(found) and (lost := ~np.isfinite(found.y).reshape(series, -1).all(1)).any():
        raise ValueError(
            f"The simulation of series {lost.argmax()} is not finite ({lost.sum():,} in all). "
            "Give the model a `domain` if its coefficients need one, take more `substeps`, or "
            "narrow the spreads."
        )
    return found


def _of_each(name: str, values: Any, series: int | None) -> Array:
    values = jnp.asarray(values, float)
    if series is None and values.ndim < 2:  # a number, or a column of a path
        return values.ravel()[:1]
    if values.shape != (series,):
        raise ValueError(
            f"`covariates[{name!r}]` must be one number for each series; got shape {values.shape}."
        )
    return values


def _checked(model: SDE, params: Any) -> tuple[SDE, Any]:
    """A fit's links to the first values are left out, since `y0` says where the series start."""
    if (random := model.random) is None:
        return model, as_params(model, params)
    entries = tuple(entry for entry in model.entries or () if entry.name not in random.first)
    model = with_fields(model, entries=entries, random=replace(random, first=()))
    if isinstance(params, Mapping):
        params = {k: x for k, x in params.items() if k in model.names or not _is_link(k, random)}
    params = as_params(model, params)
    for effect in random.drawn:
        spread, common = params[effect.named("sd")], params[effect.entry][effect.index]
        if is_concrete(spread, common) and (spread < 0 or (effect.is_log and common < 0)):
            name = effect.named("sd") if spread < 0 else effect.name
            raise ValueError(f"`params[{name!r}]` must not be negative.")
    return model, params


@compiled
def _drawn(
    model: SDE, params: Any, own: Any, first: Any, key: PRNGKeyArray, count: int, is_drawn: bool
) -> tuple[Any, Array | None, PRNGKeyArray]:
    """For each series: its parameters, its first state if that `is_drawn`, and its key."""

    def of_series(key: PRNGKeyArray, own: dict[str, Array]) -> tuple[Any, ...]:
        (effects_key, start_key, path_key), found, plain = jax.random.split(key, 3), params, model
        if (random := model.random) is not None:
            known = Baseline(
                jnp.zeros((1, 1)), {k: x[None] for k, x in own.items()}, jnp.ones(1, bool)
            )
            centre, loading, _ = law_of(random, params, known)
            shock = product(loading, jax.random.normal(effects_key, loading.shape[1:]))
            found, plain = random.own(params, centre[0] + shock), plain_model(model)
        return (
            found,
            _stationary_state(plain, found, first | own, start_key) if is_drawn else None,
            path_key,
        )

    return jax.vmap(of_series)(jax.random.split(key, count), own)


def _is_link(name: Any, random: Random) -> bool:
    endings = "first", "first_square"
    links = {effect.named(ending) for effect in random.drawn for ending in endings}
    means = {f"first_mean_{covariate}" for covariate in random.covariates}
    return name in {*links, *means, "first_mean", "first_sd", "first_corr"}


def _stationary_state(model: SDE, params: Any, x: Any, key: PRNGKeyArray) -> Array:
    shape = () if model.hidden is None else model.hidden.state_shape(())
    try:
        dynamics = Dynamics(model, params, jnp.zeros(shape), x)
        settles = dynamics.structure.is_linear and STATE in dynamics.structure.drift
    except (ValueError, IndexError, TypeError) as error:
        raise ValueError(_NO_STATIONARY_LAW) from error
    if not settles:
        raise ValueError(_NO_STATIONARY_LAW)
    mean, cov, _ = stationary_law(dynamics, jnp.zeros(()), x)
    return (mean + product(cholesky(cov), jax.random.normal(key, mean.shape))).reshape(shape)

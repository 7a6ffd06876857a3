"""Calling a user's drift or diffusion, with errors that name the cause."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._compiler.checks import is_concrete, listing, written_in_jax
from .._compiler.jacobians import in_either_mode
from .indices import Faults, with_faults


def as_pytree(argument: str, function: Any) -> Any:
    if not callable(function):
        raise TypeError(f"`{argument}` must be a function of (t, y, params); got {function!r}.")
    # Partial makes a plain function part of the tree's structure, so a model passes through jit.
    is_leaf = jax.tree_util.all_leaves([function])
    return jax.tree_util.Partial(function) if is_leaf else function


def call(which: str, function: Callable[..., Any], *arguments: Any) -> Array:
    """`function(t, y, params)`, with the covariates after them if the model has any."""

    def compute() -> Array:
        if len(arguments) == 3:
            return jnp.asarray(function(*arguments), float)
        of_covariates = functools.partial(function, *arguments[:3])
        value, faults = with_covariates(of_covariates, arguments[3], traced=traced)
        return functools.reduce(lambda x, bad: jnp.where(bad, jnp.nan, x), faults.values(), value)

    traced = not is_concrete(arguments)
    try:
        with written_in_jax(which):
            return in_either_mode(compute) if traced else compute()
    except KeyError as error:
        known = [name for given in arguments[2:] if isinstance(given, dict) for name in given]
        raise ValueError(
            f"`{which}` asks for {error}, but the declared names are {listing(known)}."
        ) from error


def like_state(which: str, value: Array, y: Array) -> Array:
    """A drift, or a diagonal diffusion, given for each state or once for all."""
    if value.shape not in {(), y.shape, (y.size,)}:
        raise ValueError(f"`{which}` returned shape {value.shape} for a state of {y.shape}.")
    return value.reshape(y.shape) if value.size == y.size else jnp.broadcast_to(value, y.shape)


def like_root(which: str, value: Array, y: Array) -> Array:
    """A diffusion: a diagonal shaped like `y`, or a matrix with a row for each state."""
    if value.shape in {(), y.shape, (y.size,)}:
        return like_state(which, value, y)
    if value.ndim != 2 or len(value) != y.size:
        raise ValueError(
            f"`{which}` returned shape {value.shape}; for a state of shape {y.shape} it "
            f"must be a scalar, a diagonal ({y.size},) or a matrix ({y.size}, r)."
        )
    return value


def with_covariates(
    function: Callable[..., Any],
    covariates: Mapping[str, Array],
    rows: str | None = None,
    *,
    traced: bool = True,
) -> tuple[Array, Faults]:
    """As `with_faults`. Covariates are floats, except those that only work as integers."""

    def given(whole: list[str]) -> tuple[Array, Faults]:
        def value(x: Mapping[str, Array]) -> Array:
            cast = {k: jnp.asarray(x[k], int) if k in whole else x[k] for k in covariates}
            return jnp.asarray(function(cast), float)

        return with_faults(value, dict(covariates), rows) if traced else (value(covariates), {})

    def works(whole: list[str]) -> bool:
        try:
            given(whole)
        except (TypeError, ValueError):
            return False
        return True

    try:
        return given([])
    except (TypeError, ValueError):
        if not works(whole := list(covariates)):
            raise
    for name in covariates:
        if works(fewer := [other for other in whole if other != name]):
            whole = fewer
    exact = jnp.stack([jnp.all(covariates[name] % 1 == 0) for name in whole]).all()
    if is_concrete(exact) and not exact:
        raise ValueError(f"The model indexes by {listing(whole)}, which must be whole numbers.")
    value, faults = given(whole)
    return jnp.where(exact, value, jnp.nan), faults

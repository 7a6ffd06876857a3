"""Code that is written once, and runs in NumPy when it is called eagerly and in JAX when traced.

An eager call would spend far longer compiling its many small steps than running them. So a
`hosted` function takes those steps in NumPy, and compiles only the `offloaded` parts that evaluate
a user's model. Under `jit`, `vmap` or `grad`, the same code is traced whole.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import PyTree

from .compiled import compiled
from .devices import is_top_level
from .settings import own_settings

P = ParamSpec("P")
R = TypeVar("R")

_HOSTING = ContextVar("hosting", default=False)


def on_host() -> bool:
    """Whether this code runs for an eager call of a `hosted` function, and is not being traced."""
    return _HOSTING.get() and is_top_level()


class _Arrays:
    def __getattribute__(self, name: str) -> Any:
        return getattr(np if on_host() else jnp, name)


xp: Any = _Arrays()  # NumPy on the host, and otherwise `jax.numpy`


def hosted(function: Callable[P, R], *, stay: bool = False) -> Callable[P, R]:
    """`jit` for a function written with `xp`, which an eager call does not compile.

    Args:
        stay: Whether an eager call's result stays in NumPy, for more work on the host.
    """
    traced = compiled(function)

    @functools.wraps(function)
    @own_settings
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if not is_top_level():
            return traced(*args, **kwargs)
        if _HOSTING.get():
            return function(*args, **kwargs)
        args, kwargs = _to_host((args, kwargs))
        with _hosting(True), np.errstate(all="ignore"):
            result = function(*args, **kwargs)
        return result if stay else _to_device(result)

    call.is_hosted = True  # type: ignore[attr-defined]
    return call


def offloaded(
    function: Callable[P, R], *, fetch: bool = True, only_arrays: bool = False
) -> Callable[P, R]:
    """A part of a `hosted` function that needs JAX. Give it arguments of few different shapes.

    Args:
        fetch: Whether the host gets NumPy arrays; a result that only offloaded code reads can stay.
        only_arrays: As for `compiled`.
    """
    if hasattr(function, "is_hosted"):
        return function
    alone = compiled(function, only_arrays=only_arrays)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if not on_host():
            return function(*args, **kwargs)
        with _hosting(False):
            result = alone(*args, **kwargs)
        return _to_host(result) if fetch else result

    return call


def stop_gradient(tree: PyTree) -> PyTree:
    """JAX's, which here leaves known values as they are."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if isinstance(x, Tracer) else x, tree)


@contextmanager
def _hosting(value: bool) -> Iterator[None]:
    token = _HOSTING.set(value)
    try:
        yield
    finally:
        _HOSTING.reset(token)


def _to_host(tree: PyTree) -> PyTree:
    def of_leaf(x: Any) -> Any:
        plain = isinstance(x, jax.Array) and isinstance(x.dtype, np.dtype)  # and not a random key
        return np.asarray(x) if plain else x

    return jax.tree.map(of_leaf, tree)


def _to_device(tree: PyTree) -> PyTree:
    """Also to float32, unless JAX is in 64-bit mode."""
    leaves, structure = jax.tree.flatten(tree)
    moved = iter(jax.device_put([x for x in leaves if isinstance(x, np.ndarray | np.generic)]))
    return jax.tree.unflatten(
        structure, [next(moved) if isinstance(x, np.ndarray | np.generic) else x for x in leaves]
    )

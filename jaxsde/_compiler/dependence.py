"""Which of a program's inputs enter which of its values."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import Var
from jaxtyping import Array, PyTree


def influences(function: Callable[..., Array], *arguments: Any) -> list[bool]:
    """For each argument, whether it enters the computation of the function's value."""
    jaxpr = jax.make_jaxpr(function)(*arguments).jaxpr
    outputs = [x for x in jaxpr.outvars if isinstance(x, Var)]
    return [not reached_from(jaxpr.eqns, [source]).isdisjoint(outputs) for source in jaxpr.invars]


def depends_on(function: Callable[[PyTree], Sequence[Array]], argument: PyTree) -> list[bool]:
    """For each of the function's values, whether the argument enters its computation."""
    jaxpr = jax.make_jaxpr(function)(argument).jaxpr
    reached = reached_from(jaxpr.eqns, jaxpr.invars)
    return [isinstance(x, Var) and x in reached for x in jaxpr.outvars]


def varies_with(function: Callable[..., Any], arguments: Any, which: Sequence[int]) -> bool:
    """Whether the value is computed from those arguments, even within nested programs."""

    def doubled(index: int, argument: PyTree) -> PyTree:
        def shape(x: Array) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct((2,) * (index in which) + x.shape, x.dtype)

        return jax.tree.map(shape, argument)

    axes = [0 if index in which else None for index in range(len(arguments))]
    try:
        # `vmap` tracks exactly this, and objects if the value has been mapped.
        mapped = jax.vmap(function, axes, None, axis_size=2)
        jax.eval_shape(mapped, *map(doubled, range(len(arguments)), arguments))
    except ValueError:
        return True
    return False


def reached_from(steps: Sequence[Any], sources: Sequence[Var]) -> set[Var]:
    reached = set(sources)
    for step in steps:
        if reads(step, reached):
            reached.update(step.outvars)
    return reached


def needed_for(steps: Sequence[Any], outputs: Sequence[Any]) -> list[Any]:
    """The steps without those whose results go unused."""
    wanted, kept = {x for x in outputs if isinstance(x, Var)}, []
    for step in reversed(steps):
        if step.effects or not wanted.isdisjoint(step.outvars):
            wanted.update(x for x in step.invars if isinstance(x, Var))
            kept.append(step)
    return kept[::-1]


def reads(step: Any, variables: set[Var]) -> bool:
    return any(isinstance(x, Var) and x in variables for x in step.invars)

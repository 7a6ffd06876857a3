"""Taking the logarithm of a diffusion such as `σ exp(γ log y)` factor by factor.

That usually leaves no logarithm to take for each row, and shows when the parameters enter through
one linear combination.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn, Var
from jaxtyping import Array

from ..._numerics.special import log_and_inverse


def with_log_factors(function: Callable[..., Array]) -> Callable[..., Array]:
    """The same function, with each `log_and_inverse` of a product or exponential taken apart."""

    def rewritten(*arguments: Any) -> Array:
        closed = jax.make_jaxpr(function)(*arguments)
        jaxpr, values = closed.jaxpr, [*closed.consts, *jax.tree.leaves(arguments)]
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], values, strict=True))
        makers = {x: step for step in jaxpr.eqns for x in step.outvars}

        def read(atom: Any) -> Any:
            return known[atom] if isinstance(atom, Var) else atom.val

        def by_factors(atom: Any) -> tuple[Array, Array]:
            step = makers.get(atom) if isinstance(atom, Var) else None
            if step is None or step.primitive.name not in ("exp", "mul", "div"):
                return log_and_inverse(jnp.asarray(read(atom)))
            if step.primitive.name == "exp":
                return read(step.invars[0]), jnp.exp(-read(step.invars[0]))
            (log, inverse), (other_log, other_inverse) = map(by_factors, step.invars)
            if step.primitive.name == "mul":
                return log + other_log, inverse * other_inverse
            return log - other_log, inverse * read(step.invars[1])

        for step in jaxpr.eqns:
            if _source_of(step) == _own_source():
                found: Sequence[Any] = by_factors(step.invars[0])
            else:
                with step.ctx.manager:
                    options = step.primitive.get_bind_params(step.params)
                    found = step.primitive.bind(*map(read, step.invars), **options)
                found = found if step.primitive.multiple_results else [found]
            known.update(zip(step.outvars, found, strict=True))
        return read(jaxpr.outvars[0])

    return rewritten


def _source_of(step: JaxprEqn) -> str | None:
    """The name, file and line of a function that has its own derivative."""
    if step.primitive.name != "custom_jvp_call":
        return None
    inner = step.params["call_jaxpr"]
    return getattr(inner, "jaxpr", inner).debug_info.func_src_info


@cache
def _own_source() -> str | None:
    return _source_of(jax.make_jaxpr(log_and_inverse)(1.0).jaxpr.eqns[0])

"""Finding that a function reads a vector only through one linear combination for each row.

A variance that is log-linear in its parameters is an example. The Hessian of a sum over the rows
is then `Xᵀ diag(f″) X`: one second derivative for each row, and one product of matrices.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.extend.core import Var, jaxprs_in_params
from jaxtyping import Array

from ..._compiler.dependence import needed_for, reached_from, reads

_LINEAR = {"add", "sub", "neg", "slice", "squeeze", "reshape", "broadcast_in_dim", "reduce_sum"}
_BILINEAR = {"mul", "dot_general"}
# An operation that mixes entries has an option that names an axis, and so none of these.
_NO_AXIS = {"accuracy", "y", "new_dtype", "weak_type", "sharding", "out_dtype", "rounding_method"}


class SingleIndex(NamedTuple):
    """`function(vector, *data)` is `outer(inner(vector, *data), *data)`, and `inner` is affine."""

    inner: Callable[..., Array]
    outer: Callable[..., Array]


def single_index(function: Callable[..., Array], vector: Any, *data: Any) -> SingleIndex | None:
    closed = jax.make_jaxpr(function)(vector, *data)
    jaxpr = closed.jaxpr
    (source, *rest), (result,) = jaxpr.invars, jaxpr.outvars

    def part(steps: list[Any], first: Var, last: Any) -> Callable[..., Array]:
        piece = jaxpr.replace(invars=[first, *rest], eqns=needed_for(steps, [last]), outvars=[last])
        return lambda *values: jax.core.eval_jaxpr(piece, closed.consts, *values)[0]

    for index in reversed(_affine_in(source, jaxpr.eqns)):
        after = [step for step in jaxpr.eqns if index not in step.outvars]
        is_sole = index.aval.shape == result.aval.shape and result not in reached_from(
            after, [source]
        )
        if is_sole and _keeps_rows_apart(needed_for(after, [result]), [index], result.aval.shape):
            return SingleIndex(part(jaxpr.eqns, source, index), part(after, index, result))
    return None


def _keeps_rows_apart(steps: list[Any], sources: list[Var], shape: tuple[int, ...]) -> bool:
    """Whether the sources are only used elementwise. A table may be as long as a block."""
    reached = reached_from(steps, sources)
    for step in (step for step in steps if reads(step, reached)):
        inner = list(jaxprs_in_params(step.params))
        if any(x.aval.shape != shape for x in step.outvars):
            return False
        if step.primitive.name in ("jit", "custom_jvp_call"):
            pairs = zip(step.invars, inner[0].invars, strict=True)
            own = [x for outer, x in pairs if isinstance(outer, Var) and outer in reached]
            if not _keeps_rows_apart(inner[0].eqns, own, shape):
                return False
        elif step.params.keys() - _NO_AXIS or step.primitive.name == "dynamic_update_slice":
            return False
    return True


def _affine_in(source: Var, steps: list[Any]) -> list[Any]:
    moving, affine = reached_from(steps, [source]), {source: None}
    for step in steps:
        name = step.primitive.name
        moves = [isinstance(x, Var) and x in moving for x in step.invars]
        linear = (
            name in _LINEAR
            or (name in _BILINEAR and sum(moves) == 1)
            or (name == "div" and not moves[1])
        )
        read = [x for x, does in zip(step.invars, moves, strict=True) if does]
        if read and linear and all(x in affine for x in read):
            affine[step.outvars[0]] = None
    return list(affine)[1:]

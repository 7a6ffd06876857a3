"""Rewriting a function of rows so that each entry of a row's small arrays is a vector of its own.

An array of shape `(rows, 2)` cannot be vectorised along its last axis, and its derivatives cost
several times those of two arrays of shape `(rows,)`. With the entries apart, the logarithm of a
product such as `σ exp(γ log y)` can also be taken factor by factor, which usually leaves none to
take for each row.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Var, jaxprs_in_params
from jaxtyping import Array, PyTree

from ..._numerics.special import box_cox, log_and_inverse

_MOST_ENTRIES = 16
_LOOPS = {"while", "scan"}
_ELEMENTWISE = {
    *("add", "add_any", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "select_n"),
    *("exp", "expm1", "log", "log1p", "sqrt", "rsqrt", "square", "pow", "integer_pow"),
    *("sin", "cos", "tanh", "logistic", "convert_element_type"),
    *("lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not"),
}


class _Entry:
    """One number, with the operation and the entries that made it."""

    def __init__(self, value: Any, made_by: str = "", operands: Sequence["_Entry"] = ()) -> None:
        self.value, self.made_by, self.operands = value, made_by, operands

    def __add__(self, other: "_Entry") -> "_Entry":
        return _Entry(self.value + other.value)

    def __radd__(self, zero: int) -> "_Entry":
        return self

    def __mul__(self, other: "_Entry") -> "_Entry":
        return _Entry(self.value * other.value, "mul", (self, other))


class _Apart(NamedTuple):
    entries: np.ndarray  # of `_Entry`


def entrywise(function: Callable[[Any, PyTree], Array]) -> Callable[[Any, PyTree], Array]:
    """The same `function(variable, rows)`, which must give one number for each row, from it alone.

    One that loops, or makes large arrays for each row, is left as it is.
    """

    def rewritten(variable: Any, rows: PyTree) -> Array:
        first = jax.tree.map(lambda x: jax.ShapeDtypeStruct((1, *x.shape[1:]), x.dtype), rows)
        closed = jax.make_jaxpr(lambda row: function(variable, row))(first)
        if not _is_small(closed.jaxpr, closed.jaxpr.invars):
            return function(variable, rows)

        def of_row(*row: Array) -> Array:
            inputs = [_Apart(_entries(x)[None]) for x in row]
            return _entries(_evaluate(closed, inputs)[0]).item().value

        return jax.vmap(of_row)(*jax.tree.leaves(rows))

    return rewritten


def _is_small(jaxpr: Any, inputs: Sequence[Var]) -> bool:
    reached = set(inputs)
    for step in jaxpr.eqns:
        if any(isinstance(x, Var) and x in reached for x in step.invars):
            reached.update(step.outvars)
            inner = (_is_small(x, x.invars) for x in jaxprs_in_params(step.params))
            if step.primitive.name in _LOOPS or not all(inner):
                return False
    return all(0 < getattr(x.aval, "size", 1) <= _MOST_ENTRIES for x in reached)


def _evaluate(closed: Any, inputs: Sequence[Any]) -> list[Any]:
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *inputs], strict=True))

    def read(atoms: Sequence[Any]) -> list[Any]:
        return [known[x] if isinstance(x, Var) else x.val for x in atoms]

    for step in jaxpr.eqns:
        known.update(zip(step.outvars, _apply(step, read(step.invars)), strict=True))
    return read(jaxpr.outvars)


def _apply(step: Any, operands: list[Any]) -> Sequence[Any]:
    name, params = step.primitive.name, step.params
    if not any(isinstance(x, _Apart) for x in operands):
        return _bind(step, operands)
    if name == "jit":
        return _evaluate(params["jaxpr"], operands)
    own = name == "custom_jvp_call" and params["call_jaxpr"].jaxpr.debug_info.func_name

    def one_entry(*entries: _Entry) -> Any:
        if own == "log_and_inverse":
            return tuple(map(_Entry, _by_factors(entries[0])))
        values = [x.value for x in entries]
        return _Entry(box_cox(*values) if own else _bind(step, values)[0], name, entries)

    count = len(step.outvars)
    if name in _ELEMENTWISE or own in ("log_and_inverse", "box_cox"):
        found = np.frompyfunc(one_entry, len(operands), count)(*map(_entries, operands))
    elif name in _REARRANGING and not (name == "reshape" and params["dimensions"]):
        found = _REARRANGING[name](*map(_entries, operands), **params)
    else:
        return [_Apart(_entries(x)) for x in _bind(step, list(map(_joined, operands)))]
    return [
        _Apart(np.broadcast_to(np.asarray(x, object), out.aval.shape))
        for x, out in zip([found] if count == 1 else found, step.outvars, strict=True)
    ]


def _bind(step: Any, operands: list[Any]) -> Sequence[Any]:
    with step.ctx.manager:
        found = step.primitive.bind(*operands, **step.primitive.get_bind_params(step.params))
    return found if step.primitive.multiple_results else [found]


def _entries(value: Any) -> np.ndarray:
    if isinstance(value, _Apart):
        return value.entries
    entries = np.empty(np.shape(value), object)
    for index in np.ndindex(entries.shape):
        entries[index] = _Entry(value[index] if index else value)
    return entries


def _joined(value: Any) -> Any:
    if not isinstance(value, _Apart):
        return value
    return jnp.array([x.value for x in value.entries.flat]).reshape(value.entries.shape)


def _by_factors(x: _Entry) -> tuple[Array, Array]:
    """`log_and_inverse`."""
    if x.made_by == "exp":
        return x.operands[0].value, jnp.exp(-x.operands[0].value)
    if x.made_by == "mul":
        (log, inverse), (other_log, other_inverse) = map(_by_factors, x.operands)
        return log + other_log, inverse * other_inverse
    if x.made_by == "div":
        (log, inverse), (other_log, _) = map(_by_factors, x.operands)
        return log - other_log, inverse * x.operands[1].value
    return log_and_inverse(jnp.asarray(x.value))


def _broadcast(x: np.ndarray, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    return np.expand_dims(x, [i for i in range(len(shape)) if i not in broadcast_dimensions])


def _slice(x: np.ndarray, *, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _dot(x: np.ndarray, y: np.ndarray, *, dimension_numbers: Any, **_: Any) -> np.ndarray:
    (summed, other_summed), (batch, other_batch) = dimension_numbers
    left, right = list(range(x.ndim)), list(range(x.ndim, x.ndim + y.ndim))
    for mine, other in zip([*summed, *batch], [*other_summed, *other_batch], strict=True):
        right[other] = mine
    free = [axis for axis in left + right if (axis in left) != (axis in right)]
    return np.einsum(x, left, y, right, [*batch, *free])


_REARRANGING: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "dot_general": _dot,
    "reshape": lambda x, *, new_sizes, **_: x.reshape(new_sizes),
    "squeeze": lambda x, *, dimensions: x.squeeze(dimensions),
    "transpose": lambda x, *, permutation: x.transpose(permutation),
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "reduce_sum": lambda x, *, axes, **_: x.sum(tuple(axes)),
}

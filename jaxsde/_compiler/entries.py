"""Which entries of a program's values some entries of its inputs enter.

`dependence.py` takes each array as a whole, so it cannot tell `y[1]` from `y[0]`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal, jaxprs_in_params
from jaxtyping import Array, PyTree

from .dependence import CALLS

_ENTRYWISE = {
    *("add", "add_any", "sub", "mul", "div", "neg", "abs", "max", "min", "clamp", "select_n"),
    *("pow", "integer_pow", "square", "sqrt", "rsqrt", "exp", "expm1", "log", "log1p"),
    *("sin", "cos", "tanh", "logistic", "lt", "le", "gt", "ge", "eq", "ne"),
    *("convert_element_type", "copy"),
}


def entries_reached(
    function: Callable[..., Sequence[Array]], inputs: Sequence[PyTree], marked: Sequence[PyTree]
) -> list[np.ndarray]:
    """For each value, a mask. An entry that is False is free of the `marked` entries for sure."""
    jaxpr = jax.make_jaxpr(function)(*inputs).jaxpr
    pairs = zip(jax.tree.leaves(list(marked)), jaxpr.invars, strict=True)
    return _through(jaxpr, [np.broadcast_to(mask, x.aval.shape) for mask, x in pairs])


def _through(jaxpr: Any, masks: Sequence[np.ndarray]) -> list[np.ndarray]:
    known = dict(zip(jaxpr.invars, masks, strict=True))

    def read(atom: Any) -> np.ndarray:
        free = isinstance(atom, Literal) or atom not in known
        return np.zeros(atom.aval.shape, bool) if free else known[atom]

    for step in jaxpr.eqns:
        if any(map(np.any, operands := [read(x) for x in step.invars])):
            for out, mask in zip(step.outvars, _of_step(step, operands), strict=True):
                known[out] = np.broadcast_to(mask, out.aval.shape)
    return [read(x) for x in jaxpr.outvars]


def _of_step(step: Any, operands: list[np.ndarray]) -> Sequence[Any]:
    name, options, first = step.primitive.name, step.params, operands[0]
    inner, shape = list(jaxprs_in_params(options)), step.outvars[0].aval.shape
    if name in CALLS and len(inner) == 1 and len(inner[0].invars) == len(operands):
        return _through(inner[0], operands)
    if name in _ENTRYWISE:
        return [np.any(np.broadcast_arrays(*operands), 0)]
    if name == "squeeze" or (name == "reshape" and options["dimensions"] is None):
        return [first.reshape(shape)]
    if name == "slice":
        strides = options["strides"] or [1] * first.ndim
        return [first[*map(slice, options["start_indices"], options["limit_indices"], strides)]]
    if name == "dynamic_slice" and all(isinstance(x, Literal) for x in step.invars[1:]):
        starts = np.clip([int(x.val) for x in step.invars[1:]], 0, np.subtract(first.shape, shape))
        return [first[*map(slice, starts, starts + shape)]]
    if name == "broadcast_in_dim":
        sizes = dict(zip(options["broadcast_dimensions"], first.shape, strict=True))
        return [first.reshape([sizes.get(axis, 1) for axis in range(len(shape))])]
    if name == "concatenate":
        return [np.concatenate(operands, options["dimension"])]
    if name == "stack":
        return [np.stack(operands, options["axis"])]
    if name == "unstack":
        return list(np.moveaxis(first, options["axis"], 0))
    if name == "split":
        return np.split(first, np.cumsum(options["sizes"])[:-1], options["axis"])
    return [True] * len(step.outvars)

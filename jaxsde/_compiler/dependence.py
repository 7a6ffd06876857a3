"""Which of a program's inputs enter which of its values."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import Var, jaxprs_in_params
from jaxtyping import Array, PyTree

Labels = frozenset[Any]

CALLS = {"jit", "closed_call", "core_call", "remat2", "custom_jvp_call", "custom_vjp_call"}
_STEPWISE = {"sign", "floor", "ceil", "round", "rem", "stop_gradient", "reduce_precision"}
# Inside a function with its own derivative, only these are sure to do what that derivative says.
_LINEAR = {
    *("add", "add_any", "sub", "neg", "reduce_sum", "convert_element_type", "concatenate"),
    *("broadcast_in_dim", "reshape", "squeeze", "slice", "transpose", "stack", "copy"),
}


class Broken(NamedTuple):
    """Marks a value that this input may move in a way that its derivative does not show."""

    label: Hashable


def sources(function: Callable[..., Sequence[Array]], inputs: Mapping[Any, PyTree]) -> list[Labels]:
    """For each value of `function(*inputs.values())`, the labels of the inputs that enter it."""
    jaxpr = jax.make_jaxpr(function)(*inputs.values()).jaxpr
    labels = [frozenset([label]) for label, x in inputs.items() for _ in jax.tree.leaves(x)]
    return _through(jaxpr, labels, False)


def depends_on(function: Callable[[PyTree], Sequence[Array]], argument: PyTree) -> list[bool]:
    """For each of the function's values, whether the argument enters it."""
    return [bool(labels) for labels in sources(function, {0: argument})]


def _through(closed: Any, labels: Sequence[Labels], custom: bool) -> list[Labels]:
    jaxpr = getattr(closed, "jaxpr", closed)
    known = dict(zip(jaxpr.invars, labels, strict=True))

    def read(atoms: Sequence[Any]) -> list[Labels]:
        return [known.get(x, Labels()) if isinstance(x, Var) else Labels() for x in atoms]

    for step in jaxpr.eqns:
        if any(operands := read(step.invars)):
            known.update(zip(step.outvars, _of_step(step, operands, custom), strict=True))
    return read(jaxpr.outvars)


def _of_step(step: Any, operands: list[Labels], custom: bool) -> list[Labels]:
    name, inner = step.primitive.name, list(jaxprs_in_params(step.params))
    if name in CALLS and len(inner) == 1 and len(inner[0].invars) == len(operands):
        return _through(inner[0], operands, custom or name.startswith("custom"))
    if name == "cond":
        branches = [_through(branch, operands[1:], custom) for branch in inner]
        return [operands[0].union(*each) for each in zip(*branches, strict=True)]
    if name == "scan":
        return _of_scan(step, inner[0], operands, custom)
    labels = Labels().union(*operands)
    scales = name in ("mul", "dot_general") and not operands[0] & operands[1]
    is_smooth = all(jnp.issubdtype(x.aval.dtype, jnp.inexact) for x in step.outvars)
    if (
        name in _STEPWISE
        or name == "while"
        or not is_smooth
        or (custom and not (scales or name in _LINEAR))
    ):
        labels |= {Broken(x) for x in labels if not isinstance(x, Broken)}
    return [labels] * len(step.outvars)


def _of_scan(step: Any, body: Any, operands: list[Labels], custom: bool) -> list[Labels]:
    def unstacked(outer: Sequence[Any], own: Sequence[Any]) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, own, strict=True))

    count, end = unstacked(step.outvars, body.outvars), unstacked(step.invars, body.invars)
    while True:
        found, before = _through(body, operands, custom), operands[end - count : end]
        carried = [old | new for old, new in zip(before, found[:count], strict=True)]
        if carried == before:
            return [*carried, *found[count:]]
        operands = [*operands[: end - count], *carried, *operands[end:]]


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

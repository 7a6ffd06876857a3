"""Computing once whatever part of a function does not depend on its changing argument.

A model's `sin(t)` or `log(y)` can cost more than the rest of a likelihood, and XLA repeats it on
every pass of an optimiser. A sine that does depend on it is replaced by one that XLA does not
repeat for each derivative.
"""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import equinox as eqx
import jax
from jax.extend.core import Var, jaxprs_in_params
from jaxtyping import Array, PyTree

from .special import sine_and_cosine

_WAVES = ("sin", "cos")
_WORTH_SHARING = 100  # operations


class Staged(eqx.Module):
    """`function(variable, item)` for each of a stack of items, with its invariant part done."""

    shared: list[Array]
    items: list[Array]
    opening: Callable[..., Any] = eqx.field(static=True)
    remainder: Callable[..., Any] = eqx.field(static=True)

    def __call__(self, variable: PyTree, item: Sequence[Array]) -> PyTree:
        """The function's value, given one slice of `.items`."""
        return self.finish(self.begin(variable), item)

    def begin(self, variable: PyTree) -> list[Array]:
        """The work that all the items share, if there is enough to be worth doing apart."""
        return self.opening(*jax.tree.leaves(variable), *self.shared)

    def finish(self, begun: Sequence[Array], item: Sequence[Array]) -> PyTree:
        return self.remainder(*begun, *self.shared, *item)


def stage(function: Callable[[PyTree, PyTree], PyTree], variable: PyTree, items: PyTree) -> Staged:
    """Split `function` at what depends on `variable`, and run the first part on all `items`.

    Whatever the function closes over becomes a leaf of the result, where differentiation rules
    can reach it.
    """
    item = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), items)
    closed, output = jax.make_jaxpr(function, return_shape=True)(variable, item)
    jaxpr = closed.jaxpr.replace(eqns=needed_for(closed.jaxpr.eqns, closed.jaxpr.outvars))
    count = len(jax.tree.leaves(variable))
    variable_inputs, item_inputs = jaxpr.invars[:count], jaxpr.invars[count:]
    late, per_item = (
        reached_from(jaxpr.eqns, variable_inputs),
        reached_from(jaxpr.eqns, item_inputs),
    )
    late_steps = [step for step in jaxpr.eqns if _reads(step, late)]
    early_steps = [step for step in jaxpr.eqns if not _reads(step, late)]

    needed = [*(atom for step in late_steps for atom in step.invars), *jaxpr.outvars]
    used = dict.fromkeys(x for x in needed if isinstance(x, Var))
    crossing = [x for x in used if x not in late]
    shared = [x for x in crossing if x not in per_item]
    varying = [x for x in crossing if x in per_item]

    def part(steps: list[Any], inputs: list[Var], outputs: Sequence[Any]) -> Callable[..., Any]:
        piece = jaxpr.replace(constvars=[], invars=inputs, eqns=steps, outvars=list(outputs))
        return lambda *values: jax.core.eval_jaxpr(piece, [], *values)

    first_steps, late_steps = _split_off_shared(late_steps, per_item, item_inputs)
    wanted = {x for step in late_steps for x in step.invars if isinstance(x, Var)}
    wanted.update(x for x in jaxpr.outvars if isinstance(x, Var))
    begun = [*variable_inputs, *(x for step in first_steps for x in step.outvars if x in wanted)]
    first = part(first_steps, [*variable_inputs, *shared], begun)
    early = part(early_steps, [*jaxpr.constvars, *item_inputs], shared + varying)

    def rest(*values: Array) -> list[Array]:
        known = dict(zip([*begun, *shared, *varying], values, strict=True))
        known.update((x, known[x].astype(x.aval.dtype)) for x in begun[count:])
        for is_wave, group in groupby(late_steps, lambda step: step.primitive.name in _WAVES):
            steps = list(group)
            if is_wave:
                for step in steps:
                    which = _WAVES.index(step.primitive.name)
                    known[step.outvars[0]] = sine_and_cosine(known[step.invars[0]])[which]
            else:
                made = [x for step in steps for x in step.outvars if x in used]
                known.update(zip(made, part(steps, [*known], made)(*known.values()), strict=True))
        return part([], [*known], jaxpr.outvars)(*known.values())

    def opening(*values: Array) -> list[Array]:
        # As floats, so that each has a derivative.
        found = first(*values)
        return [*found[:count], *(x.astype(float) for x in found[count:])]

    def prepare(item: PyTree) -> tuple[list[Array], list[Array]]:
        values = early(*closed.consts, *jax.tree.leaves(item))
        return list(values[: len(shared)]), list(values[len(shared) :])

    tree, prepared = jax.tree.structure(output), jax.vmap(prepare, out_axes=(None, 0))(items)
    return Staged(*prepared, opening, lambda *values: jax.tree.unflatten(tree, rest(*values)))


def _split_off_shared(steps: list[Any], per_item: set[Var], item: list[Var]) -> tuple[list, list]:
    """The steps that no item enters, such as a matrix exponential, and the rest."""
    rows = {x.aval.shape[0] for x in item if x.aval.shape}  # type: ignore[attr-defined]
    later, first, rest = set(per_item), [], []
    for step in steps:
        # What is spread over an item's rows is cheaper to spread again than to carry.
        spread = any(rows.intersection(getattr(x.aval, "shape", ())) for x in step.outvars)
        if spread or _reads(step, later):
            later.update(step.outvars)
            rest.append(step)
        else:
            first.append(step)
    return (first, rest) if _count(first) > _WORTH_SHARING else ([], steps)


def _count(steps: list[Any]) -> int:
    return sum(1 + sum(_count(x.eqns) for x in jaxprs_in_params(step.params)) for step in steps)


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
        if _reads(step, reached):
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


def _reads(step: Any, variables: set[Var]) -> bool:
    return any(isinstance(x, Var) and x in variables for x in step.invars)

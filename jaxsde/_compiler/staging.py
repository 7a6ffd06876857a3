"""Computing once whatever part of a function does not depend on its changing argument.

A model's `sin(t)` or `log(y)` can cost more than the rest of a likelihood, and XLA repeats it on
every pass of an optimiser.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any

import equinox as eqx
import jax
from jax.extend.core import Var, jaxprs_in_params
from jaxtyping import Array, PyTree

from .dependence import needed_for, reached_from, reads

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


def stage(
    function: Callable[[PyTree, PyTree], PyTree],
    variable: PyTree,
    items: PyTree,
    substitutes: Mapping[str, Callable[..., Array]] | None = None,
) -> Staged:
    """Split `function` at what depends on `variable`, and run the first part on all `items`.

    Whatever the function closes over becomes a leaf of the result, where differentiation rules
    can reach it. In the second part, `substitutes` stand in for the primitives that they name.
    """
    own = substitutes or {}
    item = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), items)
    closed, output = jax.make_jaxpr(function, return_shape=True)(variable, item)
    jaxpr = closed.jaxpr.replace(eqns=needed_for(closed.jaxpr.eqns, closed.jaxpr.outvars))
    count = len(jax.tree.leaves(variable))
    variable_inputs, item_inputs = jaxpr.invars[:count], jaxpr.invars[count:]
    late, per_item = (
        reached_from(jaxpr.eqns, variable_inputs),
        reached_from(jaxpr.eqns, item_inputs),
    )
    late_steps = [step for step in jaxpr.eqns if reads(step, late)]
    early_steps = [step for step in jaxpr.eqns if not reads(step, late)]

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
        for is_own, group in groupby(late_steps, lambda step: step.primitive.name in own):
            steps = list(group)
            if is_own:
                for step in steps:
                    known[step.outvars[0]] = own[step.primitive.name](*map(known.get, step.invars))
            else:
                made = [x for step in steps for x in step.outvars if x in used]
                known.update(zip(made, part(steps, [*known], made)(*known.values()), strict=True))
        return part([], [*known], jaxpr.outvars)(*known.values())

    def opening(*values: Array) -> list[Array]:
        # As floats, so that each has a derivative.
        found = first(*values)
        return [
            *found[:count],
            *(x if eqx.is_inexact_array(x) else x.astype(float) for x in found[count:]),
        ]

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
        if spread or reads(step, later):
            later.update(step.outvars)
            rest.append(step)
        else:
            first.append(step)
    return (first, rest) if _count(first) > _WORTH_SHARING else ([], steps)


def _count(steps: list[Any]) -> int:
    return sum(1 + sum(_count(x.eqns) for x in jaxprs_in_params(step.params)) for step in steps)

"""Where a function of one argument jumps or has a kink, read from its program.

A *switch* is an operation that chooses by the value of a float: a comparison, `floor`, `abs` and
the like. Between switches the function is smooth.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn, Literal
from jaxtyping import Array, Float, PyTree

from .dependence import CALLS

COMPARISONS = {"lt", "le", "gt", "ge", "lt_to", "le_to"}
_KINKS = {"abs", "max", "min", "clamp"}
_STAIRS = {"floor": -0.5, "ceil": 0.5, "round": 0.0}  # from the argument to the nearest stair


class Varying(NamedTuple):
    """A value that moves smoothly with the argument. What it holds is the interpreter's affair."""

    parts: tuple[Array, ...]


class Switches(NamedTuple):
    """In the program's order, so that a switch comes before those that it sets off."""

    choice: Float[Array, " n"]
    guard: Float[Array, " n"]  # the smooth quantity that decides the choice
    is_stair: Float[Array, " n"]  # if so, the choice is the whole number nearest to the guard

    def differ(self, other: "Switches") -> Array:
        return jnp.abs(self.choice - other.choice) > 0

    def level(self, other: "Switches") -> Array:
        """The value of the guard at which one choice gives way to the other."""
        return jnp.where(self.is_stair > 0, (self.choice + other.choice) / 2, 0)


Rule = Callable[[JaxprEqn, list[Any]], tuple[Sequence[Any], list[Array]]]


def switches(function: Callable[[Array], PyTree], x: Array, kinks: bool = True) -> Switches:
    """Those that depend on the argument, at `x`. The guards can be differentiated."""

    def rule(step: JaxprEqn, operands: list[Any]) -> tuple[Sequence[Any], list[Array]]:
        values = [x.parts[0] if isinstance(x, Varying) else x for x in operands]
        results = bind(step, values)
        found = switch_of(step, values) if kinks or step.primitive.name not in _KINKS else None
        rows = [] if found is None else [jnp.stack(found, -1).reshape(-1, 3)]
        return [Varying((x,)) if is_smooth(step, x) else x for x in results], rows

    rows = interpret(function, Varying((x,)), rule)[1]
    return Switches(*jnp.concatenate([jnp.zeros((0, 3)), *rows]).T)


def switch_of(step: JaxprEqn, values: Sequence[Any]) -> Switches | None:
    """The choice that one operation makes on these operands, if it is a switch."""
    name, x = step.primitive.name, values[0]
    if name in COMPARISONS:
        choice, guard = bind(step, values)[0], x - values[1]
    elif name in ("max", "min"):
        choice, guard = x > values[1], x - values[1]
    elif name in ("abs", "sign"):
        choice, guard = x > 0, x
    elif name == "clamp":
        guard = jnp.stack([values[1] - x, values[1] - values[2]])
        choice = guard > 0
    elif name in _STAIRS:
        choice, guard = bind(step, values)[0], x + _STAIRS[name]
    elif name == "rem":
        choice = jnp.round((x - bind(step, values)[0]) / values[1])
        guard = (ratio := x / values[1]) - jnp.sign(ratio) / 2
    elif name == "convert_element_type" and jnp.issubdtype(step.params["new_dtype"], jnp.integer):
        choice, guard = bind(step, values)[0], x - jnp.sign(x) / 2
    else:
        return None
    is_stair = name in (*_STAIRS, "rem", "convert_element_type")
    return Switches(
        *(jnp.asarray(x, float) for x in (choice, guard, jnp.full(jnp.shape(guard), is_stair)))
    )


def is_smooth(step: JaxprEqn, result: Any) -> bool:
    """Any other result is constant between switches."""
    is_float = jnp.issubdtype(jnp.result_type(result), jnp.floating)
    return is_float and step.primitive.name not in (*_STAIRS, "sign")


def bind(step: JaxprEqn, values: Sequence[Any]) -> Sequence[Any]:
    bound = step.primitive.bind(*values, **step.primitive.get_bind_params(step.params))
    return bound if step.primitive.multiple_results else [bound]


def interpret(
    function: Callable[[Array], PyTree], argument: Varying, rule: Rule
) -> tuple[PyTree, list[Array]]:
    """Run the function with `rule` in place of each operation that has a `Varying` operand.

    A rule gives the operation's results and a list of notes. Those lists are returned joined.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(argument.parts[0])
    results, notes = _run(closed, [argument], rule)
    return jax.tree.unflatten(jax.tree.structure(shapes), results), notes


def _run(closed: Any, arguments: Sequence[Any], rule: Rule) -> tuple[list[Any], list[Array]]:
    jaxpr, notes = getattr(closed, "jaxpr", closed), []
    inputs = [*getattr(closed, "consts", ()), *arguments]
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

    def read(atoms: Sequence[Any]) -> list[Any]:
        return [x.val if isinstance(x, Literal) else known[x] for x in atoms]

    for step in jaxpr.eqns:
        results, more = _apply(step, read(step.invars), rule)
        known.update(zip(step.outvars, results, strict=True))
        notes += more
    return read(jaxpr.outvars), notes


def _apply(step: JaxprEqn, operands: list[Any], rule: Rule) -> tuple[Sequence[Any], list[Array]]:
    name, options = step.primitive.name, step.params
    like = next((x for x in operands if isinstance(x, Varying)), None)
    if like is None:
        return bind(step, operands), []
    if name in CALLS:
        return _run(options.get("jaxpr") or options["call_jaxpr"], operands, rule)
    if name == "call_hi_primitive":  # as `searchsorted` is from JAX 0.12
        expand = partial(step.primitive.to_lojax, **options)  # type: ignore[attr-defined]
        values = [x.parts[0] if isinstance(x, Varying) else x for x in operands]
        return _run(jax.make_jaxpr(expand)(*values), operands, rule)

    def varying(x: Any) -> Any:
        """Branches, and the turns of a loop, must agree on which of their values vary."""
        if isinstance(x, Varying) or not jnp.issubdtype(jnp.result_type(x), jnp.floating):
            return x
        return Varying((x,) * len(like.parts))

    if name == "cond":
        runs = [_run(branch, operands[1:], rule) for branch in options["branches"]]
        results = [list(map(varying, run[0])) for run in runs]
        chosen = jax.tree.map(partial(jax.lax.select_n, operands[0]), *results)
        return chosen, [note for run in runs for note in run[1]]
    if name != "scan":
        return rule(step, operands)
    # The operands are constants, the carry and then the items, which alone have one more axis.
    body = getattr(options["jaxpr"], "jaxpr", options["jaxpr"])
    sides: Any = (step.invars, body.invars), (step.outvars, body.outvars)
    end, carried = (
        sum(a.aval.ndim == b.aval.ndim for a, b in zip(*side, strict=True)) for side in sides
    )
    start = end - carried

    def turn(carry: list[Any], items: list[Any]) -> tuple[list[Any], Any]:
        results, notes = _run(options["jaxpr"], [*operands[:start], *carry, *items], rule)
        return list(map(varying, results[:carried])), (results[carried:], notes)

    first, items = list(map(varying, operands[start:end])), operands[end:]
    last, (stacked, notes) = jax.lax.scan(turn, first, items, options["length"], options["reverse"])
    return [*last, *stacked], [note.reshape(-1, *note.shape[2:]) for note in notes]

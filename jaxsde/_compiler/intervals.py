"""What a function may do between two values of its argument, by interval arithmetic.

Samples cannot show that nothing happens between them. Bounds on every operation can.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn
from jaxtyping import Array, PyTree

from .switches import COMPARISONS, Varying, bind, interpret, is_smooth, switch_of

Bounds = tuple[Any, Any]

# Any other operation is taken to rise, or to fall, with all of its operands together.
_BY_CORNERS = {"sub", "mul", "div", "pow", "atan2", "rem", "max", "min", *COMPARISONS}
_TURN_AT_ZERO = {"abs", "square", "integer_pow", "pow", "cosh"}
# Those that can make a narrow feature out of a smooth argument.
_FIXED_SCALE = {"sin", "cos", "tan", "exp", "exp2", "expm1", "sinh", "cosh"}
_FLATTENING = {"tanh", "logistic", "erf", "erfc", "atan", "asinh", "log1p"}
_POWERS = {"pow", "integer_pow", "rsqrt"}
_HUGE = 1e30  # finite, so that its product with zero is zero


def may_switch(function: Callable[[Array], PyTree], low: Array, high: Array) -> Array:
    """False only if no switch changes its choice between `low` and `high`."""

    def rule(step: JaxprEqn, operands: list[Any]) -> tuple[Sequence[Any], list[Array]]:
        bounds = _pairs(operands, 0)
        first, *others = (switch_of(step, corner) for corner in _corners(step, bounds))
        notes = [first.differ(other).ravel() for other in others if first and other]
        results = _enclose(step, bounds)
        return [Varying(x) if is_smooth(step, x[0]) else x[0] for x in results], notes

    notes = interpret(function, Varying((low, high)), rule)[1]
    return jnp.concatenate([jnp.zeros(1, bool), *notes]).any()


def unresolved(function: Callable[[Array], PyTree], low: Array, high: Array) -> PyTree:
    """How much of each result a few samples might miss, on an interval that has no switch.

    Each value has two pairs of bounds. The first holds for the whole interval. The second starts
    as the midpoint alone, and widens to the first at any operation that the interval is too wide
    for, such as a sine over several radians. Its width at the end is the answer, which is zero
    where every operation is gentle, and negligible in the far tail of a pulse.
    """

    def rule(step: JaxprEqn, operands: list[Any]) -> tuple[Sequence[Any], list[Array]]:
        bounds = _pairs(operands, 0)
        whole, missed = _enclose(step, bounds), _enclose(step, _pairs(operands, 2))
        if (is_wide := _is_wide(step, bounds, whole[0])) is not None:
            missed = jax.tree.map(partial(jnp.where, is_wide), whole, missed)
        each = zip(whole, missed, strict=True)
        return [Varying((*a, *b)) if is_smooth(step, a[0]) else b[0] for a, b in each], []

    def width(x: Any) -> Array:
        return x.parts[3] - x.parts[2] if isinstance(x, Varying) else jnp.zeros_like(x)

    middle = (low + high) / 2
    results = interpret(function, Varying((low, high, middle, middle)), rule)[0]
    return jax.tree.map(width, results, is_leaf=lambda x: isinstance(x, Varying))


def _is_wide(step: JaxprEqn, bounds: list[Bounds], result: Bounds) -> Array | None:
    """Whether the operands span more than the operation's own scale, if it has one."""

    def exceeds(span: Bounds, fixed: float, relative: float) -> Array:
        nearest_zero = jnp.maximum(jnp.maximum(span[0], -span[1]), 0)
        return ~(span[1] - span[0] <= fixed + relative * nearest_zero)  # true of NaN too

    name = step.primitive.name
    if name in _FIXED_SCALE:
        return exceeds(bounds[0], 1, 0)
    if name in _FLATTENING:
        return exceeds(bounds[0], 1, 1)
    if name == "div" and bounds[1][0] is not bounds[1][1]:
        return exceeds(bounds[1], 0, 2)
    if name in _POWERS and step.params.get("y") not in range(5):
        return exceeds(result, 0, 2)
    return None


def _enclose(step: JaxprEqn, bounds: list[Bounds]) -> list[Bounds]:
    """Bounds on each result. A single point is a pair whose ends are one object."""
    name, corners = step.primitive.name, _corners(step, bounds)
    if len(corners) == 1:
        return [(x, x) for x in bind(step, corners[0])]
    if name == "mul" and step.invars[0] is step.invars[1]:
        low, high = bounds[0]
        return [(jnp.clip(0, low, high) ** 2, jnp.maximum(-low, high) ** 2)]
    if name == "dot_general":
        (a, da), (b, db) = (((low + high) / 2, (high - low) / 2) for low, high in bounds)
        pairs = (a, b), (jnp.abs(a) + da, db), (da, jnp.abs(b))
        centre, *radii = (bind(step, pair)[0] for pair in pairs)
        return [(centre - sum(radii), centre + sum(radii))]
    low, high = bounds[0]
    if name in _TURN_AT_ZERO:
        turn = jax.lax.clamp(low, jnp.zeros_like(low), high)
        corners += [(turn, *corner[1:]) for corner in corners if corner[0] is low]
    each = zip(*(bind(step, corner) for corner in corners), strict=True)
    found = [(reduce(jax.lax.min, values), reduce(jax.lax.max, values)) for values in each]
    if name == "div" and (divisor := bounds[1])[0] is not divisor[1]:
        has_pole = (divisor[0] < 0) & (divisor[1] > 0)
        return [(jnp.where(has_pole, -_HUGE, found[0][0]), jnp.where(has_pole, _HUGE, found[0][1]))]
    if name in ("sin", "cos"):
        crest = 0.25 if name == "sin" else 0.0

        def passes(phase: float) -> Array:
            return jnp.floor(high / (2 * jnp.pi) - phase) > jnp.floor(low / (2 * jnp.pi) - phase)

        return [
            (
                jnp.where(passes(crest + 0.5), -1, found[0][0]),
                jnp.where(passes(crest), 1, found[0][1]),
            )
        ]
    return found


def _corners(step: JaxprEqn, bounds: list[Bounds]) -> list[Sequence[Any]]:
    """The operands at which a monotone operation may be least or greatest."""
    ends = [(low,) if low is high else (low, high) for low, high in bounds]
    if step.primitive.name in _BY_CORNERS or all(len(x) == 1 for x in ends):
        return list(product(*ends))
    return list(zip(*bounds, strict=True))


def _pairs(operands: list[Any], start: int) -> list[Any]:
    return [x.parts[start : start + 2] if isinstance(x, Varying) else (x, x) for x in operands]

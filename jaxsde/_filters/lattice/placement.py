"""Where the hidden state can be: by its stationary law, or by the readings."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._data.increments import Increments, masked_mean
from ..._model.sde import Scalar
from .coordinates import Coordinate, Span, coordinate_about
from .hidden_state import HiddenState

Blocks = Float[Array, " blocks"]

_HALVINGS, _FARTHEST = 52, 40.0
_FIRST_TRY = 0.1372  # not a round number, where the crossing might be hit and so never passed
_OFFSETS = np.sinh(np.linspace(0, 9, 128))  # in standard deviations of a step
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Range(NamedTuple):
    """Its ends are values of the coordinate."""

    coordinate: Coordinate
    low: Scalar
    high: Scalar


class Likeliest(NamedTuple):
    """For each block of rows, the constant state that explains it best, and its standard error."""

    state: Blocks
    sd: Blocks
    known: Bool[Array, " blocks"]  # counts of zero, say, only bound the state from one side


def _crossing(sign_at: Callable[[Array], Array], like: Array) -> tuple[Array, Array]:
    """By bisection, where a function of `z` turns from positive to negative, and if it does."""

    def halve(index: Array, found: Any) -> Any:
        z, rose, fell = found
        slope = sign_at(z)
        # Far out a function overflows or is flat, and then the way is back.
        way = jnp.where(slope > 0, 1.0, jnp.where(slope < 0, -1.0, jnp.where(z > 0, -1.0, 1.0)))
        return z + way * _FARTHEST * 0.5 ** (index + 1.0), rose | (slope > 0), fell | (slope < 0)

    no = jnp.zeros(like.shape, bool)
    z, rose, fell = jax.lax.fori_loop(0, _HALVINGS, halve, (like + _FIRST_TRY, no, no))
    return z, rose & fell


def log_stationary(state: HiddenState, row: Increments, along: Coordinate, u: Array) -> Array:
    """At successive points, up to a constant: `∫ 2b/S dv − log S`, as a density in `u`."""

    def pull(u: Scalar) -> Scalar:
        at, stretch = jax.jvp(along.state, (u,), (jnp.ones_like(u),))
        drift, noise = state.own(at, row)
        return 2 * drift / noise * stretch

    points, weights = _POINTS.astype(u.dtype), _WEIGHTS.astype(u.dtype)
    halves = jnp.diff(u) / 2
    within = (u[:-1] + halves)[None] + points[:, None] * halves[None]
    rises = halves * (weights[:, None] * jax.vmap(jax.vmap(pull))(within)).sum(0)
    states = along.state(u)
    noises = jax.vmap(lambda at: state.own(at, row)[1])(states)
    return jnp.pad(rises.cumsum(), (1, 0)) - jnp.log(noises * along.slope(states))


def settled_state(state: HiddenState, row: Increments, span: Span) -> tuple[Scalar, Array]:
    """A value to which the drift pulls the state, and whether there is one."""
    z, settles = _crossing(lambda z: span.sign * state.own(span(z), row)[0], 0 * row.h)
    return span(z), settles


def stationary_range(
    state: HiddenState, row: Increments, others: Increments | None, reach: float
) -> Range:
    """Where the stationary density is within `reach` normal standard deviations of its peak.

    Args:
        others: All the rows, if the coefficients vary among them.
    """
    centre, settles = settled_state(state, row, span := Span(state, row))
    along = coordinate_about(state, row, span, centre)
    unit = jnp.sqrt(state.step_variance(centre, row)) * along.slope(centre)
    u = unit * np.outer([-1, 1], _OFFSETS).astype(unit.dtype)
    u = jnp.where(along.has_edge, jnp.maximum(u, along.floor * (1 - 1e-4)), u)

    def ends(row: Increments) -> Array:
        logs = jax.vmap(lambda side: log_stationary(state, row, along, side))(u)
        logs = jnp.where(jnp.isfinite(logs), logs, -jnp.inf)
        return jax.vmap(_last_above)(u, logs - logs.max() + reach**2 / 2)

    if others is None:
        found = ends(row)
    else:
        pushes = jax.vmap(lambda row: state.own(centre, row)[0])(others)
        pushes = jnp.where(others.valid, pushes, 0)
        chosen = jnp.stack([row.end.number, pushes.argmin(), pushes.argmax()])
        found = jax.vmap(ends)(jax.tree.map(lambda column: column[chosen], others))
    return Range(along, jnp.where(settles, found.min(), jnp.nan), found.max())


def _last_above(u: Array, heights: Array) -> Scalar:
    """The last point at which the broken line through the heights is positive."""
    last = jnp.minimum(jnp.where(heights > 0, jnp.arange(len(u)), 0).max(), len(u) - 2)
    here, then = heights[last], heights[last + 1]
    share = jnp.where(then > 0, 1, jnp.where(here > 0, here / (here - then), 0))
    return u[last] + share * (u[last + 1] - u[last])


def likeliest(
    log_weight: Callable[[Scalar, Increments], Scalar], rows: Increments, span: Span, length: int
) -> Likeliest:
    """In blocks of `length` rows."""
    count = -(-len(rows.h) // length)
    blocks, used = np.arange(len(rows.h)) // length, rows.valid | rows.end.conditioned

    def slopes(states: Blocks) -> Blocks:
        def totals(states: Blocks) -> Blocks:
            each = jnp.where(used, jax.vmap(log_weight)(states[blocks], rows), 0)
            return jnp.pad(each, (0, count * length - len(each))).reshape(count, length).sum(1)

        return jax.jvp(totals, (states,), (jnp.ones_like(states),))[1]

    z, known = _crossing(lambda z: span.sign * slopes(span(z)), jnp.zeros(count, rows.h.dtype))
    _, bends = jax.jvp(slopes, (span(z),), (jnp.ones_like(z),))
    known &= (bends < 0) & jnp.isfinite(bends)
    # A block that does not tell is put just beyond those that do.
    ends = jnp.where(known, z, jnp.inf).min(), jnp.where(known, z, -jnp.inf).max()
    z = jnp.where(known.any(), jnp.clip(z, *ends), 0)
    sd = jnp.where(known, (-bends) ** -0.5, 0)
    return Likeliest(span(z), jnp.where(known, sd, jnp.where(known.any(), sd.max(), 1)), known)


def range_of_readings(
    state: HiddenState, row: Increments, span: Span, found: Likeliest, reach: float
) -> Range:
    """Within `reach` standard errors of the likeliest states."""
    counted = found.known | ~found.known.any()
    along = coordinate_about(state, row, span, masked_mean(found.state, counted))
    u, margin = along.of(found.state), reach * found.sd * along.slope(found.state)
    low = jnp.where(counted, u - margin, jnp.inf).min()
    return Range(along, low, jnp.where(counted, u + margin, -jnp.inf).max())

"""How many readings it takes to pin down a state of which nothing is assumed."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from ..._data.increments import Increments
from ..._model.sde import SDE
from ..._numerics.matrices import product
from ..._schemes.dynamics import Dynamics
from ..readings import typical_move
from .first_state import generic_state, state_that_reads

Basis = Float[Array, "k k"]  # its columns that are not zero span the states still unknown


def readings_used_up(
    model: SDE, params: PyTree, rows: Increments
) -> tuple[Bool[Array, " n"], Basis]:
    """The rows that a flat start conditions on, and what no reading ever reveals.

    Each track is followed through its own times, covariates and missing readings, until nothing is
    unknown. A model that is not linear is judged at the state that gives the mean reading.
    """
    assert model.hidden is not None
    params, rows = jax.lax.stop_gradient((params, rows))
    observation, shape = model.hidden.observation, model.hidden.state_shape(rows.y.shape[1:])
    end, count = rows.end, len(rows.h)
    first = jax.tree.map(lambda column: column[0], end)
    dynamics = Dynamics(model, params, jnp.zeros(shape), first.covariates)

    def read(t: Array, x: Any, state: Array) -> Array:
        return observation.mean(t, state.reshape(shape), params, x).ravel()

    usual, guess = end.value.mean(0, where=rows.valid[:, None]), generic_state(dynamics)
    state = state_that_reads(
        partial(read, first.t, first.covariates), usual, typical_move(rows), guess
    )
    size, places = len(state), jnp.arange(count)
    track_ends = jax.lax.cummin(jnp.where(end.reset, places, count), reverse=True)

    def advance(carry: Any) -> Any:
        index, basis, unknown, least = carry
        row = jax.tree.map(lambda column: column[index], rows)
        slope = jnp.atleast_2d(dynamics.slope(row.t, state.reshape(shape), row.covariates))
        basis = jnp.where(row.end.reset, jnp.eye(size), _carried(basis, slope, row.h))
        unknown = unknown.at[index].set(_rank(basis))
        weights = jax.jacfwd(read, 2)(row.end.t, row.end.covariates, state)
        seen = row.valid if row.end.seen is None else row.end.seen[:, None]
        basis, _ = jax.lax.scan(_without, basis, jnp.where(seen, jnp.nan_to_num(weights), 0))
        following = jnp.where(basis.any(), index + 1, jnp.append(track_ends, count)[index + 1])
        return following, basis, unknown, jnp.where(_rank(basis) < _rank(least), basis, least)

    start = jnp.zeros((), places.dtype), jnp.eye(size), jnp.zeros(count, int), jnp.eye(size)
    _, _, unknown, least = jax.lax.while_loop(lambda carry: carry[0] < count, advance, start)
    return end.reset | (unknown > _rank(least)), least


def _rank(basis: Basis) -> Int[Array, ""]:
    return basis.any(0).sum()


def _carried(basis: Basis, slope: Float[Array, "k k"], h: Array) -> Basis:
    """Across a time in which the drift does about a third of its work, so rounding hides none."""
    slope = jnp.nan_to_num(slope)
    rate = jnp.sqrt(jnp.abs(slope * slope.T).sum())
    move = jnp.eye(len(slope)) + slope * jnp.where((rate > 0) & (h > 0), 0.37 / rate, h)
    moved = _unless_cancelled(product(move, basis), product(jnp.abs(move), jnp.abs(basis)))
    sizes = jnp.abs(moved).max(0, keepdims=True)
    return moved / jnp.where(sizes > 0, sizes, 1)


def _without(basis: Basis, weights: Float[Array, " k"]) -> tuple[Basis, None]:
    """Less the direction that one reading reveals, by a step of Gaussian elimination."""
    reach = product(basis.T, weights)
    reach = _unless_cancelled(reach, product(jnp.abs(basis.T), jnp.abs(weights)))
    pivot = jnp.argmax(jnp.abs(reach))
    part = jnp.outer(basis[:, pivot], reach / jnp.where(reach.any(), reach[pivot], 1))
    return _unless_cancelled(basis - part, jnp.abs(part)), None


def _unless_cancelled(total: Array, size: Array) -> Array:
    """Zero where a sum is only the rounding of its terms. No state's units matter to that."""
    return jnp.where(jnp.abs(total) > jnp.finfo(total.dtype).eps ** 0.5 * size, total, 0)

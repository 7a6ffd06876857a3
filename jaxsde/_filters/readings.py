"""A path as a filter reads it: one row for each reading, with the step that led to it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._data.increments import Increments, masked_mean
from .._data.path import MISSING, Path


class Reading(NamedTuple):
    """The right end of a step. Readings are vectors, and missing ones repeat the last one seen."""

    t: Float[Array, " n"]
    value: Float[Array, "n m"]
    seen: Bool[Array, "n m"] | None
    covariates: dict[str, Array]
    reset: Bool[Array, " n"]  # no step led here, so the filter restarts
    conditioned: Bool[Array, " n"]  # a flat start uses this reading up
    length: Float[Array, " n"]  # the step's, or a usual one if that is zero, so that it may divide


def reading_rows(path: Path) -> Increments:
    """With no NaN. A track's first row borrows the next step's `length`, and has no increment."""
    count = len(path.t)
    arrives, leaves = jnp.pad(path.mask, (1, 0)), jnp.pad(path.mask, (0, 1))
    used, index = arrives | leaves, jnp.arange(count)
    first = jnp.argmax(used)
    here = jnp.where(used, index, first)
    before = jnp.where(arrives, index - 1, here)
    step = jnp.where(arrives, index - 1, here)

    y, dy, seen = path.y.reshape(count, -1), path.dy.reshape(count - 1, -1)[step], None
    if MISSING in path.covariates:
        seen = (path.covariates[MISSING].reshape(y.shape) == 0) & used[:, None]
        last = jax.lax.cummax(jnp.where(seen, index[:, None], -1))
        last = jnp.where(last < 0, jnp.argmax(seen, 0, keepdims=True), last)
        y = jnp.take_along_axis(jnp.where(seen, y, 0), last, 0)
        dy = jnp.where(seen[here] & seen[before], dy, y[here] - y[before])
    covariates = {name: x for name, x in path.covariates.items() if name != MISSING}
    left, right = (jax.tree.map(lambda x, at=at: x[at], covariates) for at in (before, here))
    shape, h, t = (count, *path.y.shape[1:]), path.dt[step], path.t[here]
    length = jax.lax.cond(jnp.all(h > 0), lambda h, _: h, _without_zeros, h, arrives)
    h = jnp.where(arrives, h, length)
    return Increments(
        jnp.where(arrives, path.t[before], t - h),
        y[before].reshape(shape),
        h,
        jnp.where(arrives[:, None], dy, 0).reshape(shape),
        left,
        used if seen is None else seen.any(1),
        Reading(t, y[here], seen, right, ~arrives, jnp.zeros(count, bool), length),
        path.series,
    )


def _without_zeros(h: Float[Array, " n"], arrives: Bool[Array, " n"]) -> Float[Array, " n"]:
    """Steps of length zero take the geometric mean of the others."""
    usual = jnp.exp(masked_mean(jnp.log(jnp.where(h > 0, h, 1)), arrives & (h > 0)))
    return jnp.where(h > 0, h, usual.astype(h.dtype))


def typical_move(rows: Increments) -> Float[Array, " m"]:
    """The geometric mean of each coordinate's moves: a unit that outliers hardly change."""
    sizes = jnp.abs(jax.lax.stop_gradient(rows.dy)).reshape(len(rows.h), -1)
    moves = (sizes > 0) & rows.valid[:, None]
    logs = jnp.log(jnp.where(moves, sizes, 1))
    return jnp.exp(logs.sum(0) / jnp.maximum(moves.sum(0), 1))

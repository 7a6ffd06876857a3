"""A path as a lattice filter reads it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._data.increments import Increments
from ..._data.path import Path
from ..readings import reading_rows


class End(NamedTuple):
    """The fields of a `Reading`, and what a lattice needs besides."""

    t: Float[Array, " n"]
    value: Float[Array, "n m"]
    seen: Bool[Array, "n m"] | None
    covariates: dict[str, Array]
    reset: Bool[Array, " n"]
    conditioned: Bool[Array, " n"]
    length: Float[Array, " n"]
    moves: Bool[Array, " n"]  # the filter takes this row; it passes over the others
    usual: Float[Array, " n"]  # the median step, in every row
    number: Int[Array, " n"]


def lattice_rows(path: Path, bridged: bool) -> Increments:
    """If `bridged`, a row with a missing coordinate is passed over, and the next step is longer."""
    rows = reading_rows(path)
    number, end = jnp.arange(len(rows.h)), rows.end
    moves = jnp.pad(path.mask, (1, 0)) | jnp.pad(path.mask, (0, 1))
    if bridged and end.seen is not None:
        moves = end.seen.all(1)
        before = jnp.pad(jax.lax.cummax(jnp.where(moves | end.reset, number, 0))[:-1], (1, 0))
        clock, reset = jnp.where(end.reset, 0, rows.h).cumsum(), end.reset | ~moves[before]
        is_next = reset | (before == number - 1)

        def either(usual: Array, longer: Array) -> Array:
            return jnp.where(is_next.reshape(-1, *[1] * (usual.ndim - 1)), usual, longer)

        rows = rows._replace(
            t=either(rows.t, end.t[before]),
            y=either(rows.y, end.value[before].reshape(rows.y.shape)),
            h=either(rows.h, clock - clock[before]),
            dy=either(rows.dy, (end.value - end.value[before]).reshape(rows.y.shape)),
            covariates=jax.tree.map(
                lambda left, right: either(left, right[before]), rows.covariates, end.covariates
            ),
            valid=moves,
        )
        end = end._replace(reset=reset, length=either(end.length, rows.h))
    steps = moves & ~end.reset
    ordered = jnp.sort(jnp.where(steps, jax.lax.stop_gradient(rows.h), jnp.inf))
    usual = jnp.where(steps.any(), ordered[jnp.maximum(steps.sum() - 1, 0) // 2], rows.h[0])
    more: dict[str, Any] = {"moves": moves, "usual": jnp.full_like(rows.h, usual), "number": number}
    return rows._replace(end=End(**end._asdict(), **more))


def conditioned_on(used_up: Bool[Array, " n"], rows: Increments) -> Increments:
    """These rows inform the filter, but have no term."""
    used_up &= rows.valid
    return rows._replace(valid=rows.valid & ~used_up, end=rows.end._replace(conditioned=used_up))


def since_reset(marked: Bool[Array, " n"], rows: Increments) -> Bool[Array, " n"]:
    """Whether an earlier row of the same track is marked."""
    number = rows.end.number
    last = jnp.pad(jax.lax.cummax(jnp.where(marked, number, -1))[:-1], (1, 0), constant_values=-1)
    return last >= jax.lax.cummax(jnp.where(rows.end.reset, number, 0))

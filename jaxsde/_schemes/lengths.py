"""The few lengths that a path's steps may have, so that a linear model solves each only once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._compiler.checks import float_dtype, is_concrete
from .._compiler.jacobians import lane_by_lane
from .._data.path import Path

Lengths = Float[Array, " few"]

# Steps that differ by less than this share differ by the rounding of their times.
_SAME, _NEVER_SAME = 1e-9, 1e-6
_SIZES = (1, 8, 64)  # of a table; each needs its own compilation


def few_lengths(path: Path) -> Any:
    """In increasing order, with the last repeated to fill the table; None if many or traced."""
    if not is_concrete(path.dt, path.valid):
        return None
    steps = np.asarray(path.dt, float)[... if path.valid is None else np.asarray(path.valid)]
    if not steps.size:
        return None
    # The times of a long path are large, and so is their rounding.
    rounding = min(4 * np.finfo(float).eps * steps.sum() / steps.max(), _NEVER_SAME)
    slack = max(_SAME, rounding, 4 * np.finfo(float_dtype()).eps)
    if np.ptp(steps) <= slack * steps.max():
        return np.array([steps.mean()], float_dtype())
    steps = np.sort(steps)
    kinds = np.split(steps, np.flatnonzero(np.diff(steps) > slack * steps[1:])[: _SIZES[-1]] + 1)
    if len(kinds) > _SIZES[-1] or any(np.ptp(kind) > slack * kind[-1] for kind in kinds):
        return None
    spare = next(size for size in _SIZES if size >= len(kinds)) - len(kinds)
    return np.pad([kind.mean() for kind in kinds], (0, spare), "edge").astype(float_dtype())


def even_length(lengths: Lengths | None) -> Array | None:
    """The length of every step, if they have but one."""
    return lengths[0] if lengths is not None and len(lengths) == 1 else None


def for_each_step(
    solve: Callable[[Array, Any], PyTree], h: Array, x: Any, lengths: Lengths | None
) -> PyTree:
    """`solve(h, covariates)`, which may loop. Given `lengths`, it must ignore the covariates."""
    if lengths is None:
        return by_rows(lambda lanes: jax.vmap(solve, -1, -1)(*lanes), (h, x))
    like = jax.tree.map(lambda column: jnp.zeros(column.shape[1:]), x)
    table = by_rows(jax.vmap(lambda length: solve(length, like), -1, -1), lengths)
    which = jnp.searchsorted((lengths[1:] + lengths[:-1]) / 2, h, method="scan_unrolled")
    return jax.tree.map(lambda column: column[which], table)


def by_rows(function: Callable[[PyTree], PyTree], columns: PyTree) -> PyTree:
    """`lane_by_lane`, for arrays whose first axes run over the rows."""
    lanes = jax.tree.map(lambda column: jnp.moveaxis(column, 0, -1), columns)
    return jax.tree.map(lambda lane: jnp.moveaxis(lane, -1, 0), lane_by_lane(function, lanes))

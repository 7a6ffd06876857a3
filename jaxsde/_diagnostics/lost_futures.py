"""Why some of a forecast's futures stopped being finite."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._data.path import Path
from .._model.sde import SDE

_MOST_EXAMINED = 16
_MOVES_AWAY = 2.0 ** np.arange(6)
_EXPLODED = 1e6  # times the largest observation


class LostFutures(NamedTuple):
    """For `announce`. `state` is None if they exploded."""

    lost: int
    total: int
    state: tuple[int, ...] | None = None  # the index of the one that left the model's domain
    falling: bool = True
    states: int = 1


def examine(model: SDE, params: PyTree, past: Path, grid: Path, futures: np.ndarray) -> LostFutures:
    """Move each state away from its last finite values, and see which spoils the coefficients."""
    shape, y = futures.shape[2:], futures.reshape(*futures.shape[:2], -1)
    finite, size = np.isfinite(y).all(2), y.shape[2]
    lost = np.flatnonzero(~finite[:, -1])
    rows = finite[lost[:_MOST_EXAMINED]].argmin(1) - 1
    last = y[lost[:_MOST_EXAMINED], rows]
    if np.median(np.abs(last).max(1)) > _EXPLODED * np.nanmax(np.abs(np.asarray(past.y))):
        return LostFutures(len(lost), len(y))
    used = np.asarray(past.mask)
    moves = np.abs(np.asarray(past.dy)).reshape(-1, size)[used].mean(0)
    moves *= np.sqrt(grid.dt[0] / np.asarray(past.dt)[used].mean())
    shifts = np.multiply.outer(_MOVES_AWAY, np.r_[-np.diag(moves), np.diag(moves)])

    def spoiled(t: Array, x: Any, state: Array) -> Array:
        drift, root = model.coefficients(t, state.reshape(shape), params, x)
        return jnp.isnan(drift).any() | jnp.isnan(root).any()

    t, x = jax.tree.map(lambda column: column[rows], (grid.t, grid.covariates))
    tried = (last[:, None] + shifts.reshape(1, -1, size)).astype(y.dtype)
    found = jax.jit(jax.vmap(jax.vmap(spoiled, (None, None, 0))))(t, x, tried)
    votes = np.asarray(found).reshape(-1, 2 * size).sum(0)
    if not votes.any():
        return LostFutures(len(lost), len(y))
    rising, state = divmod(int(votes.argmax()), size)
    return LostFutures(len(lost), len(y), (state,) * len(shape), not rising, size)

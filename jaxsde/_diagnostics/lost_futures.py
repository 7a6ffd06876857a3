"""Why some of a forecast's futures stopped being finite."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._data.finding import Cause, Finding
from .._data.path import Path
from .._model.sde import SDE

_MOST_EXAMINED = 16
_MOVES_AWAY = 2.0 ** np.arange(6)
_EXPLODED = 1e6  # times the largest observation
_IF_EXPLODED = "They explode: take more `substeps` or a shorter horizon, or check the drift."


def lost_futures(lost: int, total: int, cure: str) -> Finding:
    text = f"{lost:,} of the {total:,} futures stop being finite."
    harm = "The quantiles leave them out from then on, and so are biased."
    return Finding(Cause.LOST_PATHS, measure=lost, text=text, harm=harm, cure=cure)


def examine(model: SDE, params: PyTree, past: Path, grid: Path, futures: np.ndarray) -> Finding:
    """Move each state away from its last finite values, and see which spoils the coefficients."""
    shape, y = futures.shape[2:], futures.reshape(*futures.shape[:2], -1)
    finite, size = np.isfinite(y).all(2), y.shape[2]
    lost = np.flatnonzero(~finite[:, -1])
    rows = finite[lost[:_MOST_EXAMINED]].argmin(1) - 1
    last = y[lost[:_MOST_EXAMINED], rows]
    if np.median(np.abs(last).max(1)) > _EXPLODED * np.nanmax(np.abs(np.asarray(past.y))):
        return lost_futures(len(lost), len(y), _IF_EXPLODED)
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
        return lost_futures(len(lost), len(y), _IF_EXPLODED)
    rising, state = divmod(int(votes.argmax()), size)
    ends = ["np.inf" if rising else "-np.inf"] * size
    ends[state] = "1" if rising else "0"
    name, end = (f"y[{state}]", f"[{', '.join(ends)}]") if shape else ("y", ends[0])
    cure = (
        f"The state {name} {'rises' if rising else 'falls'} to where the drift or diffusion is not "
        "defined. Give the SDE its limit, at which steps are then reflected, as in "
        f"domain={f'(-np.inf, {end})' if rising else f'({end}, np.inf)'}."
    )
    return lost_futures(len(lost), len(y), cure)

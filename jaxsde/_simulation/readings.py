"""Readings of a simulated state."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from .._data.path import Path
from .._model.observation import Hidden
from .._model.sde import SDE
from .._numerics.matrices import product

_IN_A_WINDOW, _MOST_SUBSTEPS = 20, 100


def substeps_for(hidden: Hidden, y0: Any, substeps: int) -> int:
    """Enough to take an average over."""
    if (shape := () if hidden.observation.law else hidden.shape) not in (None, np.shape(y0)):
        raise ValueError(f"`y0` is the hidden state, of shape {shape}; got shape {np.shape(y0)}.")
    if hidden.unseen is not None and np.size(y0) < max(hidden.unseen + 1, 2):
        raise ValueError(
            f"`y0` must hold every state, the hidden y[{hidden.unseen}] too; got shape "
            f"{np.shape(y0)}."
        )
    if not (share := hidden.observation.average):
        return substeps
    return max(substeps, min(math.ceil(_IN_A_WINDOW / share), _MOST_SUBSTEPS))


def read(
    hidden: Hidden, params: PyTree, states: Path, fine: Array, key: PRNGKeyArray
) -> tuple[Array, Array]:
    """The readings and their increments. `fine` is the state at every substep.

    No step leads to the first reading, so it is not averaged.
    """
    observation = hidden.observation

    def value(t: Array, y: Array, x: Any) -> Array:
        return observation.mean(t, y, params, x)

    def error(t: Array, y: Array, x: Any, like: Array, key: PRNGKeyArray) -> Array:
        root = observation.root(t, y, params, x, like)
        shocks = jax.random.normal(key, root.shape[-1:])
        return product(root, shocks).reshape(like.shape) if root.ndim == 2 else root * shocks

    columns = states.t, states.y, states.covariates
    if (law := observation.law) is not None:
        keys = jax.random.split(key, len(states.t))
        drawn = jax.vmap(lambda key, t, y, x: law.sample(key, (t, y, params, x)))(keys, *columns)
        return drawn, jnp.diff(drawn, axis=0)
    values = jax.vmap(value)(*columns)
    if hidden.unseen is not None:
        return values, jax.vmap(value, (None, 0, None))(states.t[0], states.dy, {})
    if observation.average:
        substeps = (len(fine) - 1) // len(states.dt)
        ticks, weights = np.arange(substeps + 1), _weights(observation.average, substeps)

        def averaged(index: Array, t: Array, h: Array, x: Any) -> Array:
            within = t + h * ticks / substeps, fine[index * substeps + ticks]
            return jnp.tensordot(weights, jax.vmap(value, (0, 0, None))(*within, x), 1)

        later = jax.tree.map(lambda column: column[1:], states.covariates)
        means = jax.vmap(averaged)(jnp.arange(len(states.dt)), states.t[:-1], states.dt, later)
        values = jnp.concatenate([values[:1], means])
    errors = jax.vmap(error)(*columns, values, jax.random.split(key, len(values)))
    is_direct = observation.value is None and not observation.average
    changes = states.dy if is_direct else jnp.diff(values, axis=0)
    return values + errors, changes + jnp.diff(errors, axis=0)


def seen_only(model: SDE, jumps: Array) -> Array:
    """A model's own jumps do not move a state that is hidden beside one that is seen."""
    unseen = model.hidden.unseen if model.hidden is not None and model.has_jumps else None
    return jumps if unseen is None else jumps.at[:, unseen].set(0)


def _weights(share: float, substeps: int) -> np.ndarray:
    """Of the mean, over the last `share` of a step, of the broken line through its substeps."""
    covered = np.clip(np.arange(1, substeps + 1) - (1 - share) * substeps, 0, 1)
    earlier = covered**2 / 2
    return (np.r_[earlier, 0] + np.r_[0, covered - earlier]) / covered.sum()

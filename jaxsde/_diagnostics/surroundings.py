"""The coefficients around each observation, and their derivatives by differences.

Automatic derivatives would take longer to compile than the fit itself, and a check needs only two
or three digits. Arrays here have the rows along their last axis.
"""

from itertools import combinations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._data.increments import Increments
from .._model.domain import WHOLE_LINE, limits
from .._model.layout import Layout
from .._model.sde import SDE
from .._numerics.arrays import namespace

MOST_STATES = 4  # whose diffusion is looked at too: the work of a row grows as their fourth power
_LATER = 0.25  # of a step
_ROUNDING = 1000


def stencil(states: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point: its offset in the state, whether it is later, and whether θ is another.

    The points are the row itself; up and down each axis; up two axes; later; and, at the other θ,
    the row and up each axis.
    """
    axes, here = np.eye(states), np.zeros((1, states))
    pairs = [axes[j] + axes[k] for j, k in _pairs(states)]
    own = np.concatenate([here, axes, -axes, np.reshape(pairs, (-1, states)), here])
    offsets = np.concatenate([own, here, axes])
    return offsets, np.arange(len(offsets)) == len(own) - 1, np.arange(len(offsets)) >= len(own)


def other_theta(theta: Array, layout: Layout) -> Array:
    """A point at which every free parameter differs by about a tenth, and no two alike."""
    shares = np.zeros(len(theta), theta.dtype)
    shares[layout.free] = 0.05 + 0.05 * np.sin(layout.free + 1.0) ** 2
    return namespace(theta).where(theta == 0, shares, theta * (1 - shares))


def sample(
    model: SDE, layout: Layout, thetas: Array, row: Increments, reach: Array
) -> tuple[Array, Array, Array | None]:
    """The spacing in each state, with the drift and the diffusion at the `stencil`'s points."""
    y, flat = row.y, row.y.ravel()
    offsets, later, _ = stencil(y.size)
    if model.domain != WHOLE_LINE:
        low, high = map(np.ravel, limits(model.domain, y.shape))
        reach = jnp.minimum(reach, jnp.minimum(flat - low, high - flat) / 2)
    reach = jnp.maximum(reach, _ROUNDING * jnp.finfo(y.dtype).eps * jnp.abs(flat))

    def at(theta: Array, offset: Any, delay: Any) -> tuple[Array, Array]:
        state = (flat + offset * reach).reshape(y.shape)
        time, params = row.t + delay * row.h, layout.unpack(theta)
        drift, root = model.coefficients(time, state, params, row.covariates)
        return drift.ravel(), jnp.atleast_1d(root)

    drift, root = jax.vmap(at)(thetas, offsets.astype(y.dtype), (_LATER * later).astype(y.dtype))
    return reach, drift, root if y.size <= MOST_STATES else None


class Derivatives(NamedTuple):
    """Of a field: in each state, and by the generator `L = ∂/∂t + b·∂ + ½ S:∂²`."""

    value: Any
    slopes: Any
    generated: Any


def slopes_of(values: Any, reach: Float[Array, "d n"]) -> Any:
    """In each state, from a field's values at the `stencil`'s points."""
    states = len(reach)
    rises = values[1 : 1 + states] - values[1 + states : 1 + 2 * states]
    return finite(rises / _spread(2 * reach, rises.ndim))


def is_broken(drifts: Any) -> Any:
    """For each row, whether the drift jumps or has a corner within the `stencil`."""
    states = drifts.shape[1]
    up, down = drifts[1 : 1 + states] - drifts[:1], drifts[1 + states : 1 + 2 * states] - drifts[:1]
    return (2 * abs(up + down) > abs(up - down)).any((0, 1))


def derivatives(values: Any, reach: Any, h: Any, drift: Any, noise: Any) -> Derivatives:
    states, pairs = len(reach), _pairs(len(reach))
    up, down = values[1 : 1 + states] - values[:1], values[1 + states : 1 + 2 * states] - values[:1]
    slopes = slopes_of(values, reach)

    def times(field: Any, factor: Any) -> Any:
        return field * factor.reshape((1,) * (field.ndim - 1) + factor.shape)

    total = times(values[1 + 2 * states + len(pairs)] - values[0], 1 / (_LATER * h))
    for j in range(states):
        total += times(slopes[j], drift[j]) + times(
            up[j] + down[j], noise[j, j] / reach[j] ** 2 / 2
        )
    for index, (j, k) in enumerate(pairs, 1 + 2 * states):
        mixed = values[index] - values[0] - up[j] - up[k]
        total += times(mixed, noise[j, k] / reach[j] / reach[k])
    return Derivatives(values[0], slopes, finite(total))


def finite(x: Any) -> Any:
    xp = namespace(x)
    return xp.where(xp.isfinite(x), x, 0)


def _spread(by_state: Any, ndim: int) -> Any:
    return by_state.reshape(len(by_state), *(1,) * (ndim - 2), -1)


def _pairs(states: int) -> list[tuple[int, int]]:
    return list(combinations(range(states), 2)) if states <= MOST_STATES else []

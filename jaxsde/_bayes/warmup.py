"""Learning MpCN's centre, scale and ρ during the warm-up.

MpCN mixes only near its centre, so it cannot find a distant or narrow target by itself. The first
half of the warm-up is therefore a random walk that adapts its shape (Vihola, 2012). The rest is
MpCN, whitened by the moments of successive windows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._objective.interface import Matrix, Vector
from .mpcn import Point, Potential, Scalar, Shocks, Tuning, metropolis, propose

_WINDOW_ENDS = (0.3, 0.5, 0.7, 0.9)
_WALK_ACCEPTANCE, _MPCN_ACCEPTANCE = 0.3, 0.35
_LEAST_RHO = 0.02


class Learning(NamedTuple):
    tuning: Tuning
    walk: Matrix  # a root of the random walk's covariance
    visits: Scalar
    accepted: Scalar
    mean: Vector
    scatter: Matrix


def begin(tuning: Tuning) -> Learning:
    size, zero = len(tuning.centre), jnp.zeros(())
    walk = tuning.scale * 2.4 / size**0.5
    return Learning(tuning, walk, zero, zero, jnp.zeros(size), jnp.zeros((size, size)))


def warmup_step(
    potential: Potential,
    point: Point,
    shocks: Shocks,
    learning: Learning,
    index: Array,
    total: int,
    nu: float,
    learn_rho: bool,
) -> tuple[Point, Scalar, Learning]:
    """Step `index` of `total`; from `total` on it is the plain step, and nothing is learned."""
    ends = [int(share * total) for share in _WINDOW_ENDS]
    walking = index < ends[1]
    stride = learning.walk @ shocks.normal
    proposal, correction = propose(point.position, shocks, learning.tuning, nu)
    proposal = jnp.where(walking, point.position + stride, proposal)
    correction = jnp.where(walking, 0, correction)
    point, acceptance = metropolis(potential, point, proposal, correction, shocks.log_uniform)

    def learn(learning: Learning) -> Learning:
        rate = jnp.where(index < ends[0] // 2, 0.8, 0.2)
        stretch = walking * jnp.expm1(rate * (acceptance - _WALK_ACCEPTANCE))
        walk = learning.walk + stretch * jnp.outer(stride, shocks.normal) / (shocks.normal**2).sum()
        rho = learning.tuning.rho
        if learn_rho:
            gain = jnp.where(walking, 0, jnp.exp(0.1 * (acceptance - _MPCN_ACCEPTANCE)) - 1)
            rho = jnp.clip(rho - (1 - rho) * gain, _LEAST_RHO, 1 - 1e-5)
        count, before = learning.visits + 1, point.position - learning.mean
        mean = learning.mean + before / count
        scatter = learning.scatter + jnp.outer(before, before) * (1 - 1 / count)
        tuning = learning.tuning._replace(rho=rho)
        learning = Learning(tuning, walk, count, learning.accepted + acceptance, mean, scatter)
        closes = jnp.isin(index + 1, jnp.array(ends))
        return jax.lax.cond(closes, _close_window, lambda same, _: same, learning, walking)

    return point, acceptance, jax.lax.cond(index < total, learn, lambda same: same, learning)


def _close_window(learning: Learning, walking: Array) -> Learning:
    """Whiten by the window's moments, leaning on the earlier shape where it had few moves."""
    size, old = len(learning.mean), learning.tuning
    root = jnp.where(walking, learning.walk * size**0.5 / 2.4, old.scale)
    trust = learning.accepted / (learning.accepted + 2 * size)
    cov = trust * learning.scatter / learning.visits + (1 - trust) * root @ root.T
    new = Tuning.of(learning.mean, cov, old.rho)
    sound = jnp.isfinite(new.whiten).all()
    tuning = jax.tree.map(lambda a, b: jnp.where(sound, a, b), new, old)
    return begin(tuning)._replace(walk=learning.walk)

"""The mixed preconditioned Crank-Nicolson step, as pure functions on flat vectors."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from .._numerics.special import once
from .._objective.interface import Matrix, Vector

Scalar = Float[Array, ""]
Potential = Callable[[Vector], Scalar]

PAPER_RHO, PAPER_NU = 0.8, 2.0


class Tuning(NamedTuple):
    """The sampler acts on `x = whiten (position − centre)`; `scale` is the inverse of `whiten`."""

    centre: Vector
    scale: Matrix
    whiten: Matrix
    rho: Scalar

    @classmethod
    def plain(cls, size: int, rho: ArrayLike) -> "Tuning":
        return cls(jnp.zeros(size), jnp.eye(size), jnp.eye(size), jnp.asarray(rho, float))

    @classmethod
    def of(cls, centre: Vector, cov: Matrix, rho: ArrayLike) -> "Tuning":
        scale = jnp.linalg.cholesky(cov)
        whiten = jax.scipy.linalg.solve_triangular(scale, jnp.eye(len(centre)), lower=True)
        return cls(centre, scale, whiten, jnp.asarray(rho, float))


class Point(NamedTuple):
    position: Vector
    energy: Scalar  # minus the log density


class Shocks(NamedTuple):
    """The randomness of one step. A whole chain's can be drawn at once."""

    normal: Vector
    gamma: Scalar
    log_uniform: Scalar


def draw_shocks(key: PRNGKeyArray, size: int, nu: float, shape: tuple[int, ...] = ()) -> Shocks:
    freedom = nu + size
    if freedom == int(freedom):
        # Squared normals are far cheaper than JAX's gamma sampler, and one call draws them all.
        drawn = normals(key, (*shape, size + int(freedom) + 2))
        gamma = (drawn[..., size + 2 :] ** 2).sum(-1) / 2
    else:
        key, gamma_key = jax.random.split(key)
        drawn = normals(key, (*shape, size + 2))
        gamma = jax.random.gamma(gamma_key, freedom / 2, shape)
    exponential = (drawn[..., size : size + 2] ** 2).sum(-1) / 2
    return Shocks(drawn[..., :size], gamma, -exponential)


def normals(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """Drawn flat: XLA would unroll the sampler along a short last axis, and compile for seconds."""
    flat = jax.random.normal(key, (math.prod(shape),))
    return once(flat, flat).reshape(shape)


def log_reference(x: Vector, nu: float) -> Scalar:
    """`log g`, the law that the proposal leaves invariant."""
    return -(nu + len(x)) / 2 * jnp.log(nu + (x**2).sum())


def propose(position: Vector, shocks: Shocks, tuning: Tuning, nu: float) -> tuple[Vector, Scalar]:
    """`x' = √ρ x + √((1 − ρ) r) w` with `r` inverse gamma, and `log g(x) − log g(x')`."""
    x = (tuning.whiten * (position - tuning.centre)[None]).sum(1)
    r = (nu + (x**2).sum()) / (2 * shocks.gamma)
    moved = jnp.sqrt(tuning.rho) * x + jnp.sqrt((1 - tuning.rho) * r) * shocks.normal
    correction = log_reference(x, nu) - log_reference(moved, nu)
    return tuning.centre + (tuning.scale * moved[None]).sum(1), correction


def metropolis(
    potential: Potential, point: Point, proposal: Vector, correction: Scalar, log_uniform: Scalar
) -> tuple[Point, Scalar]:
    """The next point and the probability of acceptance. A density that is not finite rejects."""
    candidate = Point(proposal, potential(proposal))
    # Under `jit` a bad start cannot be refused, so the chain must be able to leave it.
    energy = jnp.where(jnp.isfinite(point.energy), point.energy, jnp.inf)
    log_ratio = energy - candidate.energy + correction
    log_ratio = jnp.where(
        jnp.isfinite(candidate.energy) & ~jnp.isnan(log_ratio), log_ratio, -jnp.inf
    )
    point = jax.tree.map(lambda a, b: jnp.where(log_uniform < log_ratio, a, b), candidate, point)
    return point, jnp.exp(jnp.minimum(log_ratio, 0))


def mpcn_step(
    potential: Potential, point: Point, shocks: Shocks, tuning: Tuning, nu: float
) -> tuple[Point, Scalar]:
    proposal, correction = propose(point.position, shocks, tuning, nu)
    return metropolis(potential, point, proposal, correction, shocks.log_uniform)

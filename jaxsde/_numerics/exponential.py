"""The integrals of a matrix exponential, by a Taylor sum over a short time and then doubling."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .matrices import product

Matrix = Float[Array, "d d"]

# With rate × time below _SHORT, the first term left out is 1e-11 of the sum.
_TERMS, _SHORT = 10, 0.25
_MOST_DOUBLINGS = 60
_SQUARINGS = 6
_LEAST_PACE = 0.01  # the series' unit of rate is at least this share of the largest entry


class Flow(NamedTuple):
    """Over a time `h`. The exponential itself is `I + A · mean`."""

    mean: Matrix  # ∫ e^(As) ds
    cov: Matrix  # ∫ e^(As) S e^(Aᵀs) ds


def flow(slope: Matrix, noise: Matrix, h: Float[Array, ""]) -> Flow:
    """For `A = slope` and `S = noise`, which may be singular. It loops, so see `in_either_mode`."""
    rate = _rate(slope)
    needed = jax.lax.stop_gradient(jnp.ceil(jnp.log2(rate * h / _SHORT)))
    doublings = jnp.where(needed > 0, jnp.minimum(needed, _MOST_DOUBLINGS), 0)
    short, identity = h * jnp.exp2(-doublings), jnp.eye(len(slope))

    def double(state: tuple[Array, Flow]) -> tuple[Array, Flow]:
        left, (mean, cov) = state
        carry = identity + product(slope, mean)
        return left - 1, Flow(
            mean + product(carry, mean), cov + product(product(carry, cov), carry.T)
        )

    start = _series(slope, noise, short, rate)
    return jax.lax.while_loop(lambda state: state[0] > 0, double, (doublings, start))[1]


def _series(slope: Matrix, noise: Matrix, h: Float[Array, ""], rate: Float[Array, ""]) -> Flow:
    """Its coefficients do not depend on `h`, so under `vmap` uneven steps share them."""
    # In this unit of time they cannot overflow.
    pace = jnp.maximum(rate, _LEAST_PACE * jnp.abs(jax.lax.stop_gradient(slope)).max())
    scaled = slope / (pace := jnp.where(jnp.abs(slope).max() > 0, pace, 1))

    def next_term(term: Flow, order: Array) -> tuple[Flow, Flow]:
        pulled = product(scaled, term.cov)
        return Flow(product(scaled, term.mean) / order, (pulled + pulled.T) / order), term

    # A chain of d states that one noise drives needs 2d − 1 terms to reach the last at all.
    orders = jnp.arange(2, _TERMS + 2 * len(slope), dtype=h.dtype)
    _, terms = jax.lax.scan(next_term, Flow(jnp.eye(len(slope)), noise), orders)
    return Flow(*(h * jnp.polyval(each[::-1], h * pace) for each in terms))


def _rate(slope: Matrix) -> Float[Array, ""]:
    """A bound on the eigenvalues, from a high power, so that the states' units hardly matter."""

    def square(index: Array, state: tuple[Matrix, Array]) -> tuple[Matrix, Array]:
        power, log_rate = state
        size = jnp.maximum(power.sum(), jnp.finfo(power.dtype).tiny)
        share = jnp.exp2(-index.astype(power.dtype))
        return product(power / size, power / size), log_rate + share * jnp.log(size)

    start = jnp.abs(jax.lax.stop_gradient(slope)), jnp.zeros(())
    return jnp.exp(jax.lax.fori_loop(0, _SQUARINGS, square, start)[1])

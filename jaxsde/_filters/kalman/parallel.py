"""A linear filter as an associative scan, whose depth is the logarithm of the path's length.

Särkkä and García-Fernández (2021). It does many times the arithmetic of the plain loop,
so it suits a device that is far from full.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from ..._numerics.conditioning import Normal, symmetric
from ..._numerics.matrices import product, solve

Vector = Float[Array, " k"]
Matrix = Float[Array, "k k"]


class _Stretch(NamedTuple):
    """Some rows, given the state `x` before them.

    The state after them is `N(carry x + mean, cov)`, and their readings' log density is
    `pull · x − xᵀ precision x / 2` plus a constant.
    """

    carry: Matrix
    mean: Vector
    cov: Matrix
    pull: Vector
    precision: Matrix


def parallel_scan(
    step: Callable[[Normal, Any], tuple[Normal, Any]], belief: Normal, items: PyTree
) -> tuple[Normal, Any]:
    """`lax.scan(step, belief, items)`, where `step` is affine in the belief's mean."""
    zero, square = jnp.zeros_like(belief.mean), jnp.zeros_like(belief.cov)

    def of_row(item: Any) -> _Stretch:
        def from_known(state: Vector) -> Any:
            after, record = step(Normal(state, square), item)
            return (after.mean, record.residuals), (after, record)

        (carry, slopes), (after, record) = jax.jacfwd(from_known, has_aux=True)(zero)
        weighted = (slopes / jnp.where(record.variances > 0, record.variances, jnp.inf)[:, None]).T
        pull, precision = -product(weighted, record.residuals), product(weighted, slopes)
        return _Stretch(carry, after.mean, after.cov, pull, precision)

    first, rest = _Stretch(square, belief.mean, belief.cov, zero, square), jax.vmap(of_row)(items)
    stretches = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), first, rest)
    found = _cumulative(stretches)
    _, records = jax.vmap(step)(Normal(found.mean[:-1], found.cov[:-1]), items)
    return Normal(found.mean[-1], found.cov[-1]), records


def _cumulative(stretches: _Stretch) -> _Stretch:
    """Each joined with all before it, by doubling their reach (Hillis and Steele, 1986).

    `lax.associative_scan` does less arithmetic, but traces every level anew. That takes seconds,
    and under a caller's `jit` a CPU's user would wait for it too.
    """
    places = jnp.arange(len(stretches.mean))

    def doubled(late: _Stretch, reach: Array) -> tuple[_Stretch, None]:
        # What reaches back to the first forgets the state before it, so more joins change nothing.
        early = jax.tree.map(lambda x: x[jnp.maximum(places - reach, 0)], late)
        return jax.vmap(_joined)(early, late), None

    return jax.lax.scan(doubled, stretches, 2 ** jnp.arange((len(places) - 1).bit_length()))[0]


def _joined(early: _Stretch, late: _Stretch) -> _Stretch:
    identity = jnp.eye(len(early.mean))
    shrink = solve(identity + product(early.cov, late.precision), identity)
    onward, back = product(late.carry, shrink), product(shrink, early.carry).T
    return _Stretch(
        product(onward, early.carry),
        product(onward, early.mean + product(early.cov, late.pull)) + late.mean,
        symmetric(product(product(onward, early.cov), late.carry.T)) + late.cov,
        product(back, late.pull - product(late.precision, early.mean)) + early.pull,
        symmetric(product(product(back, late.precision), early.carry)) + early.precision,
    )

"""The backward pass that brings later readings to bear on a hidden state."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ..._data.increments import Increments
from ..._numerics.conditioning import Normal, condition, root_of, symmetric
from ..._numerics.matrices import product
from .recursion import Filtered, KalmanRecursion


class Backward(NamedTuple):
    """Given the next state `x`, each is normal about `mean + gain (x − expected)`."""

    mean: Float[Array, "n k"]
    gain: Float[Array, "n k k"]
    expected: Float[Array, "n k"]
    cov: Float[Array, "n k k"]

    def moments(self) -> Normal:
        """Of every state, given all the readings (Rauch, Tung and Striebel, 1965)."""

        def earlier(later: Normal, row: Backward) -> tuple[Normal, Normal]:
            spread = symmetric(product(product(row.gain, later.cov), row.gain.T))
            law = Normal(row.mean + product(row.gain, later.mean - row.expected), row.cov + spread)
            return law, law

        return jax.lax.scan(earlier, Normal(self.mean[-1], self.cov[-1]), self, reverse=True)[1]

    def draw(self, key: PRNGKeyArray) -> Float[Array, "n k"]:
        """One path of the state, given all the readings."""

        def earlier(later: Array, item: Any) -> tuple[Array, Array]:
            row, shock = item
            state = row.mean + product(row.gain, later - row.expected) + shock
            return state, state

        roots = jax.vmap(root_of)(self.cov)
        shocks = jax.vmap(product)(roots, jax.random.normal(key, self.mean.shape))
        return jax.lax.scan(earlier, self.mean[-1], (self, shocks), reverse=True)[1]


def backward(kalman: KalmanRecursion, records: Filtered) -> Backward:
    """In the terms that the filter carries its state in."""

    def of_row(law: Normal, row: Increments, inputs: Any, ahead: Filtered) -> Backward:
        def from_known(mean: Array) -> tuple[Array, Array]:
            moved = kalman.predict(Normal(mean, 0 * law.cov), row, inputs)
            moved = kalman.across_window(moved, row, inputs)
            return moved.mean, moved.cov

        carry, noise = jax.jacfwd(from_known, has_aux=True)(law.mean)
        noise += ahead.outlier * jnp.outer(ahead.leap, ahead.leap) / 4
        # The last state of a track learns nothing from the next row.
        carry = jnp.where(row.end.reset, 0, carry)
        if law.diffuse_root is not None:
            law = law._replace(
                diffuse_root=jnp.where(row.end.conditioned & ~row.end.reset, law.diffuse_root, 0)
            )

        def given(innovation: Array) -> tuple[Array, Array]:
            return condition(law, carry, noise, innovation).law[:2]

        gain, cov = jax.jacfwd(given, has_aux=True)(jnp.zeros_like(law.mean))
        return Backward(law.mean, gain, ahead.predicted.mean + ahead.outlier * ahead.leap / 2, cov)

    # The first row, which starts a track, follows the last.
    following = kalman.rows, kalman.inputs, records
    return jax.vmap(of_row)(records.after, *jax.tree.map(lambda x: jnp.roll(x, -1, 0), following))

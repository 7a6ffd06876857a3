"""A mixture of normal laws for the coefficients, over levels and scales, and its bands."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from ..._numerics.arrays import namespace
from ..cleaning import ratio, root


class Mixture(eqx.Module):
    """Level `l` has probability `weight[l]`, and its scales `s` are equally likely. Given both,

    `θ = origin[l] + axes[l] (centre[l, s] + spread[l, s] z)`, with `z` standard normal.
    """

    weight: Float[Array, " l"]
    origin: Float[Array, "l k"]
    axes: Float[Array, "l k k"]
    centre: Float[Array, "l s k"]
    spread: Float[Array, "l s k"]

    def mapped(self, design: Float[Array, "g k"]) -> "Mixture":
        """The law of `design θ`."""
        origin, axes = self.origin @ design.T, jnp.einsum("gj,ljk->lgk", design, self.axes)
        return Mixture(self.weight, origin, axes, self.centre, self.spread)

    def components(self) -> tuple[Array, Array]:
        """The mean and the variance of each entry, by level and scale."""
        means = self.origin[:, None] + self.centre @ self.axes.mT
        return means, self.spread**2 @ self.axes.mT**2

    def average(self, values: Float[Array, "l s g"]) -> Float[Array, " g"]:
        return self.weight @ values.mean(1)

    def mean_and_sd(self) -> tuple[Array, Array]:
        means, variances = self.components()
        mean = self.average(means)
        return mean, root(self.average(variances + (means - mean[None, None]) ** 2))

    def covariance(self) -> Float[Array, "k k"]:
        xp = namespace(self)
        means, _ = self.components()
        apart = means - self.average(means)[None, None]
        share = self.weight[:, None, None]
        within = self.axes * share * (self.spread**2).mean(1, keepdims=True)
        between = xp.tensordot(share * apart, apart, ((0, 1), (0, 1))) / means.shape[1]
        return xp.tensordot(within, self.axes, ((0, 2), (0, 2))) + between

    def sample(self, key: Array, count: int) -> Float[Array, "count g"]:
        level_key, scale_key, normal_key = jax.random.split(key, 3)
        level = jax.random.categorical(level_key, jnp.log(self.weight), shape=(count,))
        scale = jax.random.randint(scale_key, (count,), 0, self.centre.shape[1])
        z = jax.random.normal(normal_key, (count, self.centre.shape[2]))
        u = self.centre[level, scale] + self.spread[level, scale] * z
        by_level = self.origin[:, None] + u[None] @ self.axes.mT
        return by_level[level, jnp.arange(count)]

    def quantile(self, probability: Array) -> Float[Array, " g"]:
        """The exact quantile of each entry."""
        means, variances = self.components()
        sds = root(variances)
        each = means + ndtri(probability) * sds
        if each.shape[:2] == (1, 1):
            return each[0, 0]

        def standardised(x: Array) -> Array:
            apart = x[None, None] - means
            # Where all of a level's functions vanish, its law is a point.
            return jnp.where(sds > 0, ratio(apart, sds), jnp.where(apart < 0, -10, 10))

        def excess(x: Array) -> Array:
            return self.average(ndtr(standardised(x))) - probability

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            above = jax.lax.stop_gradient(excess(middle)) > 0
            return jnp.where(above, bracket[0], middle), jnp.where(above, middle, bracket[1])

        ends = jax.lax.stop_gradient((each.min((0, 1)), each.max((0, 1))))
        low, _ = jax.lax.stop_gradient(jax.lax.fori_loop(0, 40, halve, ends))
        # A Newton step of length zero carries the derivative.
        density = jax.lax.stop_gradient(self.average(ratio(norm.pdf(standardised(low)), sds)))
        step = ratio(excess(low), density)
        return low - (step - jax.lax.stop_gradient(step))


def band_edges(
    law: Mixture, band: str, level: Array, key: Array, count: int
) -> tuple[Array, Array]:
    """The lower and upper edge of a "pointwise", "simultaneous" or "envelope" band."""
    if band == "pointwise":
        lower, upper = jax.vmap(law.quantile)(jnp.stack([1 - level, 1 + level]) / 2)
        return lower, upper
    mean, sd = law.mean_and_sd()
    draws = law.sample(key, count)
    distance = jnp.abs(draws - mean[None])
    if band == "simultaneous":
        reach = sd * jnp.quantile(ratio(distance, sd[None]).max(1), level)
        return mean - reach, mean + reach
    rank = jnp.argsort(jnp.argsort(distance.max(1)))
    near = (rank < level * count)[:, None]
    return jnp.where(near, draws, jnp.inf).min(0), jnp.where(near, draws, -jnp.inf).max(0)

"""Lévy processes that drive a simulation."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from .._compiler.checks import check_between, is_concrete


class Noise(eqx.Module):
    """A Lévy process to drive `simulate`. Subclass it and write `increments`.

    Example:
        >>> class CoinTosses(js.Noise):
        ...     def increments(self, key, h):
        ...         return jnp.sqrt(h) * jax.random.rademacher(key, h.shape, float)
        >>> model, key = js.SDE(None, lambda t, y, p: 1.0), jax.random.key(0)
        >>> abs(js.simulate(model, None, [0, 4], 0.0, key=key, noise=CoinTosses()).dy).tolist()
        [2.0]
    """

    @abc.abstractmethod
    def increments(self, key: PRNGKeyArray, h: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Independent increments, one for each step length in `h`."""

    def _prepared(self, dt: Float[Array, " n"], substeps: int) -> "Noise":
        """The noise with any tables built, while the steps may still be known."""
        return self


class BrownianNoise(Noise):
    def increments(self, key: PRNGKeyArray, h: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return jnp.sqrt(h) * jax.random.normal(key, h.shape)


class CauchyNoise(Noise):
    """The Cauchy process: an increment over `h` is `h` times a standard Cauchy variable.

    Example:
        >>> draws = js.CauchyNoise().increments(jax.random.key(0), jnp.full(10_000, 2.0))
        >>> round(float(jnp.median(abs(draws))))
        2
    """

    def increments(self, key: PRNGKeyArray, h: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return h * jax.random.cauchy(key, h.shape)


class NIGNoise(Noise):
    """The normal inverse Gaussian process: an increment over `h` is `NIG(α, β, δh, μh)`.

    That is `μh + βV + √V Z`, with `Z` standard normal and `V` inverse Gaussian of mean
    `δh/√(α² − β²)` and shape `(δh)²`. It needs `|β| < α`. Barndorff-Nielsen (1997).

    Example:
        >>> draws = js.NIGNoise(1.0).increments(jax.random.key(0), jnp.full(100_000, 2.0))
        >>> round(float(draws.var()))
        2
    """

    alpha: Array
    beta: Array
    delta: Array
    mu: Array

    def __init__(
        self, alpha: ArrayLike, *, beta: ArrayLike = 0, delta: ArrayLike = 1, mu: ArrayLike = 0
    ) -> None:
        check_between("alpha", alpha, 0)
        check_between("delta", delta, 0)
        check_between("mu", mu, -jnp.inf)
        if any(map(jnp.ndim, (alpha, beta, delta, mu))):
            raise ValueError("`alpha`, `beta`, `delta` and `mu` must each be one number.")
        if is_concrete(alpha):
            check_between("beta", beta, -float(alpha), float(alpha))  # type: ignore[arg-type]
        self.alpha, self.beta, self.delta, self.mu = (
            jnp.asarray(value, float) for value in (alpha, beta, delta, mu)
        )

    def increments(self, key: PRNGKeyArray, h: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        root_key, choice_key, normal_key = jax.random.split(key, 3)
        gamma, scale = jnp.sqrt(self.alpha**2 - self.beta**2), self.delta * h
        # Michael, Schucany and Haas's method, by the larger root: jax.random.wald takes the
        # smaller as a difference, which cancels to nothing at short steps.
        w = jax.random.normal(root_key, h.shape) ** 2 / (2 * gamma * scale)
        larger = 1 + w + jnp.sqrt(w * (w + 2))
        take_larger = jax.random.uniform(choice_key, h.shape) * (1 + larger) < 1
        variance = scale / gamma * jnp.where(take_larger, larger, 1 / larger)
        normal = jax.random.normal(normal_key, h.shape)
        return self.mu * h + self.beta * variance + jnp.sqrt(variance) * normal

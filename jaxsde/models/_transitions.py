"""Exact laws of one step. Given NumPy arrays, their residuals compile nothing."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray, PyTree

from .._model.sde import Scalar
from .._numerics.arrays import namespace
from .._numerics.bessel import log_scaled_bessel_i
from .._numerics.keys import as_threefry
from .._numerics.special import exp_remainder, horner, log_normal


@dataclass(frozen=True)  # so that one which was pickled equals the original
class NormalStep:
    """Brownian motion with drift."""

    is_normal = True

    def moments(self, y: Scalar, h: Scalar, p: PyTree) -> tuple[Scalar, Scalar]:
        """The mean of the increment, and its standard deviation over σ."""
        return p["mu"] * h, namespace(h, p).sqrt(h)

    def log_prob(self, y: Scalar, dy: Scalar, h: Scalar, params: PyTree) -> Scalar:
        mean, spread = self.moments(y, h, params)
        return log_normal(dy, mean, (params["sigma"] * spread) ** 2)

    def residual(self, y: Scalar, dy: Scalar, h: Scalar, params: PyTree) -> Scalar:
        mean, spread = self.moments(y, h, params)
        return (dy - mean) / (params["sigma"] * spread)

    def sample(self, key: PRNGKeyArray, y: Scalar, h: Scalar, params: PyTree) -> Scalar:
        mean, spread = self.moments(y, h, params)
        return mean + params["sigma"] * spread * jax.random.normal(key)


class RevertingStep(NormalStep):
    """Ornstein-Uhlenbeck."""

    def moments(self, y: Scalar, h: Scalar, p: PyTree) -> tuple[Scalar, Scalar]:
        x = p["kappa"] * h
        return (p["mean"] - y) * x * exp_remainder(-x, 1), namespace(h, p).sqrt(
            h * exp_remainder(-2 * x, 1)
        )


class LogNormalStep(NormalStep):
    """Geometric Brownian motion, whose logarithm takes normal steps."""

    is_normal = False

    def moments(self, y: Scalar, h: Scalar, p: PyTree) -> tuple[Scalar, Scalar]:
        return (p["mu"] - p["sigma"] ** 2 / 2) * h, namespace(h, p).sqrt(h)

    def log_prob(self, y: Scalar, dy: Scalar, h: Scalar, params: PyTree) -> Scalar:
        return super().log_prob(y, jnp.log1p(dy / y), h, params) - jnp.log(y + dy)

    def residual(self, y: Scalar, dy: Scalar, h: Scalar, params: PyTree) -> Scalar:
        return super().residual(y, namespace(y, dy, h, params).log1p(dy / y), h, params)

    def sample(self, key: PRNGKeyArray, y: Scalar, h: Scalar, params: PyTree) -> Scalar:
        return y * jnp.expm1(super().sample(key, y, h, params))


@dataclass(frozen=True)
class ChiSquareStep:
    """Cox-Ingersoll-Ross: `2cY` is noncentral χ² with `2·shape` degrees of freedom."""

    def constants(self, y: Scalar, h: Scalar, p: PyTree) -> tuple[Scalar, Scalar, Scalar]:
        """`c`, half the noncentrality, and `shape`."""
        c = 2 / (p["sigma"] ** 2 * h * exp_remainder(-p["kappa"] * h, 1))
        return (
            c,
            c * y * namespace(h, p).exp(-p["kappa"] * h),
            2 * p["kappa"] * p["mean"] / p["sigma"] ** 2,
        )

    def log_prob(self, y: Scalar, dy: Scalar, h: Scalar, params: PyTree) -> Scalar:
        c, u, shape = self.constants(y, h, params)
        log_ratio = jnp.log1p(dy / y) + params["kappa"] * h  # of v = c (y + dy) to u
        gap = jnp.expm1(log_ratio / 2)
        bessel = log_scaled_bessel_i(shape - 1, 2 * u * (1 + gap))
        return jnp.log(c) - u * gap**2 + (shape - 1) / 2 * log_ratio + bessel

    def residual(self, y: Scalar, dy: Scalar, h: Scalar, params: PyTree) -> Scalar:
        """The normal score by the saddlepoint, `r + log(q/r)/r` (Barndorff-Nielsen, 1986)."""
        xp = namespace(y, dy, h, params)
        c, u, shape = self.constants(y, h, params)
        x = c * (y + dy)
        root = xp.sqrt(shape**2 + 4 * u * x)
        tilt = 2 * x / (shape + root)
        # `tilt − 1` and `(tilt − 1 − log tilt)/(tilt − 1)²`, in forms that do not cancel.
        excess = c * (dy - y * xp.expm1(-params["kappa"] * h)) - shape
        e = excess / (shape + u * (1 + tilt))
        near = xp.abs(e) < 0.05
        far = xp.where(near, 1, e)
        direct = (1 - 2 * (far - xp.log(xp.where(near, 2, tilt))) / far**2) / far
        bend = xp.where(near, horner(e, [2 / 3, -1 / 2, 2 / 5, -1 / 3, 2 / 7]), direct)
        spread = shape * (1 - e * bend) + 2 * u
        lean = (2 * u + shape * bend) / spread
        tiny = xp.abs(e * lean) < 1e-6
        ratio = xp.where(tiny, 1, xp.log1p(e * lean) / xp.where(tiny, 1, e * lean))
        return e * xp.sqrt(spread) + lean * ratio / (2 * xp.sqrt(spread))

    def sample(self, key: PRNGKeyArray, y: Scalar, h: Scalar, params: PyTree) -> Scalar:
        c, u, shape = self.constants(y, h, params)
        normal_key, count_key, gamma_key = jax.random.split(as_threefry(key), 3)
        # Above one degree of freedom a normal carries the noncentrality. That avoids JAX's
        # Poisson sampler, which works in float32, and keeps the draw differentiable.
        split = shape > 0.5
        count = jax.random.poisson(count_key, jax.lax.stop_gradient(jnp.where(split, 0, u)))
        shifted = (jax.random.normal(normal_key) / jnp.sqrt(2) + jnp.sqrt(u)) ** 2
        gamma = jax.random.gamma(gamma_key, jnp.where(split, shape - 0.5, shape + count))
        level = (gamma + jnp.where(split, shifted, 0)) / c
        # A level below the rounding of `y` would otherwise come out as exactly zero.
        return jnp.maximum(level, 2 * jnp.finfo(level.dtype).eps * y) - y

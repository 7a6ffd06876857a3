"""The law of `J_h` as a NumPyro distribution."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from .._compiler.settings import own_settings
from .density import H_RANGE, log_density
from .exponent import NU_RANGE
from .law import law_table
from .tails import TailTable, draw, magnitude, survival_at


class StudentLevy(Distribution):
    """The law of `J_h`, the Student-Lévy process at time `h`.

    `J₁` has density proportional to `(1 + x²)^(−(ν+1)/2)`: the usual t variable divided by √ν.
    `J_h` has its characteristic function to the power `h`, and `J_h/h` tends to the Cauchy law.
    Masuda, Mercuri and Uehara. The distribution function is right to 1e-8, and the log density
    to 1e-5 out to the 1e-9 quantiles; beyond them it joins its limit `h f₁(x)` smoothly.
    `log_prob` is differentiable in the value and in ν.

    Args:
        nu: One number from 0.5 to 50.
        h: One number from 1e-5 to 10. Known parameters outside their ranges are refused; traced
            ones need 64-bit mode, and outside their ranges give a `log_prob` of −inf.
        validate_args: Whether `log_prob` checks its value; None follows NumPyro's setting.

    Example:
        >>> round(float(js.StudentLevy(1.0, 0.1).cdf(0.1)), 8)
        0.75
    """

    arg_constraints: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "nu": constraints.interval(*NU_RANGE),
        "h": constraints.interval(*H_RANGE),
    }
    support = constraints.real
    pytree_data_fields = ("nu", "h", "_table")

    def __init__(self, nu: ArrayLike, h: ArrayLike, *, validate_args: bool | None = False) -> None:
        self.nu, self.h, self._table = nu, h, law_table(nu, h)
        # The parameters have just been checked, with an allowance for rounding that NumPyro lacks.
        super().__init__(validate_args=False)
        self._validate_args = (
            Distribution._validate_args if validate_args is None else validate_args
        )

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        """Draws, by the quantile function."""
        return _draw(self._table, key, tuple(sample_shape))

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:  # type: ignore[override]
        """The log density."""
        return _each(_log_prob, self._table, jnp.asarray(value, float))

    def cdf(self, value: ArrayLike) -> Array:
        """The distribution function."""
        return _each(_cdf, self._table, jnp.asarray(value, float))

    def icdf(self, q: ArrayLike) -> Array:
        """The quantile function."""
        return _each(_icdf, self._table, jnp.asarray(q, float))

    @property
    def mean(self) -> Array:
        """0 for ν > 1."""
        return jnp.where(jnp.asarray(self.nu) > 1, 0, jnp.nan)

    @property
    def variance(self) -> Array:
        """`h/(ν − 2)` for ν > 2."""
        nu = jnp.asarray(self.nu, float)
        return jnp.where(nu > 2, self.h / (nu - 2), jnp.where(nu > 1, jnp.inf, jnp.nan))


@partial(jax.jit, static_argnums=0)
@own_settings
def _each(function: Callable[[TailTable, Array], Array], table: TailTable, x: Array) -> Array:
    """Broadcast over a batch of tables, which is what `scan` and `vmap` make of a law."""
    if not (batch := table.width.shape):
        return function(table, x)
    x = jnp.broadcast_to(x, jnp.broadcast_shapes(batch, x.shape))
    if batch[0] == 1:
        return _each(function, jax.tree.map(lambda leaf: leaf[0], table), x)
    axis = x.ndim - len(batch)
    return jax.vmap(partial(_each, function), (0, axis), axis)(table, x)


@partial(jax.jit, static_argnums=2)
@own_settings
def _draw(table: TailTable, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    if not (batch := table.width.shape):
        return draw(table, key, shape)
    keys = jax.random.split(key, batch[0])
    return jax.vmap(lambda one, key: _draw(one, key, shape), out_axes=len(shape))(table, keys)


def _log_prob(table: TailTable, x: Array) -> Array:
    return jnp.where(jnp.isnan(table.width), -jnp.inf, log_density(jnp, table.density, x))


def _cdf(table: TailTable, x: Array) -> Array:
    tail = survival_at(jnp, table, jnp.arcsinh(jnp.where(x < 0, -x, x) / table.density.scale))
    return jnp.where(x < 0, tail, 1 - tail)


def _icdf(table: TailTable, q: Array) -> Array:
    tail = 2 * jnp.where(q < 0.5, q, 1 - q)
    return jnp.where(q < 0.5, -1, 1) * jnp.where(tail == 0, jnp.inf, magnitude(table, tail))

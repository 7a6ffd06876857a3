"""The bandwidths that are best when the model is known, for simulation studies."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from ..._compiler.checks import check_choice
from ..._compiler.settings import own_settings
from ..cleaning import as_grid, as_number
from .shapes import SHAPES

POINTS = 4001
Coefficient = Callable[[Array], ArrayLike]


def stationary_density(
    drift: Coefficient, diffusion: Coefficient, support: tuple[float, float]
) -> tuple[Array, Array]:
    """Points across `support`, and the density `∝ exp(∫ 2b/σ²)/σ²` at them."""
    x = jnp.linspace(*support, POINTS)
    variance = jax.vmap(lambda y: jnp.square(diffusion(y)))(x)
    pull = 2 * jax.vmap(drift)(x) / variance
    potential = jnp.append(0, jnp.cumsum(jnp.diff(x) * (pull[1:] + pull[:-1]) / 2))
    density = jnp.exp(potential - potential.max()) / variance
    return x, density / jnp.trapezoid(density, x)


@own_settings
def oracle_bandwidth(
    drift: Coefficient,
    diffusion: Coefficient,
    grid: ArrayLike | None = None,
    *,
    duration: ArrayLike,
    support: tuple[float, float],
    kernel: str = "gaussian",
) -> Array:
    """The bandwidth that minimises the asymptotic error of `kernel_drift` for a known model.

    With stationary density `f` and `Γ = (b′ f′/f + b″/2) ∫s²K`,

        at x:     T h⁵ = σ²(x) ∫K² / (4 Γ²(x) f(x))
        overall:  T h⁵ = ∫σ² dx ∫K² / (4 ∫Γ² f dx)

    (Lee, Greenwood, Heckman and Wefelmeyer, equations 3.1 and 3.2). The first is infinite where
    `Γ = 0`. The second grows with `support`, over which `σ²` is integrated.

    Args:
        drift: `b`, a function of one state that JAX can differentiate twice.
        diffusion: `σ`, likewise.
        grid: The states at which to give a bandwidth; None for the single overall one.
        duration: `T`, the length of time observed.
        support: An interval that holds nearly all of `f`, and on which `σ` is positive.
        kernel: As for `kernel_drift`.

    Example:
        >>> h = js.oracle_bandwidth(lambda y: -y, lambda y: 1.0, duration=100, support=(-4, 4))
        >>> round(float(h), 3)
        0.309
    """
    check_choice("kernel", kernel, tuple(SHAPES))
    points, duration = as_grid(grid), as_number("duration", duration)
    x, density = stationary_density(drift, diffusion, support)

    def b(y: Array) -> Array:
        return jnp.zeros_like(y) + drift(y)

    def variance(y: Array) -> Array:
        return jnp.square(diffusion(y) + jnp.zeros_like(y))

    def squared_bias(y: Array) -> Array:
        density_slope = (2 * b(y) - jax.grad(variance)(y)) / variance(y)
        return (jax.grad(b)(y) * density_slope + jax.grad(jax.grad(b))(y) / 2) ** 2

    if points is None:
        noise = jnp.trapezoid(jax.vmap(variance)(x), x)
        bias = jnp.trapezoid(jax.vmap(squared_bias)(x) * density, x)
    else:
        noise = jax.vmap(variance)(points)
        bias = jax.vmap(squared_bias)(points) * jnp.interp(points, x, density)
    return SHAPES[kernel].stretch * (noise / (8 * jnp.sqrt(jnp.pi) * bias * duration)) ** 0.2

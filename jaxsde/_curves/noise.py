"""The level of measurement noise, and the block length that it calls for."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._numerics.checks import check_count
from .cleaning import CleanSeries, ahead, ratio, root

NOISE_SHARE = 0.05  # of a block increment's variance, at the automatic block length
SIGNIFICANCE = 3.0  # standard errors by which noise must show before blocks are used
FEWEST_BLOCKS = 30


def check_block(block: Any) -> int | None:
    """A fixed block length, or None for one chosen from the data."""
    if isinstance(block, str):
        if block != "auto":
            raise ValueError(f"`block` must be 'auto' or a whole number; got {block!r}.")
        return None
    return check_count("block", block)


def measure_noise(series: CleanSeries) -> tuple[Float[Array, ""], Int[Array, ""]]:
    """The standard deviation `ω` of the noise, and a block length `r` that tames it.

    Independent noise gives successive increments the covariance `−ω²`. Mean reversion and trend
    add nearly the same amount at lags one and two, so `ω² = γ₂ − γ₁`. A difference of block means
    has variance `2ω²/r` from noise and of order `σ² r Δ` from the diffusion; `r` is the shortest
    block at which their ratio is `NOISE_SHARE`.
    """
    unit = jax.lax.stop_gradient(jnp.abs(series.dy).max())
    first = ratio(series.dy, unit)
    second, third = ahead(first, 1), ahead(first, 2)
    used = series.valid & ahead(series.valid, 1) & ahead(series.valid, 2)

    def mean_and_error(terms: Array) -> tuple[Array, Array]:
        terms = jnp.where(used, terms, 0)
        return ratio(terms.sum(), used.sum()), ratio(root(terms @ terms), used.sum())

    noise, noise_error = mean_and_error(first * (third - second))
    signal, signal_error = mean_and_error(second * (first + second + third))
    # Under heavy noise the diffusion is lost in its own error, which then stands in for it.
    wanted = jnp.ceil(root(ratio(2 * noise, NOISE_SHARE * jnp.maximum(signal, signal_error))))
    longest = jnp.maximum(used.sum() // FEWEST_BLOCKS, 1)
    block = jnp.where(noise > SIGNIFICANCE * noise_error, jnp.clip(wanted, 1, longest), 1)
    return unit * root(noise), block.astype(int)

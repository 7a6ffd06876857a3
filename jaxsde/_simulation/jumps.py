"""Compound Poisson jumps."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from .._compiler.checks import MOST_COUNT, check_between, float_dtype, is_concrete
from .._numerics.keys import as_threefry

_BATCH = 128


class Jumps(eqx.Module):
    """A compound Poisson process, added to the state: `dY = b dt + σ dW + dJ`.

    Args:
        rate: The mean number of jumps per unit of time.
        size: The law of a jump: any NumPyro distribution, or a number for the standard deviation
            of a centred normal. A scalar law gives each state its own draw at the same instant.

    Example:
        >>> import numpyro.distributions as dist
        >>> model, key = js.SDE(None, lambda t, y, p: 0.0), jax.random.key(0)
        >>> jumps = js.Jumps(1000.0, dist.Gamma(1.0, 1.0))
        >>> float(js.simulate(model, None, [0, 10], 0.0, key=key, jumps=jumps).y[-1].round(-3))
        10000.0
    """

    rate: Any
    size: Any

    def __init__(self, rate: ArrayLike, size: Any) -> None:
        check_between("rate", rate, 0, closed=True)
        if np.ndim(rate):
            raise ValueError(f"`rate` must be one number; got shape {np.shape(rate)}.")
        self.rate = np.array(rate, float_dtype()) if is_concrete(rate) else rate
        self.size = as_law("size", size)

    def _batches(self, dt: Float[Array, " n"]) -> int | None:
        """Enough batches for all but 1e-20 of paths. A known count allows reverse-mode grad."""
        if not is_concrete(self.rate, dt):
            return None
        mean = float(self.rate * np.sum(np.asarray(dt)))
        if mean > MOST_COUNT:
            raise ValueError(
                f"The jumps' rate × the span of `t` must be at most {MOST_COUNT:,}; got {mean:.3g}."
            )
        return math.ceil((mean + 10 * math.sqrt(mean) + 30) / _BATCH)

    def _totals(
        self, key: PRNGKeyArray, h: Float[Array, " n"], shape: tuple[int, ...], batches: int | None
    ) -> Float[Array, "n *d"]:
        """The sum of the jumps in each step."""
        count_key, batch_key = jax.random.split(as_threefry(key))
        ends = jnp.cumsum(h)
        count = jax.random.poisson(count_key, jax.lax.stop_gradient(self.rate * ends[-1]))

        def add_batch(batch: Array, totals: Array) -> Array:
            time_key, size_key = jax.random.split(jax.random.fold_in(batch_key, batch))
            steps = jnp.searchsorted(ends, ends[-1] * jax.random.uniform(time_key, (_BATCH,)))
            steps = jnp.where(batch * _BATCH + jnp.arange(_BATCH) < count, steps, len(h))
            return totals.at[steps].add(draw(self.size, size_key, _BATCH, shape), mode="drop")

        needed = -(-count // _BATCH) if batches is None else batches
        return jax.lax.fori_loop(0, needed, add_batch, jnp.zeros((len(h), *shape)))


class _Normal(eqx.Module):
    """As much of a NumPyro distribution as `draw` needs, since importing NumPyro is slow."""

    mean: Array
    sd: Array
    event_shape = ()

    def shape(self) -> tuple[int, ...]:
        return ()

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return self.mean + self.sd * jax.random.normal(key, shape)


def own_jumps(params: dict[str, Array]) -> Jumps:
    """Those of a model made by `with_jumps`."""
    check_between("jump_sd", params["jump_sd"], 0, closed=True)
    return Jumps(params["jump_rate"], _Normal(params["jump_mean"], params["jump_sd"]))


def as_law(argument: str, size: Any) -> Any:
    """A distribution as it is, or a standard deviation as an array."""
    if hasattr(size, "event_shape") and not isinstance(size, type):
        return size
    if not (eqx.is_array_like(size) or isinstance(size, list | tuple)):
        raise TypeError(
            f"`{argument}` must be a NumPyro distribution or a standard deviation; got {size!r}."
        )
    check_between(argument, size, 0, closed=True)
    return np.array(size, float_dtype()) if is_concrete(size) else jnp.asarray(size)


def draw(law: Any, key: PRNGKeyArray, count: int, shape: tuple[int, ...]) -> Float[Array, "n *d"]:
    """`count` draws of the state's shape from the result of `as_law`."""
    law_shape = law.shape() if hasattr(law, "sample") else law.shape
    if law_shape not in ((), shape):
        raise ValueError(f"Sizes of shape {law_shape} do not suit a state of shape {shape}.")
    if hasattr(law, "sample"):
        size = (count,) if law_shape else (count, *shape)
        try:
            return law.sample(key, size).astype(float)
        except NotImplementedError:  # a law that draws Poisson counts
            return law.sample(as_threefry(key), size).astype(float)
    return jnp.broadcast_to(law, (count, *shape)) * jax.random.normal(key, (count, *shape))

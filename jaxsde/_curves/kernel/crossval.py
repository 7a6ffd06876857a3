"""H-block cross-validation in time and memory linear in the number of observations.

The prediction of slope `k` leaves out slopes `k − H` to `k + H`. On the range of the data every
candidate kernel is a short sum of cosines in the same frequencies, so the sums over the slopes
kept are a weighted sum of their Fourier coefficients. Those change by two terms from one `k`
to the next, whatever `H` is.
"""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..blocks import Slopes
from ..cleaning import ratio
from ..states import Extent

CHUNK = 64
RADIX = 12  # frequency RADIX a + b is the product of frequencies RADIX a and b


def prediction_errors(
    slopes: Slopes, extent: Extent, gap: Int[Array, ""], candidates: tuple[float, ...]
) -> Float[Array, " c"]:
    """`Σ_k span_k (prediction_k − rise_k/span_k)²`, less its value for a zero prediction.

    A slope with next to no kernel weight outside its gap is predicted by zero.

    Args:
        slopes: The terms, in the order of time.
        extent: Their range.
        gap: `H`.
        candidates: Bandwidths as fractions of the extent's width.
    """
    period, cosines = _cosine_weights(candidates, extent.periodic)
    angle = 2 * jnp.pi / period * extent.position(slopes.state)
    terms = jnp.stack([jnp.cos(angle), jnp.sin(angle), slopes.rise, slopes.span])
    weights = jnp.asarray(cosines, angle.dtype)
    floor = max(1e-7, 30 * float(jnp.finfo(angle.dtype).eps)) * slopes.span.sum()
    # Slots after the last valid one are padding, and cost nothing.
    chunks = -(-(len(angle) - jnp.argmax(slopes.valid[::-1])) // CHUNK)

    def load(start: Array) -> tuple[Array, Array]:
        """The waves `exp(i f angle)` of a chunk, and its rises and spans."""
        index = start + jnp.arange(CHUNK)
        cos, sin, rise, span = terms.at[:, index].get(
            mode="fill", fill_value=0, wrap_negative_indices=False
        )
        return _powers(jax.lax.complex(cos, sin), len(cosines)), jnp.stack([rise, span], 1)

    def add(chunk: Array, sums: Array) -> Array:
        waves, values = load(chunk * CHUNK)
        # The walk below starts with slopes 0 to H − 1 already left out.
        kept = chunk * CHUNK + jnp.arange(CHUNK) >= gap
        return sums + jnp.where(kept[:, None], values, 0).T @ waves

    def score(chunk: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        def step(sums: Array, rows: tuple[Array, ...]) -> tuple[Array, Array]:
            here, back, back_values, out, out_values = rows
            sums += back_values[:, None] * back[None, :] - out_values[:, None] * out[None, :]
            return sums, (sums * here.conj()[None, :]).real

        start = chunk * CHUNK
        waves, values = load(start)
        rows = waves, *load(start - gap - 1), *load(start + gap)
        sums, aligned = jax.lax.scan(step, carry[0], rows)
        rise, span = jnp.moveaxis(jnp.tensordot(aligned, weights, 1, precision="highest"), 1, 0)
        prediction = jnp.where(span > floor, ratio(rise, span), 0)
        return sums, carry[1] + values[:, 1] @ prediction**2 - 2 * values[:, 0] @ prediction

    empty = jnp.zeros((2, len(cosines)), jnp.result_type(angle, 1j))
    sums = jax.lax.fori_loop(0, chunks, add, empty)
    return jax.lax.fori_loop(0, chunks, score, (sums, jnp.zeros(len(candidates))))[1]


def _powers(base: Array, count: int) -> Array:
    """Columns `base**0` to `base**(count − 1)`, by products, which cost far less than sines."""

    def table(factor: Array, length: int) -> tuple[Array, Array]:
        return jax.lax.scan(lambda z, _: (z * factor, z), jnp.ones_like(factor), length=length)

    stride, fine = table(base, RADIX)
    _, coarse = table(stride, count // RADIX)
    return (coarse.T[:, :, None] * fine.T[:, None, :]).reshape(len(base), count)


@cache
def _cosine_weights(candidates: tuple[float, ...], periodic: bool) -> tuple[float, np.ndarray]:
    """A period, and coefficients by frequency and candidate that give each kernel to 1e-8."""
    period, samples = (1.0 if periodic else 2.5), 4096
    offset = np.arange(samples) * period / samples
    if periodic:
        distance, taper = np.sin(np.pi * offset) / np.pi, np.ones(samples)
    else:
        # No two states are more than 1 apart, so beyond that a wide kernel may fade smoothly.
        distance = np.stack([offset, period - offset])
        taper = np.vectorize(math.erfc)((distance - period / 2) / 0.06) / 2
    kernels = taper[..., None] * np.exp(-0.5 * (distance[..., None] / np.array(candidates)) ** 2)
    cosines = np.fft.rfft(kernels.reshape(-1, samples, len(candidates)).sum(0), axis=0).real
    cosines[1:] *= 2
    count = RADIX * math.ceil(6 * period / (2 * np.pi * min(candidates)) / RADIX)
    return period, cosines[:count] / samples

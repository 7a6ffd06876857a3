"""The estimator of Bandi and Phillips, which averages slopes in a window before the kernel."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..blocks import Slopes
from ..cleaning import ratio
from ..states import Extent

CELLS = 240


def window_averages(slopes: Slopes, window: Float[Array, ""]) -> Slopes:
    """Replace each slope by the mean of those whose states lie within `window` of its own."""
    order = jnp.argsort(slopes.state)
    states = slopes.state[order]
    first = jnp.searchsorted(states, slopes.state - window, side="left")
    last = jnp.searchsorted(states, slopes.state + window, side="right")

    def within(values: Array) -> Array:
        running = jnp.append(0, jnp.cumsum(values[order]))
        return running[last] - running[first]

    mean = ratio(within(slopes.rise), within(slopes.span))
    return Slopes(slopes.state, mean * slopes.span, slopes.span, slopes.valid)


def double_prediction_errors(
    slopes: Slopes, extent: Extent, gap: Int[Array, ""], candidates: tuple[float, ...]
) -> Float[Array, " c"]:
    """`prediction_errors` for double smoothing, with the window equal to the bandwidth.

    The window means change with the slopes left out, so this keeps a histogram of the others
    and smooths it twice for each prediction.
    """
    cell, _ = extent.locate(slopes.state, CELLS)
    centres, widths = jnp.arange(CELLS) + 0.5, CELLS * jnp.asarray(candidates)[:, None]
    terms = jnp.stack([slopes.rise, slopes.span], axis=1)
    floor = max(1e-7, 30 * float(jnp.finfo(terms.dtype).eps)) * slopes.span.sum()
    kernels = jnp.exp(-0.5 * (jnp.arange(-CELLS, CELLS)[None, :] / widths) ** 2)

    def between_edges(values: Array) -> Array:
        running = jnp.append(0, jnp.cumsum(values))

        def below(edge: Array) -> Array:
            return Extent(jnp.zeros(()), jnp.float32(CELLS), False).interpolate(
                jnp.clip(edge, 0, CELLS), running
            )

        return below(centres[None, :] + widths) - below(centres[None, :] - widths)

    def score(carry: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], None]:
        kept, errors = carry
        for index, sign in ((k - gap - 1, 1), (k + gap, -1)):
            inside = (index >= 0) & (index < len(cell))
            kept = kept.at[cell[index]].add(jnp.where(inside, sign * terms[index], 0))
        rise, span = between_edges(kept[:, 0]), between_edges(kept[:, 1])
        means = jnp.where(span > floor, ratio(rise, span), 0)
        weight = jax.lax.dynamic_slice_in_dim(kernels, CELLS - cell[k], CELLS, 1) * kept[None, :, 1]
        total = weight.sum(1)
        prediction = jnp.where(total > floor, ratio((weight * means).sum(1), total), 0)
        return (kept, errors + prediction * (terms[k, 1] * prediction - 2 * terms[k, 0])), None

    index = jnp.arange(len(cell))
    kept = jax.ops.segment_sum(jnp.where(index[:, None] >= gap, terms, 0), cell, CELLS)
    return jax.lax.scan(score, (kept, jnp.zeros(len(candidates))), index)[0][1]

"""The diffusion at each slope, whose inverse square weights it in the likelihood."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._data.path import Path
from ..._numerics.arrays import namespace
from ..blocks import Slopes
from ..cleaning import as_number, ratio
from ..curve import Curve
from ..states import Extent, spread

CELLS = 128
PRIOR_SLOPES = 2.0  # the weight of the overall mean in each local one


def estimated_diffusion(slopes: Slopes, variance: Array, period: Array | None) -> Array:
    """A positive kernel estimate of `σ` at each state, whose mean square is `variance`.

    The shape comes from plain squared moves, which cannot be negative, and leans on the overall
    mean where data are scarce. Only the level needs the correction for noise and averaging.
    """
    xp = namespace(slopes)
    extent, (scaled, _) = Extent.of(slopes.state, period), slopes.rescaled()
    count = slopes.valid.sum()
    bandwidth = extent.width * xp.maximum(spread(slopes, extent) * count**-0.2, 1 / CELLS) * 1.5
    nodes = extent.nodes(CELLS)
    kernel = xp.exp(-0.5 * ratio(extent.distance(nodes[:, None] - nodes[None]), bandwidth) ** 2)

    def local_share(terms: Array) -> Array:
        shares = extent.histogram(slopes.state, ratio(terms, terms.sum()), CELLS)
        return kernel @ shares + ratio(PRIOR_SLOPES, count)

    shape = ratio(local_share(scaled.rise**2), local_share(scaled.span))
    return xp.sqrt(variance * extent.interpolate(slopes.state, shape))


def given_diffusion(diffusion: Any, path: Path, slopes: Slopes, block: Array) -> Float[Array, " m"]:
    """`σ` at each state, from a number, a function of the state, a curve or a fit."""
    if isinstance(diffusion, Curve):
        if diffusion.quantity != "diffusion":
            raise ValueError("`diffusion` is a drift curve; use js.kernel_diffusion(path).")
        return _from_curve(diffusion, slopes.state)
    if hasattr(diffusion, "params"):
        return _from_fit(diffusion, path, slopes, block)
    if callable(diffusion):
        values = jax.vmap(lambda state: jnp.asarray(diffusion(state), state.dtype))(slopes.state)
        if values.size != slopes.state.size:
            raise ValueError("`diffusion` must give one number for one state.")
        return values.ravel()
    return jnp.broadcast_to(as_number("diffusion", diffusion), slopes.state.shape)


@jax.jit
def _from_curve(curve: Curve, state: Array) -> Array:
    """Linear between the curve's supported points, and constant beyond them."""
    last = jnp.where(curve.supported, curve.grid, -jnp.inf).argmax()
    grid, values = (jnp.where(curve.supported, x, x[last]) for x in (curve.grid, curve.mean))
    order, width = jnp.argsort(grid), jnp.ptp(grid)
    # jnp.interp treats tiny spacings as zero, whatever their units.
    return jnp.interp(ratio(state, width), ratio(grid[order], width), values[order])


def _from_fit(fit: Any, path: Path, slopes: Slopes, block: Array) -> Array:
    if getattr(fit, "context", None) is None:
        raise ValueError(
            "`diffusion` is a fit that has lost its model, as happens under `jit`. Pass a "
            "function instead: lambda y: model.diffusion(0.0, y, fit.params)."
        )
    slots = jnp.arange(len(slopes.valid))
    rows = jnp.where(slopes.valid, slots, jnp.argmax(slopes.valid)) * block

    def at(t: Array, state: Array, covariates: dict[str, Array]) -> Array:
        y = state.reshape(path.y.shape[1:])
        return jnp.linalg.norm(
            jnp.ravel(fit.context.model.coefficients(t, y, fit.params, covariates)[1])
        )

    covariates = {name: series[rows] for name, series in path.covariates.items()}
    return jax.vmap(at)(path.t[rows], slopes.state, covariates)

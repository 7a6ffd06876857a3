"""The distribution and quantile functions of `J_h`, from its tabulated density."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .density import GRID, POINTS, SPACING, DensityTable, log_density_at

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)
_CELLS = POINTS - 6
# Quantiles are tabulated in q = −log P(|J| > x), which reaches a probability of 1e-16.
_Q_SPACING, _Q_CELLS = 0.018, 2048


class TailTable(NamedTuple):
    density: DensityTable
    beyond: Any  # P(J > x) at each point of the density's grid
    width: Any
    cubics: Any  # for arcsinh(x/width), on each cell of q


def tail_table(xp: Any, density: DensityTable) -> TailTable:
    cells = _mass(xp, density, GRID[:_CELLS], GRID[1 : _CELLS + 1])
    rest = _power_tail(xp, density, np.sinh(GRID[_CELLS:][:1]))
    beyond = xp.cumsum(xp.concatenate([cells, rest])[::-1])[::-1]
    table = TailTable(density, beyond / (2 * beyond[0]), None, None)

    q = _Q_SPACING * np.arange(_Q_CELLS + 1)
    w = xp.interp(q, -xp.log(2 * table.beyond + 1e-300), np.sinh(GRID[: _CELLS + 1]))
    for _ in range(4):
        tail = survival_at(xp, table, w)
        slope = tail / xp.exp(_log_mass_density(xp, density, w))
        w = w + (q + xp.log(2 * tail)) * slope

    width = xp.exp(-density.log_values[0]) / np.pi
    x = density.scale * xp.sinh(w)
    value = xp.arcsinh(x / width)
    slope = _Q_SPACING * slope * density.scale * xp.cosh(w) / xp.hypot(x, width)
    rise, left, right = xp.diff(value), slope[:-1], slope[1:]
    cubics = xp.stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise], 1)
    straight = xp.stack([value[-1], slope[-1], 0 * width, 0 * width])
    return table._replace(width=width, cubics=xp.concatenate([cubics, straight[None]]))


def survival_at(xp: Any, table: TailTable, w: Any) -> Any:
    """`P(J > x)` at `x = scale · sinh w ≥ 0`."""
    g = xp.minimum(xp.arcsinh(w), GRID[_CELLS])
    end = xp.minimum(xp.nan_to_num(g / SPACING).astype(int) + 1, _CELLS)
    inside = table.beyond[end] + _mass(xp, table.density, g, end * SPACING)
    return xp.where(g >= GRID[_CELLS], _power_tail(xp, table.density, w), inside)


def magnitude(table: TailTable, probability: Array) -> Array:
    """The `x` with `P(|J| > x)` equal to `probability`."""
    position = jnp.log(probability) * (-1 / _Q_SPACING)
    cell = jnp.minimum(position, _Q_CELLS).astype(jnp.int32)
    s = position - cell
    a, b, c, d = (column.at[cell].get(mode="clip") for column in jnp.asarray(table.cubics).T)
    growth = jnp.exp(a + s * (b + s * (c + s * d)))
    return table.width / 2 * (growth - 1 / growth)


def draw(table: TailTable, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    # Signed integers resolve both tails far more finely than a uniform float does.
    size = table.cubics.dtype.itemsize
    bits = jax.lax.bitcast_convert_type(jax.random.bits(key, shape, f"u{size}"), f"i{size}")
    signed = (bits.astype(table.cubics.dtype) + 0.5) * 2.0 ** (1 - 8 * size)
    return jnp.sign(signed) * magnitude(table, jnp.abs(signed))


def _log_mass_density(xp: Any, density: DensityTable, w: Any) -> Any:
    """The log density of `w = arcsinh(J/scale)`."""
    return log_density_at(xp, density, w) + xp.log(density.scale / 2) + xp.logaddexp(w, -w)


def _mass(xp: Any, density: DensityTable, low: Any, high: Any) -> Any:
    """The probability between two values of `g`, by Gauss-Legendre quadrature."""
    column = (-1,) + (1,) * np.ndim(low)
    half = (high - low)[None] / 2
    g = low[None] + half * (1 + _GAUSS_NODES.reshape(column))
    values = xp.exp(_log_mass_density(xp, density, xp.sinh(g))) * xp.cosh(g)
    return (half * _GAUSS_WEIGHTS.reshape(column) * values).sum(0)


def _power_tail(xp: Any, density: DensityTable, w: Any) -> Any:
    return xp.exp(_log_mass_density(xp, density, xp.minimum(w, 1e4))) / density.nu

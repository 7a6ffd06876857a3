"""Where the data lie, on a line or a circle: distances, histograms and the default grid."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._compiler.loops import segment_sum
from .._numerics.arrays import namespace
from .blocks import Slopes
from .cleaning import ratio

GRID_POINTS = 101
TAIL = 0.01  # of the time, spent beyond each end of the default grid
SUPPORT_CELLS = 32


class Extent(eqx.Module):
    """An interval of states, or one turn of a circle."""

    low: Float[Array, ""]
    width: Float[Array, ""]
    periodic: bool = eqx.field(static=True)

    @staticmethod
    def of(state: Array, period: Array | None) -> "Extent":
        """The range of the states; for angles, the turn that starts at 0 or is centred on it."""
        xp = namespace(state)
        if period is None:
            return Extent(state.min(), xp.ptp(state), False)
        return Extent(xp.where(state.min() < 0, -period / 2, 0), period, True)

    def position(self, x: Array) -> Array:
        """States in units of the width, from the low end."""
        position = ratio(x - self.low, self.width)
        return position % 1 if self.periodic else position

    def distance(self, difference: Array) -> Array:
        """A signed distance. The chord of a circle turns the Gaussian kernel into von Mises'."""
        if not self.periodic:
            return difference
        return self.width / np.pi * namespace(self, difference).sin(np.pi * difference / self.width)

    def nodes(self, cells: int) -> Array:
        return self.low + self.width * namespace(self).linspace(0, 1, cells + 1)

    def locate(self, x: Array, cells: int) -> tuple[Int[Array, "..."], Array]:
        """The cell that holds each state, and how far across it the state lies."""
        xp = namespace(self, x)
        position = self.position(x) * cells
        cell = xp.clip(xp.floor(position), 0, cells - 1)
        return cell.astype(int), position - cell

    def histogram(self, x: Array, weight: Array, cells: int) -> Array:
        """Weights shared between the two nodes around each state, by nearness."""
        cell, across = self.locate(x, cells)
        left = segment_sum(weight * (1 - across), cell, cells + 1)
        return left + segment_sum(weight * across, cell + 1, cells + 1)

    def interpolate(self, x: Array, values: Array) -> Array:
        """The broken line through `values` at the nodes."""
        cell, across = self.locate(x, len(values) - 1)
        return values[cell] * (1 - across) + values[cell + 1] * across


def spread(slopes: Slopes, extent: Extent) -> Float[Array, ""]:
    """The standard deviation of the states, in units of the extent's width."""
    xp = namespace(slopes)
    share = ratio(slopes.span, slopes.span.sum())
    position = extent.position(slopes.state)
    if extent.periodic:
        angle = 2 * np.pi * position
        resultant = (share @ xp.cos(angle)) ** 2 + (share @ xp.sin(angle)) ** 2
        return xp.sqrt(1 - resultant) / (2 * np.pi)
    return xp.sqrt(share @ (position - share @ position) ** 2)


def quantiles(shares: np.ndarray, nodes: Array, weights: Array) -> Float[Array, " k"]:
    """Of a histogram with these weights at its nodes. One that falls in a gap is its middle."""
    xp = namespace(weights)
    below = ratio(xp.cumsum(weights) - weights / 2, weights.sum())
    # At a share that the data meet exactly, rounding alone would choose a side of the gap.
    sides = np.add.outer(np.array([-1, 1]) * np.finfo(below.dtype).eps ** (2 / 3), shares)
    return xp.interp(sides.astype(below.dtype), below, nodes).mean(0)


def default_grid(slopes: Slopes, extent: Extent) -> Float[Array, " g"]:
    """A whole circle, or the central 98% of the time. A histogram spares sorting the states."""
    xp = namespace(slopes)
    if extent.periodic:
        return extent.nodes(GRID_POINTS - 1)
    cells = 1024
    time = extent.histogram(slopes.state, ratio(slopes.span, slopes.span.sum()), cells)
    ends = quantiles(np.array([TAIL, 1 - TAIL]), xp.linspace(0, 1, cells + 1), time)
    return extent.low + extent.width * xp.linspace(ends[0], ends[1], GRID_POINTS)


def visited(slopes: Slopes, extent: Extent, grid: Array) -> Bool[Array, " g"]:
    """Whether each point is within the data's range, in or beside a cell that holds data."""
    xp = namespace(slopes)
    cell, _ = extent.locate(slopes.state, SUPPORT_CELLS)
    held = segment_sum(xp.ones(len(cell), int), cell, SUPPORT_CELLS) > 0
    padded = xp.pad(held, 1, mode="wrap" if extent.periodic else "constant")
    near = (padded[:-2] | held | padded[2:])[extent.locate(grid, SUPPORT_CELLS)[0]]
    if extent.periodic:
        return near
    return near & (slopes.state.min() <= grid) & (grid <= slopes.state.max())

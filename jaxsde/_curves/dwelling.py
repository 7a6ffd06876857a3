"""Where the series spends its time, which says how fast it reverts and whether it has two wells."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from .._compiler.hosted import stop_gradient
from .._numerics.arrays import namespace
from .cleaning import CleanSeries, ratio
from .states import Extent

_CELLS = 128
_SHALLOW = 0.5  # of the lower peak: a higher valley does not part two wells
_LEAST_PEAK = 0.2  # of the highest
_FEWEST_CROSSINGS = 12
_MOST_BLUR = 0.75
_ACROSS = 8  # bandwidths from one well to the other


class Dwelling(NamedTuple):
    """A kernel estimate of the density of the states, on even nodes."""

    nodes: Float[Array, " c"]
    density: Float[Array, " c"]
    information: Float[Array, ""]  # Fisher's, `∫ f′²/f`
    bandwidth: Float[Array, ""]

    @classmethod
    def of(cls, series: CleanSeries, period: Array | None) -> "Dwelling":
        return cls.at(series.y[:-1], series.dt, series.valid, period)

    @classmethod
    def at(cls, y: Array, dt: Array, valid: Array, period: Array | None) -> "Dwelling":
        """From states and the time that is spent at each."""
        xp = namespace(y)
        extent, share = Extent.of(y, period), ratio(dt, dt.sum())
        places, position = np.linspace(0, 1, _CELLS + 1, dtype=y.dtype), extent.position(y)
        spread = xp.sqrt(share @ (position - share @ position) ** 2)
        width = xp.maximum(spread * valid.sum(dtype=y.dtype) ** -0.2, 1 / _CELLS)
        gaps = places[:, None] - places[None]
        gaps = ((gaps + 0.5) % 1 - 0.5 if extent.periodic else gaps) / width
        kernel, time = xp.exp(-(gaps**2) / 2), extent.histogram(y, share, _CELLS)
        density, slope = kernel @ time, (kernel * gaps) @ time / width
        information = ratio(ratio(slope**2, density).sum(), density.sum())
        information = ratio(information, extent.width**2)
        return cls(extent.nodes(_CELLS), density, information, width * extent.width)

    def rate(self, variance: Array, noise: Array) -> Float[Array, ""]:
        """The mean of `−b′`, which is `σ² ∫ (f′²/f) / 2` in a stationary process of constant σ.

        Noise of standard deviation ω adds at least `ω²` to the inverse of the information (Stam).
        """
        blur = namespace(self).minimum(self.information * noise**2, _MOST_BLUR)
        return variance * self.information / (2 * (1 - blur))

    def widest_bandwidth(self, series: CleanSeries) -> Float[Array, ""]:
        """One that keeps two wells apart, if the series often passes between them; else infinite.

        Cross-validation would merge them, since few steps are taken on the barrier.
        """
        xp = namespace(self)
        f, index = self.density, np.arange(_CELLS + 1)
        before, after = (xp.where(side, f[None], 0) for side in _sides(index))
        rim = xp.minimum(before.max(1), after.max(1))
        valley = xp.argmax(xp.where(f < _SHALLOW * rim, rim - f, 0))
        low, high = (self.nodes[xp.argmax(side[valley])] for side in (before, after))
        deep = (f[valley] < _SHALLOW * rim[valley]) & (rim[valley] > _LEAST_PEAK * f.max())
        y = stop_gradient(series.y)
        at_a_well = (y < low) | (y > high)
        above = (y > high)[xp.argsort(~at_a_well, stable=True)]
        crossings = ((above[1:] != above[:-1]) & (xp.arange(1, len(y)) < at_a_well.sum())).sum()
        return xp.where(deep & (crossings >= _FEWEST_CROSSINGS), (high - low) / _ACROSS, np.inf)


def _sides(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return index[None] <= index[:, None], index[None] >= index[:, None]

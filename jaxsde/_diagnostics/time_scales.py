"""The step and the span, beside the time that the drift takes to act."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from .._model.boxes import Entry
from .._model.structure import Structure
from .._numerics.arrays import namespace
from .surroundings import slopes_of

# A series may also approach its level from one side without reaching it, but not this slowly.
_TOO_FEW_TO_SETTLE = 2.0
_MANY_RADIANS = 20.0


class TimeScales(NamedTuple):
    """The `coarseness` of `Diagnostics`, and its `reversions` and `trends` for each state."""

    coarseness: Any
    reversions: Any
    trends: Any
    jacobian: Any  # the integral of `∂b/∂y` over the span


def time_scales(
    drifts: Array, reach: Array, y: Array, h: Array, used: Array, structure: Structure
) -> TimeScales:
    """From the drift at the points of the `stencil`, with the rows last."""
    xp = namespace(drifts)
    states, h = len(y), xp.where(used, h, 0)
    slopes, up = slopes_of(drifts, reach), np.arange(states)
    drift, other = drifts[0], drifts[-states - 1]
    jacobian = (slopes * h[None, None]).sum(-1).T
    # The trace of the square sees a rotation, and does not depend on the states' units.
    rates = xp.sqrt(xp.abs((slopes * slopes.swapaxes(0, 1)).sum((0, 1))) / states)

    def somewhere(condition: Array) -> Array:
        return (condition & used[None]).any(-1)

    above, pushes = drifts[1 + up, up], other - drift
    change = drifts[up - states, up] - above - pushes
    rounding = 100 * xp.finfo(h.dtype).eps * (xp.abs(above) + xp.abs(slopes[up, up] * y))
    # Whether an estimated parameter sets the rate, and whether there is a level to revert to. A
    # drift that is only a multiple of the state, as of a price, has none.
    estimated = somewhere(xp.abs(change) > rounding)
    proportion = xp.abs(pushes - change / reach * y) - rounding * xp.abs(y) / reach
    has_level = somewhere(proportion > 1e-4 * xp.abs(pushes))
    if states == 1:
        # A rate that has run to zero hides both from the differences, but not from the structure.
        in_drift = {label for label in structure.drift if isinstance(label, Entry)}
        estimated |= any(not entry.fixed for entry in in_drift & structure.slope)
        has_level |= bool(in_drift - structure.slope) or not structure.is_affine
        # A rate of decay towards 0 that has run to zero still shows at the other θ.
        has_level |= (jacobian[0] == 0) & somewhere(change < 0)
    # Exponential decay also has a negative slope, but a drift of one sign.
    reversions = -jacobian.diagonal()
    # States that push each other round and round share their damping, and cannot trend.
    pushed_back = xp.maximum(slopes[up, up] ** 2 - (slopes * slopes.swapaxes(0, 1)).sum(1), 0)
    rotates = (xp.sqrt(pushed_back) * h[None]).sum(-1) > _MANY_RADIANS
    reversions = xp.where(rotates, xp.maximum(reversions, reversions.mean()), reversions)
    turns = rotates | (reversions > 0) & somewhere(drift < 0) & somewhere(drift > 0)
    return TimeScales(
        (rates * h).sum() / xp.maximum(used.sum(dtype=h.dtype), 1),
        xp.where((turns | has_level) & estimated, reversions, xp.inf),
        estimated & has_level & ~turns & (reversions < _TOO_FEW_TO_SETTLE),
        jacobian,
    )

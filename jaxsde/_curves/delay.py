"""The bias that is left in a curve from noisy data, which its band must allow for.

A slope is taken some time `τ` after its state, and that state is blurred by the noise `ω²/r`. To
first order the drift is then out by `b b′ (τ + 2ω²/(r σ²))`, and a term in `b″` of like size.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from .._compiler.loops import choose
from .._numerics.arrays import namespace
from .blocks import Slopes
from .cleaning import ratio, root
from .dwelling import Dwelling
from .states import quantiles

DELAY = 1.5  # blocks, from a state to the middle of its lagged slope
_MARGIN = 1.8  # for the term in b″, and for a rate that is too low
_MOST = 3.0

# In a well the drift is about its typical size times the state's normal score. These are the
# scores 3, 2 and 0.5 in each tail, as shares of the time. Within the last, the estimate is trusted.
_TAILS = np.array([0.00135, 0.0228, 0.3085, 0.6915, 0.9772, 0.99865])
_SCORES = np.array([3.0, 2.0, 0.0, 0.0, 2.0, 3.0])


class Allowance(NamedTuple):
    share: Float[Array, ""]  # of the drift, that may be lost
    typical: Float[Array, ""]  # the drift's size
    tails: Float[Array, " 6"]  # the states at the `_TAILS`

    @property
    def flattening(self) -> Float[Array, ""]:
        """The share of the drift that is likely lost, without the margin."""
        return 1 - np.e ** (-self.share / _MARGIN)

    @classmethod
    def nothing(cls, zero: Any) -> "Allowance":
        """From a zero, or a batch of them."""
        return cls(zero, zero, zero[..., None].repeat(len(_TAILS), -1))


def allowance(
    moves: Slopes, period: Array | None, variance: Array, noise: Array, block: Any, noisy: Any
) -> Allowance:
    """From the blocks' means, `σ²`, `ω` and `r`; nothing for data without noise."""
    xp = namespace(moves)
    nothing = Allowance.nothing(xp.zeros_like(variance))
    if xp is np and not noisy:
        return nothing
    # The means show a narrow well that the noise of single values hides.
    dwelling, blur = Dwelling.at(moves.state, moves.span, moves.valid, period), noise**2 / block
    rate = dwelling.rate(variance, root(blur + dwelling.bandwidth**2))
    delay = DELAY * moves.mean_span
    share = xp.minimum(_MARGIN * rate * (delay + 2 * ratio(blur, variance)), _MOST)
    tails = quantiles(_TAILS, dwelling.nodes, dwelling.density)
    return choose(noisy, Allowance(share, root(variance * rate / 2), tails), nothing)


def drift_margin(allowed: Allowance, grid: Array, drift: Array, periodic: bool) -> Array:
    """Where the drift is large, so as a rule is its slope.

    The estimate is flattest in the tails, which noise reaches more often than the state does. So
    there the drift's size is judged by how seldom the series comes so far.
    """
    xp = namespace(drift)
    share, typical, tails = allowed
    size = xp.abs(ratio(drift, typical))
    if not periodic:
        size = xp.maximum(size, xp.interp(grid, tails, _SCORES.astype(grid.dtype)))
    return share * typical * (1 + size**2) ** 0.75

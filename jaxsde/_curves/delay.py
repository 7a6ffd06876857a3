"""The bias that is left in a curve from noisy data, which its band must allow for.

A slope is taken some time `τ` after its state, and that state is blurred by the noise `ω²/r`. To
first order the drift is then out by `b b′ (τ + 2ω²/(r σ²))`, and a term in `b″` of like size.
"""

from typing import Any

from jaxtyping import Array, Float

from .._numerics.hosted import xp
from .cleaning import ratio, root
from .dwelling import Dwelling

DELAY = 1.5  # blocks, from a state to the middle of its lagged slope
_MARGIN = 1.8  # for the term in b″, and for a rate that is too low
_MOST = 3.0

Allowance = Float[Array, " 2"]  # the share of the drift that may be lost, and its typical size


def allowance(
    dwelling: Dwelling, variance: Array, noise: Array, block: Any, block_time: Array, noisy: Any
) -> Allowance:
    """From `σ²`, `ω` and `r`; nothing for data without noise."""
    rate, blur = dwelling.rate(variance, noise), noise**2 / block
    share = xp.minimum(_MARGIN * rate * (DELAY * block_time + 2 * ratio(blur, variance)), _MOST)
    return xp.stack([xp.where(noisy, share, 0), root(variance * rate / 2)])


def drift_margin(allowed: Allowance, drift: Array) -> Array:
    """Where the drift is large, so as a rule is its slope."""
    share, typical = allowed[0], allowed[1]
    return share * typical * (1 + ratio(drift, typical) ** 2) ** 0.75

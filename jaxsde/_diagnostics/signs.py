"""Tests of a fit's residuals, each for every state, and for a batch of fits at once.

Together they should fire on one clean path in fifty, however many states it has. The test for noise
has half of that, since a weak noise already does much harm.
"""

from statistics import NormalDist

import numpy as np
from jaxtyping import Bool, Float

from .evidence import Evidence, Mask, Rows

ByState = Float[np.ndarray, "*batch d"]

FEWEST = 20  # increments that a test needs
SMOOTH, CLUSTERED, LASTING, UNEVEN = 3.1, 4.3, 4.0, 3.6  # in standard errors
# Noise is suspected beyond the first limit, and found beyond the second. Among outliers the test is
# weaker, and the data are not clean in any case.
NOISY, NOISY_AMONG_OUTLIERS = (-2.1, -2.33), (-1.65, -2.0)
_HEAVY = 3.0
_WINDOWS = (5, 25, 125)
_LONG = 2.5  # times the typical step


def limit(alone: float, states: int) -> float:
    """What any of so many states passes by chance as seldom as a single one passes `alone`."""
    law = NormalDist()
    return float(np.copysign(law.inv_cdf(law.cdf(-abs(alone)) / states), alone))


def unit(z: Rows, valid: Mask) -> Rows:
    """With mean 0 and variance 1."""
    count = np.maximum(valid.sum(-1, keepdims=True), 1)
    centred = (z - z.sum(-1, keepdims=True) / count) * valid
    return np.nan_to_num(centred / np.sqrt(_dot(centred, centred)[..., None] / count), copy=False)


def has_heavy_tails(z: Rows, count: ByState) -> Bool[np.ndarray, "*batch d"]:
    """By the kurtosis of `unit` residuals, whose own law is lopsided on a short path."""
    squares = z * z
    excess = (_dot(squares, squares) / count - 3) * np.sqrt(count / 24)
    return excess > limit(_HEAVY, z.shape[-2]) + 25 / np.sqrt(count)


def lag_one(z: Rows, nearness: Rows, count: ByState) -> ByState:
    """The weighted sum of neighbours' products, in its own standard errors."""
    products = z[..., 1:] * z[..., :-1] * nearness[..., 1:]
    # Taking out the mean has lowered the correlation by 1/n.
    return np.nan_to_num(products.sum(-1) / np.sqrt(_dot(products, products)) + count**-0.5)


def nearness(evidence: Evidence) -> Rows:
    """How plainly an error of constant size shows in each row: more, where moves are small."""
    valid, count = evidence.valid, evidence.count[..., None]
    logs = evidence.log_scale - (evidence.log_scale * valid).sum(-1, keepdims=True) / count
    inverse = np.exp(np.minimum(-logs, 0.5)) * valid
    return inverse * np.concatenate([inverse[..., :1], inverse[..., :-1]], -1)


def memory(z: Rows, count: ByState) -> ByState:
    """The largest correlation of `unit` values with a sum of earlier ones, in standard errors.

    The nearest neighbour is left out, since a spike or an error ties it too.
    """
    totals, found = np.cumsum(z, -1), []
    for window in _WINDOWS:
        earlier = totals[..., :-2].copy()
        earlier[..., window:] -= totals[..., : max(earlier.shape[-1] - window, 0)]
        size = _dot(z[..., 2:], earlier) / np.sqrt(count * window)
        found.append(np.where(count >= 8 * window, size, 0))
    return np.max(found, 0)


def paired(z: Rows, count: ByState) -> ByState:
    """How many times more `memory` varies, if values come in pairs as a spike's moves do."""
    first, second = (_dot(z[..., lag:], z[..., :-lag]) / count for lag in (1, 2))
    return 1 + 2 * np.maximum(first - second, 0)


def sizes(z: Rows, valid: Mask) -> Rows:
    """The `unit` sizes of `unit` residuals, cut so that an outlier is only a large move."""
    return unit(np.minimum(np.abs(z), 3), valid)


def long_steps(evidence: Evidence) -> Mask:
    timed = evidence.valid & (evidence.h > 0)
    logs = np.log(np.where(timed, evidence.h, 1))
    typical = logs.sum(-1, keepdims=True) / np.maximum(timed.sum(-1, keepdims=True), 1)
    return timed & (logs > typical + np.log(_LONG))


def unevenness(z: Rows, long: Mask, count: ByState) -> ByState:
    """By how many standard errors the `sizes` at long steps are above the rest."""
    many = long.sum(-1)
    return np.where(many >= 5, _dot(z, long) / np.sqrt(many * (1 - many / count)), 0)


def look_ordinary(evidence: Evidence) -> Bool[np.ndarray, " *batch"]:
    """Whether no test fires, so that there is no harm to work out."""
    valid, count = evidence.valid, evidence.count
    z = unit(evidence.score, valid)
    reversal, large = lag_one(z, nearness(evidence), count), sizes(z, valid)
    noisy, smooth, clustered, lasting, uneven = (
        limit(x, z.shape[-2]) for x in (NOISY[0], SMOOTH, CLUSTERED, LASTING, UNEVEN)
    )
    odd = (reversal < noisy) | (reversal > smooth) | has_heavy_tails(z, count)
    odd |= (memory(large, count) > clustered) | (memory(z, count) > lasting)
    if (long := long_steps(evidence)).any():
        odd |= np.abs(unevenness(large, long, count)) > uneven
    return ~(odd & (count >= FEWEST)).any(-1)


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("...n,...n->...", left, right)

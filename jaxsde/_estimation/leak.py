"""How much outliers inflate a fitted variance, those too small to stand out included."""

from typing import Any

import numpy as np

_NEAR, _FAR = 3.0, 10.0
_STEP = 0.05
_SIZES = np.arange(_STEP / 2, _FAR, _STEP)
_NORMAL = 2 * _STEP * np.exp(-(_SIZES**2) / 2) / np.sqrt(2 * np.pi)
_SHOULDER = _SIZES > _NEAR
# Laws for the outliers' sizes, from flat to steep. A step's own noise rounds their peaks.
_SHAPES = np.exp(-np.linspace(0, 0.8, 17)[::-1, None] * np.sqrt(_SIZES**2 + 1.5)[None])
_SHAPES /= _SHAPES[:, _SHOULDER].sum(1, keepdims=True)
_MEANS = (_SHAPES * _SIZES[None])[:, _SHOULDER].sum(1)
_ELSEWHERE = 3.5
_LIKELY, _SURE = 3.0, 4.0  # standard errors of the count


def _pull(xp: Any, z: Any, lam: Any) -> Any:
    """Hölder's score of the log variance, scaled so that its mean is the variance's excess."""
    return (1 + lam) ** 2.5 * xp.exp(-lam * z**2 / 2) * (z**2 - 1 / (1 + lam))


def leak(xp: Any, z: Any, lam: Any) -> Any:
    """The relative excess of the variance that a fit at λ finds, from one state's residuals.

    Outliers beyond 3 standard deviations are counted. Those within are extrapolated from the
    count and the mean size of the ones from 3 to 10, under an exponential law. It is zero
    unless there are clearly more of those than the normal law has.

    Args:
        z: Scaled so that the ordinary ones are standard normal; NaN where there is none.
    """
    known = ~xp.isnan(z)
    count, size = known.sum(dtype=z.dtype), xp.where(known, xp.abs(z), 0)
    shoulder = (size > _NEAR) & (size < _FAR)
    excess = shoulder.sum(dtype=z.dtype) - count * float(_NORMAL[_SHOULDER].sum())
    total = xp.where(shoulder, size, 0).sum() - count * float((_NORMAL * _SIZES)[_SHOULDER].sum())
    pulls = _pull(xp, _SIZES.astype(z.dtype), lam)
    inside = (_SHAPES * ~_SHOULDER[None]).astype(z.dtype) @ pulls
    mean = total / xp.maximum(excess, 1)
    hidden = xp.maximum(excess, 0) * xp.interp(mean, _MEANS.astype(z.dtype), inside)
    seen = xp.where(size > _NEAR, _pull(xp, size, lam), 0).sum()
    expected = count * ((_NORMAL * _SHOULDER).astype(z.dtype) @ pulls)
    # Beside a few huge outliers, the normal law's own chance excess would be taken for small ones.
    shown = excess > _LIKELY * xp.sqrt(count * float(_NORMAL[_SHOULDER].sum()))
    return xp.where(shown, xp.maximum(hidden + seen - expected, 0) / count, 0)


def each_alone(xp: Any, z: Any) -> Any:
    """Residuals by state and step, with NaN wherever another state's gets the step discounted."""
    wild = xp.abs(z) > _ELSEWHERE
    return xp.where(wild.sum(0, keepdims=True) > wild, xp.nan, z)


def has_outliers(xp: Any, z: Any) -> Any:
    """Whether surely more residuals pass 3 standard deviations than the normal law has."""
    expected = (~xp.isnan(z)).sum(dtype=z.dtype) * float(_NORMAL[_SHOULDER].sum())
    return (xp.abs(z) > _NEAR).sum(dtype=z.dtype) > expected + _SURE * xp.sqrt(expected) + 2

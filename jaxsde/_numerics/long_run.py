"""The variance of a sum of dependent terms, in NumPy or `jax.numpy`."""

from typing import Any

import numpy as np

_BINS, _MOST_WAVES, _FEWEST_WAVES, _HALVINGS = 1024, 256, 8, 6
_DISAGREEMENT = 2.5  # standard errors


def long_run_covariance(xp: Any, terms: Any, valid: Any) -> tuple[Any, Any]:
    """The covariance of the sum of the valid columns of `terms`, and its degrees of freedom `ν`.

    It is the mean outer product of the ν slowest cosine waves of the terms (Lazarus, Lewis, Stock
    and Watson, 2018), widened so that a normal 95% interval is that of Student's t. ν is
    `n^(2/3)/5` if slow waves are no larger than fast ones. Otherwise it is halved until they
    level off, and then twice more.
    """
    size, dtype = len(terms), terms.dtype
    seen = xp.cumsum(valid)
    count = seen[-1].astype(dtype)
    # Bins of equally many valid terms, so that padding changes nothing.
    shares = (np.arange(1, _BINS + 1) / _BINS).astype(dtype)
    ends = xp.searchsorted(seen, xp.floor(count * shares + 0.5).astype(seen.dtype), side="right")
    totals = xp.cumsum(xp.where(valid[None], terms, 0), axis=1)
    totals = xp.concatenate([xp.zeros((size, 1), dtype), totals], axis=1)[:, ends]
    bins = xp.diff(totals, axis=1, prepend=xp.zeros((size, 1), dtype))
    bins = bins - bins.mean(1, keepdims=True)
    orders = xp.arange(1, _MOST_WAVES + 1, dtype=dtype)
    waves = xp.fft.rfft(xp.concatenate([bins, bins[:, ::-1]], axis=1))[:, 1 : _MOST_WAVES + 1]
    angles = (np.pi / (2 * _BINS)) * orders[None]
    waves = (waves.real * xp.cos(angles) + waves.imag * xp.sin(angles)) / 2**0.5

    fewest = max(_FEWEST_WAVES, size + 1)
    most = xp.floor(xp.minimum(count ** (2 / 3) / 5, _MOST_WAVES))
    ladder = xp.floor(most / (2.0 ** np.arange(_HALVINGS)).astype(dtype))
    ladder = xp.maximum(ladder, xp.clip(count - 1, 1, fewest))
    spectra = waves**2 @ ((orders[:, None] <= ladder[None]) / ladder[None])
    # The plain variance is the mean over all waves, however fast.
    squares = (xp.where(valid[None], terms, 0) ** 2).sum(1, keepdims=True)
    spectra = xp.concatenate([squares - totals[:, -1:] ** 2 / count, spectra], axis=1)
    ladder = xp.concatenate([count[None], ladder])
    logs = xp.log(xp.maximum(spectra, xp.finfo(dtype).tiny))
    # The slower waves are among the faster, so the difference has this variance.
    noise = 2 / ladder[None] - 2 / ladder[:, None]
    rises = logs[:, None, :] - logs[:, :, None]
    limits = _DISAGREEMENT * xp.sqrt(xp.maximum(noise, 0))
    differs = ((noise > 0)[None] & (rises > limits[None])).any((0, 2))
    first = xp.argmin(differs)
    dof = ladder[xp.where(first > 0, xp.minimum(first + 2, _HALVINGS), 1)]
    widening = (1 + 1.21 / dof + 1.6 / dof**2) ** 2
    return (waves * (orders <= dof)[None]) @ waves.T * (widening / dof), dof

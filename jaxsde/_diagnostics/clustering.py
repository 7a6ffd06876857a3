"""Whether clustered volatility explains the residuals as well as some changes do."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_OUTLIER = 25 / 0.455  # times the median square: a residual of five standard deviations
_FITTED = 2**14  # rows, on which the GARCH model's parameters are chosen
_MEMORIES, _SHARES = (4.0, 15.0, 60.0, 250.0), (0.6, 0.9, 0.99)


class Gains(NamedTuple):
    """By how much each model of the variance lowers the BIC of a constant one."""

    changes: float
    clustering: float


def gains(residuals: Float[np.ndarray, "n *d"], rows: list[int]) -> Gains:
    """Of a variance that changes at these rows, and of GARCH(1, 1) (Bollerslev, 1986).

    Both take the residuals of a fit with no change, less those that are outliers in their stretch.
    """
    changes = clustering = 0.0
    states = np.square(residuals, dtype=float).reshape(len(residuals), -1).T
    for squares in states:
        parts = [x for x in map(_ordinary, np.split(squares, rows)) if x.any()]
        if not parts:
            continue
        scale = sum(x.sum() for x in parts) / (count := sum(map(len, parts)))
        changes -= sum(len(x) * np.log(x.mean() / scale) for x in parts) + len(rows) * np.log(count)
        clustering += _garch_gain(np.concatenate(parts) / scale) - 2 * np.log(count)
    # Each change also has a time.
    return Gains(changes - len(rows) * np.log(len(residuals)), clustering)


def _ordinary(squares: np.ndarray) -> np.ndarray:
    sample = squares[:: 1 + len(squares) // _FITTED]
    moving = sample[sample > 0]
    return squares[squares <= _OUTLIER * np.median(moving)] if moving.size else moving


def _garch_gain(squares: np.ndarray) -> float:
    """Twice the gain of log-likelihood over a variance of 1, which is the squares' mean."""
    from scipy.optimize import minimize
    from scipy.signal import lfilter
    from scipy.special import expit, logit

    def loss(point: np.ndarray, squares: np.ndarray) -> float:
        """The variance is a mix of the mean and of a moving average of earlier squares."""
        decay, share = expit(np.clip(point, -15, 15))
        mean = squares.mean()
        average = lfilter([0, 1 - decay], [1, -decay], squares - mean)
        variances = mean + share * average
        return float(np.log(variances).sum() + (squares / variances).sum() - len(squares))

    middle = squares[max(0, (len(squares) - _FITTED) // 2) :][:_FITTED]
    starts = [logit([1 - 1 / memory, share]) for memory in _MEMORIES for share in _SHARES]
    start = min(starts, key=lambda point: loss(point, middle))
    options = {"xatol": 0.5, "fatol": 0.1, "maxfev": 60}
    return -loss(minimize(loss, start, (middle,), "Nelder-Mead", options=options).x, squares)

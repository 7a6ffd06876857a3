"""A filter for one of many short series, whose first state is known to be like the others'.

A flat start takes the first state to be the first reading, give or take the error. But a reading
far from the rest is partly error. Ignoring that biases a rate, however many series there are.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from ..._data.increments import Increments
from ..._filters.interface import Filter
from ..._filters.kalman.filter import KalmanFilter
from ..._filters.stepper import Stepper
from ..._numerics.conditioning import Normal, symmetric
from ..._numerics.matrices import product, solve

# Where the first states are all alike, their estimated variance is negative half of the time. A
# linear filter takes this share of the error's in its stride, and so has no kink at the estimate.
_MOST_NEGATIVE = 0.4


class SeriesStepper(Stepper):
    """For the rows of one series.

    Attributes:
        unit: A typical move of all the series, since a short one has none of its own.
        start: The time of the first reading, its distance from the first state's mean, and that
            state's covariance; None for the model's own start.
    """

    unit: Any = None
    start: tuple[Array, Float[Array, " d"], Float[Array, "d d"]] | None = None

    def at(self, params: PyTree, rows: Increments) -> Filter:
        if self.filter is not KalmanFilter:
            return super().at(params, rows)
        found = _SeriesFilter(self.model, params, rows, self.options)
        found.unit, found.known, found.differentiates_at_once = self.unit, self.start, False
        return found


class _SeriesFilter(KalmanFilter):
    known: Any = None

    def update(self, before: Normal, predicted: Normal, row: Increments, inputs: Any) -> Any:
        flat, record = super().update(before, predicted, row, inputs)
        if self.known is None:
            return flat, record
        (time, distance, variance), error = self.known, flat.cov
        least = -_MOST_NEGATIVE * error.diagonal() if self.dynamics.structure.is_normal else 0
        total = variance + error + jnp.diag(jnp.maximum(least - variance.diagonal(), 0))
        total += jnp.diag(jnp.where(total.diagonal() > 0, 0, self.unit**2))
        is_first = row.end.reset & (row.end.t == time)
        gain = jnp.where(is_first, solve(total, error).T, 0)
        after = Normal(flat.mean - product(gain, distance), symmetric(error - product(gain, error)))
        after = self._within_domain(after, row)
        return after, record._replace(after=after)

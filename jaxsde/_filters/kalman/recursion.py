"""The recursion of the filter: predict the hidden state, and correct it by each reading."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ..._data.increments import Increments
from ..._model.domain import WHOLE_LINE, limits
from ..._model.sde import SDE, Scalar
from ..._numerics.conditioning import Normal, condition, root_or_zero
from ..._numerics.matrices import product
from ..._numerics.special import log_and_inverse
from ..._schemes.dynamics import Dynamics
from ..._schemes.scheme import Law, squared
from ..interface import Filter, FilterOptions
from ..readings import typical_move
from . import first_state
from .gate import gated, outlier_chance
from .prediction import Averaging, Predictor

_CLEARANCE = 0.1  # standard deviations between the mean and the edge of the domain


class Filtered(NamedTuple):
    """One row. Where readings are averaged, the state is followed by their integral."""

    before: Normal  # given the readings before this one, at the start of the step; the state alone
    predicted: Normal  # likewise, at its end
    after: Normal  # given this reading too
    residuals: Float[Array, " m"]
    variances: Float[Array, " m"]
    reading: Law  # of the change in the reading
    outlier: Scalar  # the chance that it is one
    leap: Float[Array, " k"]  # the move of the state that would explain it


class _Inputs(NamedTuple):
    """By row, where they differ among rows."""

    lead: Any
    window: Any
    start: dict[str, Array]


class KalmanRecursion(Filter):
    """Its belief is a normal law.

    Where the state itself is read, its mean is carried as an offset from the last reading, since
    float32 would lose a step in the level.
    """

    def __init__(
        self, model: SDE, params: PyTree, rows: Increments, options: FilterOptions
    ) -> None:
        assert model.hidden is not None
        super().__init__(model, params, rows, options)
        self.hidden, lengths = model.hidden, options.lengths
        self.share, self.unit = self.hidden.observation.average, typical_move(rows)
        self.first = jax.tree.map(lambda column: column[0], rows)
        self.shape = self.hidden.state_shape(self.first.y.shape)
        self.dynamics = Dynamics(model, params, jnp.zeros(self.shape), self.first.covariates)
        self.states, self.coordinates = int(np.prod(self.shape)), len(self.unit)
        self.is_direct = self.hidden.observation.value is None and not self.share
        # With nothing missing, the first reading is all that is known of a state that is read.
        self.is_diffuse = self.hidden.initial == "first" and not (
            self.is_direct and rows.end.seen is None
        )

        def predictor(dynamics: Dynamics, share: float, x: Any) -> Predictor | None:
            part = None if lengths is None else share * lengths
            return Predictor(dynamics, share * rows.h, part, x) if share else None

        self.lead = predictor(self.dynamics, 1 - self.share, rows.covariates)
        averaging = Averaging(self.dynamics, self.read, self.coordinates)
        self.window = predictor(averaging, self.share, (rows.covariates, rows.end.covariates))
        # An average that is integrated takes many substeps, whose Jacobians cost more than a loop.
        self.differentiates_at_once = self.window is None or self.window.is_exact

        self.start, square = self._start(), jnp.zeros((self.states, self.states))
        self.blank = Normal(jnp.zeros(self.states), square, square if self.is_diffuse else None)
        by_row = {"mean": self.start.mean.ndim > 1, "cov": self.start.cov.ndim > 2}
        self.inputs = _Inputs(
            self.lead and self.lead.by_row,
            self.window and self.window.by_row,
            {name: getattr(self.start, name) for name in by_row if by_row[name]},
        )

    def read(self, t: Scalar, state: Array, x: Any) -> Float[Array, " m"]:
        return self.hidden.observation.mean(t, state.reshape(self.shape), self.params, x).ravel()

    def level(self, law: Normal, reading: Array) -> Normal:
        """The state's own law, from one that is carried."""
        return law._replace(mean=law.mean + reading.ravel()) if self.is_direct else law

    def init(self, row: Increments, inputs: _Inputs) -> Normal:
        return self.start._replace(**inputs.start)

    def predict(self, belief: Normal, row: Increments, inputs: _Inputs) -> Normal:
        """To the reading, or to the start of the window over which it is averaged."""
        end, length, law = row.end, (1 - self.share) * row.h, self._of_state(belief)
        if law.diffuse_root is not None:
            law = law._replace(diffuse_root=jnp.where(end.conditioned, law.diffuse_root, 0))
        if self.lead is None:
            return law
        level = self.level(law, row.y)
        if not self.lead.is_exact:
            # A reset discards this prediction, but a NaN in it would still reach the gradient.
            safe = first_state.generic_state(self.dynamics)
            level = level._replace(mean=jnp.where(end.reset, safe, level.mean))
            length = jnp.where(end.reset, 0, length)
        moved = self.lead(level, row.t, length, row.covariates, inputs.lead, end.conditioned)
        shift = row.dy.ravel() if self.is_direct else 0
        return moved._replace(mean=law.mean + (moved.mean - shift))

    def across_window(self, law: Normal, row: Increments, inputs: _Inputs) -> Normal:
        """The joint law of the state and the integral of its reading, if readings are averages."""
        if self.window is None:
            return law
        law, x = jax.tree.map(self._padded, law), (row.covariates, row.end.covariates)
        lead = (1 - self.share) * row.h
        moved = self.window(law, row.t + lead, row.h - lead, x, inputs.window, row.end.conditioned)
        return moved._replace(mean=law.mean + moved.mean)

    def update(
        self, before: Normal, predicted: Normal, row: Increments, inputs: _Inputs
    ) -> tuple[Normal, Filtered]:
        predicted = self.across_window(predicted, row, inputs)
        slope, noise, innovation = self._linearised(predicted, row)
        after, residuals, variances = condition(predicted, slope, noise, innovation)
        chance, leap = jnp.zeros(()), jnp.zeros_like(after.mean)
        if self.options.gates is not False:
            square = (residuals * log_and_inverse(variances)[1] * residuals).sum()
            count = self.coordinates if row.end.seen is None else row.end.seen.sum()
            chance = outlier_chance(square, count, self.coordinates)
            chance = jnp.where(row.valid & self.options.gates, chance, 0)
            leap = innovation if self.is_direct else self._leap(predicted, slope, noise, innovation)
            after = gated(predicted, after, chance, leap)
        errors = noise if noise.ndim == 2 else jnp.diag(noise)
        if self.hidden.initial == "first" and not self.is_diffuse:
            after = Normal(
                jnp.where(row.end.reset, 0, after.mean), jnp.where(row.end.reset, errors, after.cov)
            )
        after = self._within_domain(after, row)
        spread = product(product(slope, predicted.cov), slope.T) + errors
        reading = Law(row.dy.ravel() - innovation, spread)
        record = Filtered(before, predicted, after, residuals, variances, reading, chance, leap)
        return self._of_state(after), record

    def _linearised(self, law: Normal, row: Increments) -> tuple[Array, Array, Array]:
        """`H`, `R` and the innovation. A missing coordinate is one that says nothing."""
        end, state = row.end, self.level(law, row.end.value).mean[: self.states]
        if self.is_direct:
            slope, innovation = jnp.eye(self.states), -law.mean
        elif self.share:
            slope = jnp.eye(self.coordinates, len(law.mean), self.states) / (self.share * row.h)
            innovation = end.value - product(slope, law.mean)
        else:
            slope = jax.jacfwd(self.read, 1)(end.t, state, end.covariates)
            innovation = end.value - self.read(end.t, state, end.covariates)
        noise = self._noise(state, row)
        if end.seen is None:
            return slope, noise, innovation
        if noise.ndim == 2:
            noise = jnp.where(jnp.outer(end.seen, end.seen), noise, jnp.eye(self.coordinates))
        else:
            noise = jnp.where(end.seen, noise, 1)
        return jnp.where(end.seen[:, None], slope, 0), noise, jnp.where(end.seen, innovation, 0)

    def _noise(self, state: Array, row: Increments) -> Array:
        observation, at = self.hidden.observation, (row.end.t, state.reshape(self.shape))
        root = observation.root(*at, self.params, row.end.covariates, row.y)
        if root.ndim == 2:
            return squared(root)
        if self.options.optimising and observation.error is not None:
            return _square_with_a_slope(root.ravel(), self.unit)
        return root.ravel() ** 2

    def _leap(self, law: Normal, slope: Array, noise: Array, innovation: Array) -> Array:
        """The likeliest move of the state that accounts for the whole innovation."""
        centred = Normal(jnp.zeros_like(law.mean), law.cov)
        return condition(centred, slope, 1e-4 * noise, innovation).law.mean

    def _within_domain(self, law: Normal, row: Increments) -> Normal:
        """An error can carry a reading to where the model is not defined, but not the state."""
        if self.dynamics.model.domain == WHOLE_LINE:
            return law
        low, high = (end.ravel() for end in limits(self.dynamics.model.domain, self.shape))
        state = self.level(law, row.end.value).mean[: self.states]
        margin = _CLEARANCE * root_or_zero(law.cov.diagonal()[: self.states])
        margin = jnp.minimum(margin, (high - low) / 4)
        move = jnp.maximum(low + margin - state, 0) + jnp.minimum(high - margin - state, 0)
        return law._replace(mean=law.mean + self._padded(move))

    def _start(self) -> Normal:
        """Its mean and covariance have a row for each reading, if they differ among tracks."""
        initial, size, rows = self.hidden.initial, self.states, self.rows
        if initial == "first":
            return (
                self._flat() if self.is_diffuse else Normal(jnp.zeros(size), jnp.diag(self.unit**2))
            )
        settled = partial(first_state.stationary_law, self.dynamics, self.first.t)
        if callable(initial):
            law = first_state.given_law(initial, self.params, size)
        elif self.options.restarts and self.dynamics.model.covariates:
            law = jax.vmap(settled)(rows.covariates)
        else:
            law = settled(self.first.covariates)
        if not self.is_direct:
            return law
        return law._replace(mean=law.mean.reshape(-1, size) - rows.end.value)

    def _flat(self) -> Normal:
        """A diffuse law, about a state that gives the reading."""

        def mean_at(end: Any) -> Array:
            read, guess = partial(self.read, end.t, x=end.covariates), first_state.generic_state
            return first_state.state_that_reads(read, end.value, self.unit, guess(self.dynamics))

        end, size = self.first.end, self.states
        state = mean_at(end)

        def slopes(end: Any) -> tuple[Array, Array]:
            slope = self.dynamics.slope(end.t, state.reshape(self.shape), end.covariates)
            return jnp.atleast_2d(slope), jax.jacfwd(self.read, 1)(end.t, state, end.covariates)

        # A covariate may hide a state at the first reading, and show it at a later one.
        slope, read_slope = (jnp.abs(x).max(0) for x in jax.vmap(slopes)(self.rows.end))
        root = first_state.diffuse_root(slope * self.first.h, read_slope / self.unit[:, None])
        if self.is_direct:
            state = jnp.zeros(size)
        elif self.options.restarts:
            state = jax.vmap(mean_at)(self.rows.end)
        return Normal(state, jnp.zeros((size, size)), root)

    def _of_state(self, law: Normal) -> Normal:
        """Each integral starts anew, so the recursion need not carry it."""
        return jax.tree.map(lambda x: x[(slice(self.states),) * x.ndim], law)

    def _padded(self, array: Array) -> Array:
        return jnp.pad(array, (0, self.coordinates)) if self.share else array


def _square_with_a_slope(error: Array, unit: Array) -> Array:
    """`error²`, but for errors that are negligible beside a typical move.

    The square is level at zero, so an optimiser would stop there even where an error is called for.
    Every row has the same `unit`, or their slopes could add up to a false maximum near zero.
    """
    reach = jnp.finfo(error.dtype).eps ** 0.25 * unit
    size = jnp.where(error < 0, -error, error)
    return error**2 + size * reach * jnp.maximum(1 - size / reach, 0) ** 2

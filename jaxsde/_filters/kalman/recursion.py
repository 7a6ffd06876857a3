"""The recursion of the filter: predict the hidden state, and correct it by each reading."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ..._compiler.loops import choose
from ..._compiler.recursion import recursion
from ..._data.increments import Increments
from ..._model.domain import WHOLE_LINE, limits
from ..._model.sde import SDE, Scalar
from ..._numerics.conditioning import Normal, condition, root_or_zero
from ..._numerics.matrices import product
from ..._numerics.special import log_and_inverse
from ..._schemes.dynamics import Dynamics
from ..._schemes.lengths import Lengths
from ..._schemes.scheme import Law, squared
from ..readings import typical_move
from . import first_state
from .gate import gated, outlier_chance
from .prediction import Averaging, Predictor

_CLEARANCE = 0.1  # standard deviations between the mean and the edge of the domain


class Manner(NamedTuple):
    """How a filter runs, which is known before it is traced."""

    robust: bool  # it gates outliers
    several: bool  # it may have to start again after the first row
    climbing: bool  # an optimiser follows its slopes


class Tracked(NamedTuple):
    """One row. Where readings are averaged, the state is followed by their integral."""

    before: Normal  # given the readings before this one, at the start of the step; the state alone
    predicted: Normal  # likewise, at its end
    after: Normal  # given this reading too
    residuals: Float[Array, " m"]
    variances: Float[Array, " m"]
    reading: Law  # of the change in the reading
    outlier: Scalar  # the chance that it is one
    leap: Float[Array, " k"]  # the move of the state that would explain it


class Tracker:
    """A model with a hidden state, at given parameters and on given rows.

    Where the state itself is read, its mean is carried as an offset from the last reading, since
    float32 would lose a step in the level.
    """

    def __init__(
        self, model: SDE, params: PyTree, rows: Increments, lengths: Lengths | None, manner: Manner
    ) -> None:
        assert model.hidden is not None
        self.hidden, self.params, self.rows, self.manner = model.hidden, params, rows, manner
        self.share, self.unit = self.hidden.observation.average, typical_move(rows)
        self.first = jax.tree.map(lambda column: column[0], rows)
        self.shape = self.hidden.state_shape(self.first.y.shape)
        self.dynamics = Dynamics(model, params, jnp.zeros(self.shape), self.first.covariates)
        self.states, self.coordinates = int(np.prod(self.shape)), len(self.unit)
        self.is_direct = self.hidden.observation.value is None and not self.share
        # With nothing missing, the first reading is all that is known of a state that is read.
        self.is_vague = self.hidden.initial == "first" and not (
            self.is_direct and rows.end.seen is None
        )

        def predictor(dynamics: Dynamics, share: float, x: Any) -> Predictor | None:
            part = None if lengths is None else share * lengths
            return Predictor(dynamics, share * rows.h, part, x) if share else None

        self.lead = predictor(self.dynamics, 1 - self.share, rows.covariates)
        averaging = Averaging(self.dynamics, self.read, self.coordinates)
        self.window = predictor(averaging, self.share, (rows.covariates, rows.end.covariates))
        self.prepared = [None if each is None else each.by_row for each in (self.lead, self.window)]

    def read(self, t: Scalar, state: Array, x: Any) -> Float[Array, " m"]:
        return self.hidden.observation.mean(t, state.reshape(self.shape), self.params, x).ravel()

    def run(self) -> Tracked:
        start = self._start()
        square = jnp.zeros((self.states, self.states))

        def advance(law: Normal, item: Any) -> tuple[Normal, Tracked]:
            row, prepared, own = item
            after, tracked = self._advance(law, row, prepared, start._replace(**own))
            return self._of_state(after), tracked

        by_row = {"mean": start.mean.ndim > 1, "cov": start.cov.ndim > 2}
        starts = {name: getattr(start, name) for name in by_row if by_row[name]}
        nothing = Normal(jnp.zeros(self.states), square, square if self.is_vague else None)
        # An average that is integrated takes many substeps, whose Jacobians cost more than a loop.
        at_once = self.window is None or self.window.is_exact
        return recursion(advance, nothing, (self.rows, self.prepared, starts), at_once)

    def level(self, law: Normal, reading: Array) -> Normal:
        """The state's own law, from one that is carried."""
        return law._replace(mean=law.mean + reading.ravel()) if self.is_direct else law

    def predict(self, law: Normal, row: Increments, prepared: Any, start: Any = None) -> Normal:
        """Across the row's step; a fresh row takes the `start` in its place."""
        end, ahead, law = row.end, (1 - self.share) * row.h, self._of_state(law)
        if law.vague is not None:
            law = law._replace(vague=jnp.where(end.conditioned, law.vague, 0))
        if self.lead is not None:
            level, length = self.level(law, row.y), ahead
            if not self.lead.is_exact:
                # What is set aside must still be finite, or it would spoil a gradient.
                safe = first_state.generic_state(self.dynamics)
                level = level._replace(mean=jnp.where(end.fresh, safe, level.mean))
                length = jnp.where(end.fresh, 0, ahead)
            moved = self.lead(level, row.t, length, row.covariates, prepared[0], end.conditioned)
            shift = row.dy.ravel() if self.is_direct else 0
            law = moved._replace(mean=law.mean + (moved.mean - shift))
        if start is not None:
            law = choose(end.fresh, start, law)
        if self.window is None:
            return law
        law, x = jax.tree.map(self._padded, law), (row.covariates, end.covariates)
        at = row.t + ahead, row.h - ahead, x, prepared[1], end.conditioned
        moved = self.window(law, *at)
        return moved._replace(mean=law.mean + moved.mean)

    def _advance(self, law: Normal, row: Increments, prepared: Any, start: Any) -> Any:
        predicted = self.predict(law, row, prepared, start)
        slope, noise, surprise = self._linearised(predicted, row)
        after, residuals, variances = condition(predicted, slope, noise, surprise)
        chance, leap = jnp.zeros(()), jnp.zeros_like(after.mean)
        if self.manner.robust:
            square = (residuals * log_and_inverse(variances)[1] * residuals).sum()
            count = self.coordinates if row.end.seen is None else row.end.seen.sum()
            chance = jnp.where(row.valid, outlier_chance(square, count, self.coordinates), 0)
            leap = surprise if self.is_direct else self._leap(predicted, slope, noise, surprise)
            after = gated(predicted, after, chance, leap)
        errors = noise if noise.ndim == 2 else jnp.diag(noise)
        if self.hidden.initial == "first" and not self.is_vague:
            after = choose(row.end.fresh, Normal(jnp.zeros(self.states), errors), after)
        after = self._within_domain(after, row)
        spread = product(product(slope, predicted.cov), slope.T) + errors
        reading = Law(row.dy.ravel() - surprise, spread)
        return after, Tracked(law, predicted, after, residuals, variances, reading, chance, leap)

    def _linearised(self, law: Normal, row: Increments) -> tuple[Array, Array, Array]:
        """`H`, `R` and the innovation. A missing coordinate is one that says nothing."""
        end, state = row.end, self.level(law, row.end.value).mean[: self.states]
        if self.is_direct:
            slope, surprise = jnp.eye(self.states), -law.mean
        elif self.share:
            slope = jnp.eye(self.coordinates, len(law.mean), self.states) / (self.share * row.h)
            surprise = end.value - product(slope, law.mean)
        else:
            slope = jax.jacfwd(self.read, 1)(end.t, state, end.covariates)
            surprise = end.value - self.read(end.t, state, end.covariates)
        noise = self._noise(state, row)
        if end.seen is None:
            return slope, noise, surprise
        if noise.ndim == 2:
            noise = jnp.where(jnp.outer(end.seen, end.seen), noise, jnp.eye(self.coordinates))
        else:
            noise = jnp.where(end.seen, noise, 1)
        return jnp.where(end.seen[:, None], slope, 0), noise, jnp.where(end.seen, surprise, 0)

    def _noise(self, state: Array, row: Increments) -> Array:
        observation, at = self.hidden.observation, (row.end.t, state.reshape(self.shape))
        root = observation.root(*at, self.params, row.end.covariates, row.y)
        if root.ndim == 2:
            return squared(root)
        if self.manner.climbing and observation.error is not None:
            return _square_with_a_slope(root.ravel(), self.unit)
        return root.ravel() ** 2

    def _leap(self, law: Normal, slope: Array, noise: Array, surprise: Array) -> Array:
        """The likeliest move of the state that accounts for the whole innovation."""
        centred = Normal(jnp.zeros_like(law.mean), law.cov)
        return condition(centred, slope, 1e-4 * noise, surprise).law.mean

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
                self._flat() if self.is_vague else Normal(jnp.zeros(size), jnp.diag(self.unit**2))
            )
        settled = partial(first_state.stationary_law, self.dynamics, self.first.t)
        if callable(initial):
            law = first_state.given_law(initial, self.params, size)
        elif self.manner.several and self.dynamics.model.covariates:
            law = jax.vmap(settled)(rows.covariates)
        else:
            law = settled(self.first.covariates)
        if not self.is_direct:
            return law
        return law._replace(mean=law.mean.reshape(-1, size) - rows.end.value)

    def _flat(self) -> Normal:
        """A vague law, about a state that gives the reading."""

        def mean_at(end: Any) -> Array:
            read, guess = partial(self.read, end.t, x=end.covariates), first_state.generic_state
            return first_state.state_that_reads(read, end.value, self.unit, guess(self.dynamics))

        end, size = self.first.end, self.states
        state = mean_at(end)
        slope = self.dynamics.slope(end.t, state.reshape(self.shape), end.covariates)
        read_slope = jax.jacfwd(self.read, 1)(end.t, state, end.covariates) / self.unit[:, None]
        seen = first_state.glimpses(jnp.atleast_2d(slope) * self.first.h, read_slope)
        if self.is_direct:
            state = jnp.zeros(size)
        elif self.manner.several:
            state = jax.vmap(mean_at)(self.rows.end)
        return Normal(state, jnp.zeros((size, size)), first_state.vague_root(seen))

    def _of_state(self, law: Normal) -> Normal:
        """Each integral starts anew, so the recursion need not carry it."""
        return jax.tree.map(lambda x: x[(slice(self.states),) * x.ndim], law)

    def _padded(self, array: Array) -> Array:
        return jnp.pad(array, (0, self.coordinates)) if self.share else array


def _square_with_a_slope(error: Array, unit: Array) -> Array:
    """`error²`, but for errors that are negligible beside a typical move.

    The square is level at zero, so a climb would stop there even where an error is called for.
    Every row has the same `unit`, or their slopes could add up to a false maximum near zero.
    """
    reach = jnp.finfo(error.dtype).eps ** 0.25 * unit
    size = jnp.where(error < 0, -error, error)
    return error**2 + size * reach * jnp.maximum(1 - size / reach, 0) ** 2

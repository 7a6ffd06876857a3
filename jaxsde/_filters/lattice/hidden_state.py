"""The one hidden state of a model, with any other states at their readings."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ..._compiler.entries import entries_reached
from ..._compiler.programs import jit
from ..._data.increments import Increments
from ..._model.domain import limits
from ..._model.sde import SDE, Scalar
from ..._model.structure import Structure
from ..._numerics.special import exp_remainder
from ..._schemes.scheme import squared

_SUBSTEPS = 4
_MOST_GROWTH = 5.0  # of the log of a displacement, within one substep


class Form(NamedTuple):
    """What the model's program proves, for every value of its parameters."""

    is_uniform: bool  # the hidden state is all that enters the coefficients
    is_affine: bool  # the drift is affine in the states, and time enters no coefficient
    sets_noise: bool  # it may enter the diffusion of a seen state
    may_settle: bool  # it may enter its own drift, and no seen state does


class HiddenState:
    """At given parameters. Each method takes one value of the state, and one row."""

    def __init__(self, model: SDE, params: PyTree, reading: tuple[int, ...]) -> None:
        assert model.hidden is not None
        self.model, self.params, self.shape = model, params, model.hidden.state_shape(reading)
        self.index = model.hidden.unseen or 0
        self.seen = np.delete(np.arange(np.prod(self.shape, dtype=int)), self.index)
        self.limits = tuple(float(x.ravel()[self.index]) for x in limits(model.domain, self.shape))

    def whole(self, state: Scalar, reading: Array) -> Float[Array, " d"]:
        seen = reading.ravel()[: len(self.seen)]
        return jnp.concatenate([seen[: self.index], state[None], seen[self.index :]])

    def coefficients(
        self, t: Scalar, y: Float[Array, " d"], x: Any
    ) -> tuple[Float[Array, " d"], Float[Array, "d d"]]:
        """`b` and `S = σσᵀ` of all the states."""
        drift, root = self.model.coefficients(t, y.reshape(self.shape), self.params, x)
        square = squared(root)
        return drift.ravel(), square if square.ndim == 2 else jnp.diag(square.ravel())

    def own(self, state: Scalar, row: Increments) -> tuple[Scalar, Scalar]:
        """The hidden state's drift and variance per unit of time."""
        drift, noise = self.coefficients(row.t, self.whole(state, row.y), row.covariates)
        return drift[self.index], noise[self.index, self.index]

    def step_variance(self, state: Scalar, row: Increments) -> Scalar:
        """Roughly, that of `moments`."""
        (_, noise), (slope, _) = jax.jvp(lambda at: self.own(at, row), (state,), (1 + 0 * state,))
        return noise * row.h / (1 + jnp.abs(2 * slope * row.h))

    def inside(self, state: Array, near: Array) -> Array:
        """Kept within the domain, by at least a small share of the room that `near` has."""
        low, high = self.limits
        state = jnp.maximum(state, low + 1e-6 * jnp.abs(near - low)) if low > -np.inf else state
        return jnp.minimum(state, high - 1e-6 * jnp.abs(high - near)) if high < np.inf else state

    def moments(self, state: Scalar, row: Increments, form: Form) -> tuple[Scalar, Scalar]:
        """The mean and variance of the change over the row's step. A linear model's are exact.

        `m′ = b + ½ b″ P` and `P′ = (2 b′ + ½ S″) P + S` are made linear over each substep.
        """
        substeps = 1 if form.is_affine else _SUBSTEPS
        h, one, pace = row.h / substeps, jnp.ones_like(state), jnp.zeros_like(row.y)
        if len(self.seen) and not form.is_uniform:
            drift, _ = self.coefficients(row.t, self.whole(state, row.y), row.covariates)
            pace = drift[self.seen].reshape(pace.shape)

        def substep(law: tuple[Any, Any], elapsed: Scalar) -> tuple[Any, None]:
            change, variance = law
            now = row._replace(t=row.t + elapsed, y=row.y + pace * elapsed)

            def with_slopes(at: Scalar) -> Any:
                return jax.jvp(lambda at: self.own(at, now), (at,), (one,))

            ((drift, noise), slopes), (_, bends) = jax.jvp(
                with_slopes, (self.inside(state + change, state),), (one,)
            )
            pull = jnp.minimum(slopes[0] * h, _MOST_GROWTH)
            growth = jnp.minimum(2 * pull + bends[1] / 2 * h, 2 * _MOST_GROWTH)
            lasting = exp_remainder(growth, 1)
            move = drift * h * exp_remainder(pull, 1)
            later = jnp.maximum(noise + slopes[1] * move * mean_progress(growth), noise / 10)
            after = variance * jnp.exp(growth) + later * h * lasting
            move += bends[0] * (variance + after) / 4 * h * exp_remainder(pull, 1)
            return (change + move, after), None

        if substeps == 1:
            return substep((0.0, 0.0), h / 2)[0]
        middles = h * (np.arange(_SUBSTEPS, dtype=state.dtype) + 0.5)
        return jax.lax.scan(substep, (0 * state, 0 * state), middles)[0]


def mean_progress(rate: Array) -> Array:
    """Of `exp(rate · s)` from `s = 0` to 1, how far it has gone on average: ½ if it is slow."""
    rate = -jnp.abs(rate)
    return exp_remainder(rate, 2) / exp_remainder(rate, 1)


@partial(jit, run=False)
def form_of(model: SDE, params: PyTree, reading: tuple[int, ...], x: Any) -> Form:
    """Only the arguments' shapes are read."""
    state = HiddenState(model, params, reading)
    is_own = np.arange(len(state.seen) + 1).reshape(state.shape) == state.index

    def reached(time: bool, states: Any) -> list[Any]:
        inputs = jnp.zeros(()), jnp.ones(state.shape), x
        marked = time, states, jax.tree.map(lambda _: time, x)
        found = entries_reached(lambda t, y, x: model.coefficients(t, y, params, x), inputs, marked)
        return [mask.reshape(is_own.size, -1).any(1) for mask in found]

    own, others = reached(False, is_own), reached(False, ~is_own)
    structure = Structure.of(model, params, jnp.zeros(state.shape), x)
    return Form(
        is_affine=structure.is_affine and not structure.has_time,
        is_uniform=not np.any(reached(True, ~is_own)),
        sets_noise=bool(own[1][state.seen].any()),
        may_settle=bool(own[0][state.index] and not others[0][state.index]),
    )

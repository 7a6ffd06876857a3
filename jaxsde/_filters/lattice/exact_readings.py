"""One state is hidden, and the others are seen exactly.

The hidden state moves first. Given it at both ends of the step, the seen increment is normal: the
part of its noise that the two share is known, and its coefficients are averaged along the way.
"""

from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from ..._data.increments import Increments
from ..._data.path import Path
from ..._model.sde import SDE, Scalar
from ..._numerics.special import exp_remainder
from ..interface import FilterOptions
from .filter import Update, Weights, scaled_terms
from .fixed_nodes import FixedNodes
from .hidden_state import HiddenState, mean_progress
from .mixture import Jumps, Mixture
from .pairs import AllPairs, Band
from .rows import conditioned_on, lattice_rows, since_reset

_SPACING = 1.15  # standard deviations; sums over the nodes then err by 1e-6 of themselves
_HALF_BAND = 8  # nodes
_MOST_OUTSIDE, _MOST_AT_LAST_COUNT = 1e-6, 1e-4  # shares of a row's density
_BLOCK = 16  # rows, whose squares tell a variance to about a third


class Local(NamedTuple):
    """The seen states' coefficients over a step, at one value of the hidden state."""

    drift: Float[Array, " k"]
    noise: Float[Array, "k k"]  # what is left of `S` once both ends of the hidden state are known
    loading: Float[Array, " k"]  # on the hidden state's surprise
    slope: Float[Array, " k"]  # of the drift, in the hidden state
    end_weight: Scalar  # of that surprise, in the hidden state's mean over the step
    progress: Scalar  # the same for its expected change


class Transition(NamedTuple):
    parts: Mixture
    jumps: Jumps | None
    mean: Float[Array, "k m"]  # of the increment, from each node
    cov: Float[Array, "k k m"]


class ExactReadings(FixedNodes):
    @classmethod
    def lattice_rows(cls, model: SDE, path: Path, options: FilterOptions) -> Increments:
        """A track's first reading has no term; nor has the next, if nothing is assumed."""
        assert model.hidden is not None
        rows = lattice_rows(path, bridged=True)
        rows = rows._replace(valid=rows.valid & ~rows.end.reset)
        if (model.hidden.initial or cls.default_initial(options)) != "first":
            return rows
        return conditioned_on(~since_reset(rows.valid, rows), rows)

    @staticmethod
    def default_initial(options: FilterOptions) -> str:
        return "stationary" if options.lattice.form.may_settle else "first"

    @property
    def initial(self) -> str:
        return super().initial or self.default_initial(self.options)

    @property
    def block_length(self) -> int:
        return _BLOCK if self.plan.form.sets_noise else 1

    def log_weight(self, value: Scalar, row: Increments) -> Scalar:
        state = self.state
        if self.plan.form.sets_noise:
            _, noise = state.coefficients(row.t, state.whole(value, row.y), row.covariates)
            misses, variances = row.dy.ravel(), noise.diagonal()[state.seen] * row.h
        else:
            found = _local(state, value, row)
            misses = row.dy.ravel() - found.drift * row.h
            shared = (found.loading**2 * state.own(value, row)[1]) * row.h
            variances = stop_gradient(4 * found.noise.diagonal() * row.h + shared)
        return -(misses**2 / variances + jnp.log(variances)).sum() / 2

    def gain(self, value: Scalar) -> Scalar:
        row = self.usual
        found, variance = _local(self.state, value, row), self.state.step_variance(value, row)
        effects = found.loading + found.slope * row.h * found.end_weight
        return 1 + variance * (effects**2 / (found.noise.diagonal() * row.h)).sum()

    def wanted_spacing(self, narrowest: Scalar) -> Scalar:
        return _SPACING * narrowest / self._sharpness

    @property
    def _sharpness(self) -> float:
        """More nodes are in part closer, and in part go farther."""
        return max(self.plan.fineness, 1) ** 0.5

    def log_first(self, row: Increments) -> Weights:
        if self.initial != "first":
            return super().log_first(row)
        # A flat law would leave a volatility's likelihood to depend on where the nodes end.
        along, (_, rough) = self.grid.coordinate, self.still.rough
        block = jnp.minimum((row.end.number + 1) // self.block_length, len(rough.state) - 1)
        width = 3 * rough.sd[block] * along.slope(rough.state[block])
        return jax.nn.log_softmax(
            self._log_normal(self.grid.u, along.of(rough.state[block]), width**2)
        )

    @cached_property
    def band(self) -> Band:
        return Band(self.plan.nodes, round(_HALF_BAND * self._sharpness))

    @cached_property
    def shared(self) -> Transition | None:
        """That of every usual step, if they are alike."""
        return self._banded(self.usual) if self.plan.form.is_uniform else None

    def prepare(self) -> None:
        _ = self.grid, self.shared

    def transition(self, pairs: AllPairs, row: Increments, few: bool = False) -> Transition:
        states, starts, ends = self.grid.states, pairs.starts, pairs.ends
        log_moves, variances = self.log_moves(pairs, row)
        local = jax.vmap(lambda value: _local(self.state, value, row), out_axes=-1)(states)
        chances = jnp.exp(log_moves)

        def expected(x: Array) -> Array:
            return (_like(chances, x) * x).sum(-2, keepdims=True)

        def averaged(x: Array) -> Array:
            """Over the step, given both of its ends."""
            ahead = expected(jnp.broadcast_to(ends(x), x.shape[:-1] + chances.shape))
            weight, progress = (_like(starts(w), ahead) for w in local[-2:])
            return starts(x) + weight * (ends(x) - ahead) + progress * (ahead - starts(x))

        surprise = ends(states) - starts(states)
        surprise -= expected(surprise)
        shared = (starts(local.loading) + ends(local.loading)) / 2 * surprise[None]
        mean = row.h * averaged(local.drift) + shared - expected(shared)
        # A step that is too short to reach the next node keeps all its noise in the reading.
        lost = jnp.maximum(1 - expected(surprise**2)[0] / variances, 0)
        unresolved = (
            _outer(local.loading) * (variances * 1.02 * lost**2 / (lost + 0.02))[None, None]
        )
        cov = row.h * averaged(local.noise) + starts(unresolved)
        jumps = Jumps.of(self.params, row.h, few) if self.model.has_jumps else None
        more = (0, 0) if jumps is None else jumps.moments
        centre = expected(mean)
        spread = expected(cov + _outer(mean - centre))
        parts = Mixture.of(log_moves, mean, cov, jumps)
        return Transition(parts, jumps, centre[:, 0] + more[0], spread[:, :, 0] + more[1])

    def _banded(self, row: Increments) -> Transition:
        found = self.transition(self.band, row, few=True)
        return found._replace(parts=jax.tree.map(self.band.by_end, found.parts))

    def log_matrix(self, row: Increments) -> Float[Array, "m m"]:
        logs = jax.nn.logsumexp(self.transition(AllPairs(), row).parts.log_terms(row.dy), 0)
        return jnp.where(row.end.reset, self.log_first(row)[:, None], logs)

    def advance(self, weights: Weights, row: Increments) -> Update:
        quick, holds = self._within_band(weights, row)
        return self.unless(holds, row, quick, lambda: self._fully(weights, row))

    def _within_band(self, weights: Weights, row: Increments) -> tuple[Update, Bool[Array, ""]]:
        found = self._banded(row) if self.shared is None else self.shared
        top = stop_gradient(found.parts.log_weights.max())
        densities = jnp.exp(found.parts.log_terms(row.dy) - top)
        starts = self.band.at_starts(weights)
        moves = [x * sum(densities[:, k]) for k, x in enumerate(starts)]
        new = sum(moves[1:], moves[0])
        total, outside = stop_gradient((new.sum(), (moves[0] + moves[-1]).sum()))
        holds = (outside < _MOST_OUTSIDE * total) & (total > jnp.finfo(total.dtype).tiny ** 0.25)
        if found.jumps is not None:
            last = sum(x * densities[-1, k] for k, x in enumerate(starts))
            holds &= stop_gradient(jnp.sum(last)) < _MOST_AT_LAST_COUNT * total
        holds &= ~row.end.reset & (self.shared is None or self.is_usual(row))
        stacked = jnp.stack(starts)
        described = self._described(found, weights, stacked, stacked[None] * densities, row)
        return Update(new, top, *described), holds

    def _fully(self, weights: Weights, row: Increments) -> Update:
        found = self.transition(AllPairs(), row)
        terms, top = scaled_terms(found.parts.log_terms(row.dy), weights)
        new = jnp.where(row.end.reset, jnp.exp(self.log_first(row)), terms.sum((0, 2)))
        described = self._described(found, weights, weights[None], terms, row)
        return Update(new, jnp.where(row.end.reset, 0, top), *described)

    def _described(
        self, found: Transition, weights: Weights, starts: Array, terms: Array, row: Increments
    ) -> tuple[Array, ...]:
        mean = found.mean @ weights
        cov = (found.cov + _outer(found.mean - mean[:, None])) @ weights
        score, jump = jnp.full_like(mean, jnp.nan), jnp.zeros(2, mean.dtype)
        if not self.options.optimising:
            score = found.parts.normal_scores(starts, row.dy)
            jump = jump if found.jumps is None else found.jumps.likely(found.parts, terms, row.dy)
        return mean, cov, score, jump


def _local(state: HiddenState, value: Scalar, row: Increments) -> Local:
    """The hidden state is taken as an Ornstein-Uhlenbeck bridge, which gives the weights."""
    t, h, y, own, seen = (
        row.t + row.h / 2,
        row.h,
        state.whole(value, row.y),
        state.index,
        state.seen,
    )

    def of_state(y: Array) -> tuple[Array, tuple[Array, Array]]:
        found = state.coefficients(t, y, row.covariates)
        return found[0], found

    slopes, (drift, noise) = jax.jacfwd(of_state, has_aux=True)(y)
    rate = jnp.maximum(-slopes[own, own], 0)
    x = rate * h
    end_weight = exp_remainder(-x, 1) / (1 + jnp.exp(-x))
    far = jnp.maximum(x, 0.1)
    bridge = jnp.where(x < 0.1, 1 / 12 - x**2 / 120, (1 - 2 * jnp.tanh(far / 2) / far) / far**2)
    beta = noise[seen, own] / noise[own, own]
    # The path between the two ends is unknown, and moves the seen states by its integral.
    wander = h**2 * bridge * _outer(slopes[seen, own] + rate * beta)
    left = noise[seen][:, seen] + (wander - _outer(beta)) * noise[own, own]
    growth = jnp.minimum(slopes.diagonal()[seen] * h, 5)
    scale = jnp.sqrt(exp_remainder(2 * growth, 1))
    return Local(
        drift[seen] * exp_remainder(growth, 1),
        left * _outer(scale),
        beta * (1 + x * end_weight) * scale,
        slopes[seen, own],
        end_weight,
        mean_progress(x),
    )


def _outer(x: Array) -> Array:
    return x[:, None] * x[None]


def _like(x: Array, other: Array) -> Array:
    """With as many axes as `other`."""
    return x[(None,) * (other.ndim - x.ndim)]

"""A lattice whose nodes are the same at every reading."""

import abc
from functools import cached_property
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._data.increments import Increments
from ..._model.sde import Scalar
from ..._numerics.special import LOG_2PI
from ..kalman.first_state import given_law
from .coordinates import Coordinate, Span
from .filter import LatticeFilter, Weights
from .pairs import AllPairs
from .placement import (
    Likeliest,
    Range,
    likeliest,
    log_stationary,
    range_of_readings,
    stationary_range,
)

_MOST_STRETCH = 3.0  # of the range, to reach the spacing that is wanted


class Nodes(NamedTuple):
    coordinate: Coordinate
    u: Weights
    states: Weights
    spacing: Scalar  # in `u`
    narrowest: Scalar  # the standard deviation of `u` after a usual step
    is_floored: Array  # the lowest node is next to the edge of the state's domain


class FixedNodes(LatticeFilter):
    """They cover the stationary law if the state starts from it, and otherwise the readings."""

    @property
    def initial(self) -> str:
        """ "stationary", "first", or "given" for a function."""
        assert self.model.hidden is not None
        initial = self.model.hidden.initial
        return "given" if callable(initial) else initial

    @property
    def block_length(self) -> int:
        """The rows that it takes to place the state roughly."""
        return 1

    @abc.abstractmethod
    def log_weight(self, value: Scalar, row: Increments) -> Scalar:
        """Roughly, the log density of the row's reading if the hidden state has this value."""

    def gain(self, value: Scalar) -> Scalar:
        """By how much a usual reading divides the variance of the step that led to it."""
        return jnp.ones_like(value)

    def wanted_spacing(self, narrowest: Scalar) -> Scalar:
        """The nodes are as close as their range allows, but no closer than this."""
        return 0 * narrowest

    def likeliest(self, length: int) -> tuple[Span, Likeliest]:
        span = Span(self.state, self.usual)
        return span, likeliest(self.log_weight, self.rows, span, length)

    @cached_property
    def rough(self) -> tuple[Span, Likeliest]:
        return self.likeliest(self.block_length)

    @cached_property
    def still(self) -> Self:
        return self.copy(still=True)

    @cached_property
    def grid(self) -> Nodes:
        """It follows the parameters, but has no derivative: a fine lattice can be anywhere."""
        return self.still._grid()

    def _grid(self) -> Nodes:
        (along, low, high), count = self._range(), self.plan.nodes
        low = jnp.where(along.has_edge, jnp.maximum(low, along.floor), low)
        variance = self.state.step_variance(along.centre, self.usual)
        narrowest = jnp.sqrt(variance / self.gain(along.centre)) * along.slope(along.centre)
        least = (high - low) / count
        spacing = jnp.clip(self.wanted_spacing(narrowest), least, _MOST_STRETCH * least)
        first = (low + high - count * spacing) / 2
        # Within a node of the edge, the nodes start from it, so that reflection keeps them even.
        is_floored = along.has_edge & (first < along.floor + spacing / 2)
        first = jnp.where(is_floored, along.floor, first)
        u = first + spacing * (np.arange(count, dtype=spacing.dtype) + 0.5)
        return Nodes(along, u, along.state(u), spacing, narrowest, is_floored)

    def _range(self) -> Range:
        reach = self.plan.reach
        if self.initial == "stationary":
            others = None if self.plan.form.is_uniform else self.rows
            return stationary_range(self.state, self.usual, others, reach)
        along, low, high = range_of_readings(self.state, self.usual, *self.rough, reach)
        if self.initial == "given":
            mean, variance = self._given(along)
            margin = jnp.minimum(reach * jnp.sqrt(variance), high - low)
            low, high = jnp.minimum(low, mean - margin), jnp.maximum(high, mean + margin)
        return Range(along, low, high)

    def _given(self, along: Coordinate) -> tuple[Scalar, Scalar]:
        assert self.model.hidden is not None
        assert callable(self.model.hidden.initial)
        law = given_law(self.model.hidden.initial, self.params, 1)
        return along.normal(law.mean[0], law.cov[0, 0])

    def nodes(self, row: Increments) -> Weights:
        return self.grid.states

    def spacing(self) -> Scalar:
        return self.grid.spacing / self.grid.narrowest

    def at_edge(self, weights: Weights) -> Scalar:
        return jnp.where(self.grid.is_floored, 0, weights[0]) + weights[-1]

    def log_first(self, row: Increments) -> Weights:
        """The log weights at the start of a track, before its reading."""
        along, u, states, spacing, *_ = self.grid
        if self.initial == "stationary":
            now = row._replace(t=row.end.t)
            return jax.nn.log_softmax(log_stationary(self.state, now, along, u))
        if self.initial == "first":
            return jax.nn.log_softmax(-jnp.log(along.slope(states)))
        mean, variance = self._given(along)
        # A vague law is not all on the lattice, and a sharp one must not fall between two nodes.
        variance = jnp.maximum(variance, (0.6 * spacing) ** 2)
        logs = self._log_normal(u, mean, variance) - (jnp.log(variance) + LOG_2PI) / 2
        return jnp.where(variance < spacing**2, jax.nn.log_softmax(logs), logs + jnp.log(spacing))

    def log_moves(self, pairs: AllPairs, row: Increments) -> tuple[Array, Weights]:
        """The log chance of each move; and the variance that the step has from each node."""
        along, u, states, *_ = self.grid
        changes, variances = self.step_moments(states, row)
        law = along.normal(self.state.inside(states + changes, states), variances)
        logs = self._log_normal(pairs.ends(u), *map(pairs.starts, law))
        return jax.nn.log_softmax(pairs.only_real(logs), axis=0), variances

    def _log_normal(self, u: Array, mean: Array, variance: Array) -> Array:
        """Up to a constant, and folded back at the edge."""
        along = self.grid.coordinate
        mirrored = jax.nn.softplus(-2 * (u - along.floor) * (mean - along.floor) / variance)
        return jnp.where(along.has_edge, mirrored, 0) - (u - mean) ** 2 / variance / 2

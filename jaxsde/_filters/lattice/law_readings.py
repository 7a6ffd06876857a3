"""The only state is hidden, and each reading has a law given it: a count, say."""

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from ..._data.increments import Increments
from ..._data.path import Path
from ..._model.reading_law import ReadingLaw
from ..._model.sde import SDE, Scalar
from ..._schemes.predictive import score_of_tails
from ..interface import FilterOptions
from .filter import Update, Weights, log_of, scaled_terms
from .fixed_nodes import FixedNodes
from .pairs import AllPairs
from .rows import conditioned_on, lattice_rows, since_reset


class LawReadings(FixedNodes):
    @classmethod
    def lattice_rows(cls, model: SDE, path: Path, options: FilterOptions) -> Increments:
        """A flat start uses up the readings until they have bounded the state on both sides."""
        assert model.hidden is not None
        rows = lattice_rows(path, bridged=False)
        if model.hidden.initial != "first":
            return rows
        law, (params,) = law_of(model), options.example

        def sides(row: Increments) -> Bool[Array, " 2"]:
            at = row.end.t, jnp.ones_like(row.h), params, row.end.covariates
            found = law.bounds_the_state(row.end.value, at).reshape(2, -1)
            return (found if row.end.seen is None else found & row.end.seen[None]).any(1)

        below, above = (since_reset(x & rows.valid, rows) for x in jax.vmap(sides)(rows).T)
        return conditioned_on(~(below & above), rows)

    def log_weight(self, value: Scalar, row: Increments) -> Scalar:
        return self._log_densities(value, row).sum()

    def _log_densities(self, value: Scalar, row: Increments) -> Array:
        at = row.end.t, value, self.params, row.end.covariates
        logs, seen = law_of(self.model).log_density(row.end.value, at).ravel(), row.end.seen
        if seen is None:
            return logs
        return jnp.where(seen if len(seen) == len(logs) else seen.all(), logs, 0)

    @cached_property
    def shared(self) -> Float[Array, "m m"] | None:
        """The chances of every usual step, if they are alike."""
        return self._chances(self.usual) if self.plan.form.is_uniform else None

    def prepare(self) -> None:
        _ = self.grid, self.shared

    def _chances(self, row: Increments) -> Float[Array, "m m"]:
        return jnp.exp(self.log_moves(AllPairs(), row)[0])

    def _log_readings(self, row: Increments) -> Float[Array, "m k"]:
        return jax.vmap(lambda value: self._log_densities(value, row))(self.grid.states)

    def log_matrix(self, row: Increments) -> Float[Array, "m m"]:
        """Without the reading, which is the same for every start."""
        log_moves = self.log_moves(AllPairs(), row)[0]
        return jnp.where(row.end.reset, self.log_first(row)[:, None], log_moves)

    def advance(self, weights: Weights, row: Increments) -> Update:
        def fully() -> Weights:
            moved = self._chances(row) @ weights
            return jnp.where(row.end.reset, jnp.exp(self.log_first(row)), moved)

        if self.shared is None:
            return self._given_reading(fully(), row)
        holds = self.is_usual(row) & ~row.end.reset
        return self._given_reading(self.unless(holds, row, self.shared @ weights, fully), row)

    def _given_reading(self, predicted: Weights, row: Increments) -> Update:
        law, states, logs = law_of(self.model), self.grid.states, self._log_readings(row)
        new, top = scaled_terms(logs.sum(1), predicted)

        def at_nodes(figure: Any, params: Any, states: Array) -> Float[Array, "m k"]:
            found = jax.vmap(lambda v: figure(row.end.t, v, params, row.end.covariates))(states)
            return found.reshape(len(states), -1)

        means, sds = (at_nodes(figure, self.params, states) for figure in (law.mean, law.sd))
        chances = predicted / predicted.sum()
        mean = chances @ means
        misses = means - mean[None]
        cov = (misses * chances[:, None]).T @ misses + jnp.diag(chances @ sds**2)
        score = (row.end.value - mean) / jnp.sqrt(cov.diagonal())
        if not self.options.optimising:
            # The same shares at every call, so that residuals can be repeated.
            key = jax.random.fold_in(jax.random.key(0, impl="threefry2x32"), row.end.number)
            shares, value = (
                jax.random.uniform(key, mean.shape, mean.dtype),
                stop_gradient(row.end.value),
            )
            below = at_nodes(
                lambda *at: law.chance_below(value, shares, at),
                self.still.params,
                states,
            )
            earlier = jnp.pad(logs[:, :-1].cumsum(1), ((0, 0), (1, 0)))
            given = jax.nn.softmax(log_of(predicted)[:, None] + earlier, axis=0)
            below = stop_gradient((given * below).sum(0))
            exact = score_of_tails(below, jnp.maximum(1 - below, jnp.finfo(below.dtype).eps))
            score = jnp.where(jnp.isnan(below), score, exact)
        return Update(new, top, mean - row.y.ravel(), cov, score, jnp.zeros(2, mean.dtype))


def law_of(model: SDE) -> ReadingLaw:
    assert model.hidden is not None
    assert model.hidden.observation.law is not None
    return model.hidden.observation.law

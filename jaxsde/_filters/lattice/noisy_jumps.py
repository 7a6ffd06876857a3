"""A state that jumps, seen with normal error.

The nodes are values of the error, so they follow the readings however far the state wanders.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from ..._data.increments import Increments, masked_mean
from ..._data.path import Path
from ..._model.sde import SDE, Scalar
from ..._numerics.special import LOG_2PI
from ..interface import FilterOptions
from .filter import LatticeFilter, Update, Weights, scaled_terms
from .mixture import Jumps, Mixture
from .rows import lattice_rows

_MOST_AT_LAST_COUNT = 1e-4  # the share of a row's density


class NoisyJumps(LatticeFilter):
    usual_nodes: ClassVar[int] = 24
    most_nodes: ClassVar[int] = 192

    @classmethod
    def lattice_rows(cls, model: SDE, path: Path, options: FilterOptions) -> Increments:
        rows = lattice_rows(path, bridged=True)
        return rows._replace(valid=rows.valid & ~rows.end.reset)

    def prepare(self) -> None:
        """The rows share nothing that has to be traced."""

    @property
    def z(self) -> Any:
        """The nodes, in standard deviations of the error."""
        reach = self.plan.reach
        return np.linspace(-reach, reach, self.plan.nodes, dtype=self.rows.h.dtype)

    @property
    def dz(self) -> float:
        return 2 * self.plan.reach / (self.plan.nodes - 1)

    def _error(self, t: Scalar, y: Scalar, x: dict[str, Array]) -> Scalar:
        assert self.model.hidden is not None
        return self.model.hidden.observation.root(t, y, self.params, x, y).reshape(())

    def _errors(self, row: Increments) -> tuple[Scalar, Scalar]:
        """At the readings before and after the step."""
        now = self._error(row.end.t, row.end.value[0], row.end.covariates)
        return self._error(row.t, row.y, row.covariates), now

    def nodes(self, row: Increments) -> Weights:
        return row.end.value[0] - self._errors(row)[1] * self.z

    def before(self, weights: Weights, row: Increments) -> Scalar:
        return row.y - self._errors(row)[0] * (weights * self.z).sum()

    def spacing(self) -> Scalar:
        def ratio(row: Increments) -> Scalar:
            noise = self.state.own(self.state.inside(row.y, row.y), row)[1]
            return jnp.abs(self._errors(row)[1]) * self.dz / jnp.sqrt(noise * row.h)

        return 1 / masked_mean(1 / jax.vmap(ratio)(self.rows), self.rows.valid)

    def log_first(self, row: Increments) -> Weights:
        """The density of the reading at each node, times the nodes' spacing."""
        end, usual = row.end, self._errors(row)[1]
        states = self.state.inside(self.nodes(row), end.value[0])
        own = jax.vmap(lambda y: self._error(end.t, y, end.covariates))(states)
        ratio = jnp.where(own == 0, 1, jnp.abs(usual / jnp.where(own == 0, 1, own)))
        return jnp.log(ratio * self.dz) - ((self.z * ratio) ** 2 + LOG_2PI) / 2

    def _laws(self, row: Increments) -> tuple[Weights, Weights]:
        """From each node, the mean of the state less the last reading, and its variance."""
        offsets = -self._errors(row)[0] * self.z
        states = self.state.inside(row.y + offsets, row.y)
        changes, variances = self.step_moments(states, row)
        return offsets + changes, variances

    def _parts(self, row: Increments, laws: tuple[Weights, Weights], jumps: Jumps) -> Mixture:
        mean = laws[0][None] + (self._errors(row)[1] * self.z)[:, None]
        return Mixture.of(
            self.log_first(row)[:, None], mean[None], laws[1][None, None, None], jumps
        )

    def log_matrix(self, row: Increments) -> Float[Array, "m m"]:
        parts = self._parts(row, self._laws(row), Jumps.of(self.params, row.h, False))
        logs = jax.nn.logsumexp(parts.log_terms(row.dy), 0)
        return jnp.where(row.end.reset, self.log_first(row)[:, None], logs)

    def advance(self, weights: Weights, row: Increments) -> Update:
        laws = self._laws(row)

        def with_counts(few: bool) -> tuple[Update, Scalar]:
            jumps = Jumps.of(self.params, row.h, few)
            parts = self._parts(row, laws, jumps)
            terms, top = scaled_terms(parts.log_terms(row.dy), weights)
            new = jnp.where(row.end.reset, jnp.exp(self.log_first(row)), terms.sum((0, 2)))
            # The error is normal, so the reading's law needs no nodes at its own end.
            variances, more = laws[1] + self._errors(row)[1] ** 2, jumps.moments
            mean = laws[0] @ weights
            cov = (variances + (laws[0] - mean) ** 2) @ weights + more[1]
            own = Mixture.of(
                0 * weights[None], laws[0][None, None], variances[None, None, None], jumps
            )
            score, jump = (
                own.normal_scores(weights[None], row.dy),
                jumps.likely(parts, terms, row.dy),
            )
            found = Update(new, top, (mean + more[0])[None], cov[None, None], score, jump)
            return found, stop_gradient(terms[-1].sum() / terms.sum())

        quick, last = with_counts(True)
        holds = row.end.reset | (last < _MOST_AT_LAST_COUNT)
        return self.unless(holds, row, quick, lambda: with_counts(False)[0])

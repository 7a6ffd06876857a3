"""Each series' likelihood, averaged over its own values."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from ..._compiler.hosted import stop_gradient
from ..._compiler.summed import Summed
from ..._compiler.trees import with_fields
from ..._data.increments import Increments
from ..._filters.kalman.first_state import stationary_law
from ..._filters.readings import typical_move
from ..._filters.stepper import Stepper
from ..._model.random import Random
from ..._model.sde import SDE, Scalar
from ..._numerics.matrices import inverse_root, product
from ..._numerics.special import LOG_2PI
from ..._schemes.dynamics import Dynamics
from ..._schemes.scheme import squared
from ..._schemes.step import Step
from ..base import Likelihood, Traits
from .blocks import Block
from .first_reading import SeriesStepper
from .law import Baseline, first_value_terms, law_of
from .quadrature import Nodes, adapted_nodes, at_modes


class Marginal(Likelihood):
    """`log ∫ Π_i p(ΔY_ij | φ) N(φ; m_j, Ω) dφ` for each series `j`, where `p` is another density.

    It is what any likelihood means for a model `with_random` (Picchini and Ditlevsen, 2011).

    Attributes:
        firsts: The row at which each series begins.
        nodes: Of the quadrature, along each effect.
        is_quadratic: Whether a series' log-likelihood is proved to be so in the effects.
        shrinks: Whether the first reading is the state plus an error.
    """

    inner: Likelihood
    blocks: tuple[Block, ...]
    firsts: Int[Array, " series"]
    nodes: int = eqx.field(static=True)
    is_quadratic: bool = eqx.field(static=True)
    shrinks: bool = eqx.field(static=True)
    is_density: ClassVar[bool] = True

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        return self.inner.traits._replace(local=False)

    @property
    def gates(self) -> bool:
        return self.inner.gates

    def contribution(self, step: Step) -> Scalar:
        return self.inner.contribution(step)

    def tuning_constants(self) -> dict[str, Array]:
        return self.inner.tuning_constants()

    def counted_terms(self, rows: Increments) -> Bool[Array, " series"]:
        return self._first_rows(rows) < len(rows.h)

    def terms_of(self, stepper: Stepper, params: PyTree, rows: Increments) -> Float[Array, " n"]:
        terms = jax.nn.logsumexp(Population(self, stepper, params, rows).nodes().log_weights, 1)
        if (random := random_of(stepper.model)).first:
            terms += first_value_terms(random, params, self.baseline(random, rows))
        return terms

    def baseline(self, random: Random, rows: Increments) -> Baseline:
        first = self.first_steps(rows)
        covariates = {name: first.covariates[name] for name in random.covariates}
        return Baseline(first.y.reshape(len(first.h), -1), covariates, self.counted_terms(rows))

    def first_steps(self, rows: Increments) -> Increments:
        """Each series' first that has a term. A series with none borrows one."""
        places = self._first_rows(rows)
        places = jnp.where(places < len(rows.h), places, jnp.argmax(rows.valid))
        first = jax.tree.map(lambda column: jnp.asarray(column)[places], rows)
        return first._replace(series=places)

    def _first_rows(self, rows: Increments) -> Int[Array, " series"]:
        count = len(rows.h)
        later = jnp.where(rows.valid, jnp.arange(count, dtype=np.int32), count)
        found = jax.lax.cummin(later, reverse=True)[self.firsts]
        return jnp.where(found < jnp.append(self.firsts[1:], count), found, count)


def inner_of(likelihood: Likelihood) -> Likelihood:
    """That of one series."""
    return likelihood.inner if isinstance(likelihood, Marginal) else likelihood


def random_of(model: SDE) -> Random:
    assert model.random is not None
    return model.random


def plain_model(model: SDE) -> SDE:
    """That of one series."""
    entries = tuple(e for e in model.entries or () if e.name not in random_of(model).added)
    return with_fields(model, entries=entries, random=None)


class Population:
    """A model `with_random` at given parameters, on given rows."""

    def __init__(
        self, marginal: Marginal, stepper: Stepper, params: PyTree, rows: Increments
    ) -> None:
        self.marginal, self.stepper, self.params, self.rows = marginal, stepper, params, rows
        self.random, self.first = random_of(stepper.model), marginal.first_steps(rows)
        self.baseline = marginal.baseline(self.random, rows)
        self.unit = None if stepper.filter.is_local else typical_move(rows)
        error = self._first_error() if marginal.shrinks else None
        self.law = law_of(self.random, params, self.baseline, error)

    def nodes(self) -> Nodes:
        """Their weights hold the likelihood, and so follow each series' posterior."""
        blocks, size = self.marginal.blocks, len(self.law.loading)
        sums = [Summed.of(self._log_likelihood, size, self.pieces(block)) for block in blocks]

        def by_series(function: Any, sums: list[Summed], points: Array) -> Any:
            def added(block: Block, part: Summed) -> Any:
                return jax.tree.map(
                    lambda x: jnp.zeros((len(points), *x.shape[2:])).at[block.owners].add(x),
                    function(part, points[block.owners]),
                )

            return jax.tree.map(lambda *parts: sum(parts), *map(added, blocks, sums))

        def expand(points: Array) -> list[Array]:
            found = by_series(Summed.expansion, stop_gradient(sums), points[:, None])
            return [x[:, 0] for x in found]

        is_log = np.pad(
            [x.is_log for x in self.random.effects], (0, size - len(self.random.effects))
        )
        near = at_modes(expand, self.law, is_log, self.marginal.is_quadratic)
        points, log_weights = adapted_nodes(self.law, near, self.marginal.nodes)
        return Nodes(points, log_weights + by_series(Summed.__call__, sums, points))

    def pieces(self, block: Block) -> tuple[Increments, Array, Array]:
        """Their rows; which of those is the first step of a series; and the time of that."""
        assert self.first.series is not None
        is_first = block.used & (block.places == self.first.series[block.owners][..., None])
        return block.of(self.rows), is_first, self.first.t[block.owners]

    def of_series(self, point: Array, time: Array) -> tuple[Stepper, PyTree]:
        """The stepper and the parameters of one series, which starts at `time`."""
        size, variance = len(self.random.effects), self.law.variance
        start = None if variance is None else (time, point[size:], variance)
        model, options = plain_model(self.stepper.model), self.stepper.options
        return SeriesStepper(model, options, self.unit, start), self.random.own(self.params, point)

    def _log_likelihood(self, point: Array, piece: tuple[Increments, Array, Array]) -> Scalar:
        rows, is_first, time = piece
        stepper, params = self.of_series(point, time)
        total = jnp.where(rows.valid, self.marginal.inner.terms_of(stepper, params, rows), 0).sum()
        if self.random.initial != "stationary" or not stepper.filter.is_local:
            return total
        row = jax.tree.map(lambda column: column[jnp.argmax(is_first)], rows)
        dynamics = Dynamics(stepper.model, params, row.y, row.covariates)
        law = stationary_law(dynamics, row.t, row.covariates)
        whiten, log_det = inverse_root(law.cov)
        z = product(whiten, row.y.ravel() - law.mean)
        return total - jnp.where(is_first.any(), (z**2).sum() + log_det + z.size * LOG_2PI, 0) / 2

    def _first_error(self) -> Float[Array, "d d"]:
        """Its covariance at the common parameters, averaged over the series."""
        hidden = self.stepper.model.hidden
        assert hidden is not None

        def of_series(row: Increments) -> Array:
            root = hidden.observation.root(row.t, row.y, self.params, row.covariates, row.y)
            return squared(root) if root.ndim == 2 else jnp.diag(root.ravel() ** 2)

        return jax.vmap(of_series)(self.first).mean(0)

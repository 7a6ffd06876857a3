"""What the lattice filters share: the recursion, the first law and the smoother.

The belief is a weight on each node. A row multiplies it by a matrix, whose entries are the chance
of a move between two nodes times the density of the reading (Kitagawa, 1987). The logarithm of the
sum is the row's term. A usual row takes a quicker way, and any other the whole matrix.
"""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from ..._compiler.few_inputs import forward_if_few
from ..._compiler.hosted import offloaded, stop_gradient
from ..._data.increments import Increments, masked_mean
from ..._data.path import Path
from ..._model.sde import SDE, Scalar
from ..._schemes.predictive import Predictive
from ..._schemes.scheme import Law
from ..._schemes.step import Step
from ..interface import Filter, FilterOptions
from .hidden_state import Form, HiddenState

Weights = Float[Array, " m"]
T = TypeVar("T")

# Beyond these a lattice is plainly wrong, and no finer one is needed to tell.
_MOST_SPACING, _MOST_CROWDING, _MOST_AT_EDGE = 2.2, 0.5, 0.05


@jax.tree_util.register_static
@dataclass(frozen=True)
class Plan:
    """The lattice of a model on a path. All of it is known before any tracing."""

    kind: type["LatticeFilter"]
    form: Form
    nodes: int
    widening: float = 1.0  # of the range that the nodes cover
    is_checked: bool = False  # against a finer lattice, at the parameters in use

    @property
    def fineness(self) -> float:
        return self.nodes / self.kind.usual_nodes

    @property
    def reach(self) -> float:
        """How far the nodes go, in standard deviations."""
        return 5.5 * max(self.fineness, 1) ** 0.25 * self.widening


class Update(NamedTuple):
    """What one row does. The last four describe the reading's law, given those before it."""

    weights: Weights  # they sum to the reading's density, over `exp(log_scale)`
    log_scale: Scalar
    mean: Float[Array, " k"]
    cov: Float[Array, "k k"]
    score: Float[Array, " k"]
    jump: Float[Array, " 2"]  # its chance, and its mean size if there was one


class Record(NamedTuple):
    log_density: Scalar
    update: Update  # whose weights sum to 1
    before: Scalar  # the hidden state's mean at the start of the step
    at_edge: Scalar  # the weight on the outermost nodes
    crowding: Scalar  # the sum of the squared weights


class LatticePredictive(NamedTuple):
    log_density: Scalar
    normal_score: Float[Array, " *d"]  # for a count or a censored reading, it is randomised
    mean: Float[Array, " *d"]
    cov: Array


class LatticeStep(Step):
    """A reading, with its law given those before it. `y` holds the hidden state's filtered mean."""

    def __init__(self, lattice: "LatticeFilter", row: Increments, record: Record) -> None:
        shape, update = row.dy.shape, record.update
        law = Law(update.mean.reshape(shape), update.cov.reshape(2 * shape))
        y = lattice.state.whole(record.before, row.y).reshape(lattice.state.shape)
        super().__init__(lattice.model, lattice.params, row._replace(y=y), law)
        self.dimension, self.jump = row.dy.size, update.jump
        self._predictive = LatticePredictive(record.log_density, update.score.reshape(shape), *law)

    @property
    def known(self) -> Array:
        arrived, seen = self.valid & ~self._row.end.reset, self._row.end.seen
        return arrived if seen is None else arrived & seen.reshape(self.dy.shape)

    @property
    def predictive(self) -> Predictive:
        return self._predictive


class LatticeFilter(Filter):
    """A subclass says where the nodes are, and gives the matrix of a row.

    Attributes:
        usual_nodes: Their number, unless the model says otherwise.
        most_nodes: The most to which they are doubled.
    """

    usual_nodes: ClassVar[int] = 96
    most_nodes: ClassVar[int] = 768

    def __init__(
        self, model: SDE, params: PyTree, rows: Increments, options: FilterOptions
    ) -> None:
        super().__init__(model, params, rows := jax.tree.map(jnp.asarray, rows), options)
        self.plan: Plan = options.lattice
        self.state = HiddenState(model, params, rows.y.shape[1:])
        self.blank = jnp.full(self.plan.nodes, 1 / self.plan.nodes, rows.h.dtype)

    @classmethod
    def rows_of(cls, model: SDE, path: Path, options: FilterOptions) -> Increments:
        return _rows(model, path, options)

    @classmethod
    @abc.abstractmethod
    def lattice_rows(cls, model: SDE, path: Path, options: FilterOptions) -> Increments:
        """One for each reading, valid if the reading has a term."""

    def copy(self, still: bool = False) -> Self:
        """With nothing computed yet. If it is `still`, nothing that it computes has derivatives."""
        params, rows = (
            stop_gradient((self.params, self.rows)) if still else (self.params, self.rows)
        )
        return type(self)(self.model, params, rows, self.options)

    @cached_property
    def usual(self) -> Increments:
        """The first row in use, with the median step."""
        row = jax.tree.map(lambda column: column[self.rows.end.moves.argmax()], self.rows)
        return row._replace(t=row.end.t, h=row.end.usual)

    def step_moments(self, states: Weights, row: Increments) -> tuple[Weights, Weights]:
        """The mean and variance of the hidden state's change, from each of these values."""
        return jax.vmap(lambda state: self.state.moments(state, row, self.plan.form))(states)

    def is_usual(self, row: Increments) -> Bool[Array, ""]:
        """Whether the row's step is the median, but for the rounding of its times."""
        slack = max(1e-8, 8 * float(jnp.finfo(row.h.dtype).eps))
        return jnp.abs(row.h - row.end.usual) <= slack * row.end.usual

    @abc.abstractmethod
    def prepare(self) -> None:
        """Compute what all the rows share, before a loop over them begins."""

    @abc.abstractmethod
    def nodes(self, row: Increments) -> Weights:
        """The hidden state at each node, at the row's reading."""

    @abc.abstractmethod
    def log_matrix(self, row: Increments) -> Float[Array, "m m"]:
        """By the node at the end of the step, and that at its start. It is the definition."""

    @abc.abstractmethod
    def advance(self, weights: Weights, row: Increments) -> Update:
        """The weights times the row's matrix."""

    def unless(self, holds: Array, row: Increments, quick: T, fully: Callable[[], T]) -> T:
        """The quick result where it holds for the row."""
        return jax.lax.cond(_in_any_lane(row.end.moves & ~holds), fully, lambda: quick)

    @abc.abstractmethod
    def spacing(self) -> Scalar:
        """Of the nodes, in standard deviations of a usual step."""

    def at_edge(self, weights: Weights) -> Scalar:
        return weights[0] + weights[-1]

    def before(self, weights: Weights, row: Increments) -> Scalar:
        return (weights * self.nodes(row)).sum()

    def step(self, belief: Weights, item: tuple[Increments, PyTree]) -> tuple[Weights, Record]:
        # A gradient then keeps each row's weights, and not its matrix.
        return jax.checkpoint(self._step, prevent_cse=False)(belief, item[0])

    def _step(self, belief: Weights, row: Increments) -> tuple[Weights, Record]:
        found = self.advance(belief, row)
        total = jnp.where(row.end.moves, found.weights.sum(), 1)
        weights = jnp.where(row.end.moves, found.weights / total, belief)
        figures = self.before(belief, row), self.at_edge(weights), (weights**2).sum()
        log_density = jnp.log(total) + found.log_scale
        return weights, Record(log_density, found._replace(weights=weights), *figures)

    def scan(self, belief: Weights, items: Any) -> tuple[Weights, Record]:
        self.prepare()
        return super().scan(belief, items)

    def run(self) -> Record:
        """With NaN for the densities if the lattice is plainly wrong, and nothing else checks."""
        return forward_if_few(self.copy()._run)

    def _run(self) -> Record:
        self.prepare()
        records = super().run()
        if self.plan.is_checked or self.options.optimising:
            return records
        spoiled = jnp.where(self.is_plainly_wrong(records), jnp.nan, 0)
        update = records.update._replace(weights=records.update.weights + spoiled)
        return records._replace(log_density=records.log_density + spoiled, update=update)

    def weight_at_edge(self, records: Record) -> Scalar:
        return jnp.where(self.rows.valid, records.at_edge, 0).sum()

    def is_plainly_wrong(self, records: Record) -> Bool[Array, ""]:
        is_crowded = masked_mean(records.crowding, self.rows.valid) > _MOST_CROWDING
        leaves = self.weight_at_edge(records) > _MOST_AT_EDGE
        return is_crowded | leaves | (self.spacing() > _MOST_SPACING)

    def as_step(self, row: Increments, record: Record) -> Step:
        return LatticeStep(self, row, record)

    def beyond_reach(self) -> None:
        return None

    def innovations(self, record: Record) -> tuple[Array, Array]:
        """None has a normal law, so they say nothing of the information."""
        return jnp.zeros(1), jnp.ones(1)

    def smooth(self, records: Record) -> tuple[Float[Array, "n k"], Float[Array, "n k k"]]:
        def earlier(later: Weights, item: Any) -> tuple[Weights, Any]:
            states = self.nodes(item[0])
            mean = (later * states).sum()
            return later @ self._backward(*item), (mean, (later * (states - mean) ** 2).sum())

        last, items = self._going_back(records)
        _, (mean, variance) = jax.lax.scan(earlier, last, items, reverse=True)
        states, (spans, own) = self._whole(mean), self._between(variance[:, None])
        _, noises = jax.vmap(self.state.coefficients)(
            self.rows.end.t, states, self.rows.end.covariates
        )
        index = self.state.index
        return states, (noises * spans[:, None, None]).at[:, index, index].add(own[:, 0])

    def draw(self, records: Record, key: PRNGKeyArray) -> Float[Array, "n k"]:
        def earlier(node: Array, item: Any) -> tuple[Array, Scalar]:
            row, before, chance = item
            return picked(self._backward(row, before)[node], chance), self.nodes(row)[node]

        last, items = self._going_back(records)
        chances = jax.random.uniform(key, (len(self.rows.h) + 1,), last.dtype)
        start = picked(last, chances[0])
        return self._whole(jax.lax.scan(earlier, start, (*items, chances[1:]), reverse=True)[1])

    def law_at(self, records: Record, index: Array) -> tuple[Float[Array, "m *d"], Weights]:
        """All the states at each node, and their chances given the readings up to this row."""
        self.prepare()
        row = jax.tree.map(lambda column: column[index], self.rows)
        states = jax.vmap(self.state.whole, (0, None))(self.nodes(row), row.end.value)
        return states.reshape(-1, *self.state.shape), records.update.weights[index]

    def _going_back(self, records: Record) -> tuple[Weights, tuple[Increments, Array]]:
        self.prepare()
        weights = records.update.weights
        return weights[-1], (self.rows, jnp.concatenate([self.blank[None], weights[:-1]]))

    def _backward(self, row: Increments, before: Weights) -> Float[Array, "m m"]:
        """The law of the node at the start of the step, given that at its end."""

        def moved() -> Array:
            logs = self.log_matrix(row) + log_of(before)[None]
            return jax.nn.softmax(jnp.maximum(logs, jnp.finfo(logs.dtype).min), axis=1)

        return jax.lax.cond(row.end.moves, moved, lambda: jnp.eye(len(before), dtype=before.dtype))

    def _whole(self, hidden: Float[Array, " n"]) -> Float[Array, "n k"]:
        return self._between(jax.vmap(self.state.whole)(hidden, self.rows.end.value))[1]

    def _between(self, values: Float[Array, "n k"]) -> tuple[Float[Array, " n"], Array]:
        """At a row that was passed over, the values of a line between its neighbours.

        Also the time over which a Brownian bridge would have the variance that is left there.
        """
        end, count = self.rows.end, len(values)
        earlier = jax.lax.cummax(jnp.where(end.moves, end.number, -1))
        later = jax.lax.cummin(jnp.where(end.moves, end.number, count), reverse=True)
        left, right = jnp.maximum(earlier, 0), jnp.minimum(later, count - 1)
        starts = end.reset.cumsum()
        since = jnp.where((earlier >= 0) & (starts[left] == starts), end.t - end.t[left], jnp.inf)
        is_joined = (later < count) & (~end.reset[right] | jnp.isinf(since))
        until = jnp.where(is_joined, jnp.abs(end.t[right] - end.t), jnp.inf)
        span = jnp.where(end.moves, 0, 1 / (1 / since + 1 / until))
        share = jnp.where(end.moves, 0, span / until)[:, None]
        return span, values[left] + share * (values[right] - values[left])


@offloaded
def _rows(model: SDE, path: Path, options: FilterOptions) -> Increments:
    return options.lattice.kind.lattice_rows(model, path, options)


def picked(weights: Weights, chance: Scalar) -> Array:
    """The node at this quantile."""
    totals = weights.cumsum()
    return (totals < chance * totals[-1]).sum()


def log_of(weights: Array) -> Array:
    """With a derivative that is finite where a weight has underflowed."""
    is_some = weights > jnp.finfo(weights.dtype).tiny ** 0.9
    return jnp.where(is_some, jnp.log(jnp.where(is_some, weights, 1)), -jnp.inf)


def scaled_terms(logs: Array, weights: Weights) -> tuple[Array, Scalar]:
    """`weights · exp(logs)` over its largest entry, and the logarithm of that."""
    weights = jnp.broadcast_to(weights, logs.shape)
    top = stop_gradient((logs + log_of(weights)).max())
    limit = -0.9 * jnp.log(jnp.finfo(logs.dtype).tiny)
    return weights * jnp.exp(jnp.minimum(logs - top, limit)), top


@jax.custom_batching.custom_vmap
def _in_any_lane(condition: Bool[Array, ""]) -> Bool[Array, ""]:
    """One answer for a whole `vmap`, which would otherwise take both branches at every row."""
    return condition


@_in_any_lane.def_vmap
def _of_all_lanes(size: int, batched: Any, condition: Array) -> tuple[Array, bool]:
    return _in_any_lane(condition.any()), False

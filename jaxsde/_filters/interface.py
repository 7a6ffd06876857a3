"""What every filter has in common."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from .._compiler.devices import FILTER_STEP
from .._compiler.recursion import recursion
from .._data.increments import Increments
from .._data.path import Path
from .._model.sde import SDE
from .._schemes.lengths import Lengths
from .._schemes.step import Step

Belief = Any  # the law of the hidden state, in a filter's own terms
Record = Any  # what it keeps of one row


class FilterOptions(eqx.Module):
    """How a filter runs on a path.

    Attributes:
        lengths: Of the steps, if they are few and the scheme gains from knowing them.
        gates: Whether it keeps an outlier from spoiling the steps after it. This may be traced.
        example: Parameters at which it judges what the readings reveal, if it needs any.
        restarts: Whether it may have to start again after the first row.
        optimising: Whether an optimiser follows its slopes.
        lattice: The `Plan` of a lattice filter; None for any other.
    """

    lengths: Lengths | None = None
    gates: Any = False
    example: PyTree = None
    restarts: bool = eqx.field(static=True, default=False)
    optimising: bool = eqx.field(static=True, default=False)
    lattice: Any = None


class Filter(abc.ABC):
    """A model at given parameters, on given rows. It gives each reading its law.

    Attributes:
        is_local: Whether a reading's law needs its own row alone, so that rows may be reordered.
        inputs: Arrays with an entry for each row, which are found for all the rows at once.
        blank: Any belief. It only gives the recursion its shapes, since the first row resets it.
    """

    is_local: ClassVar[bool] = False
    inputs: PyTree = None
    blank: Belief = None
    differentiates_at_once = True

    def __init__(
        self, model: SDE, params: PyTree, rows: Increments, options: FilterOptions
    ) -> None:
        self.model, self.params, self.rows, self.options = model, params, rows, options

    @classmethod
    @abc.abstractmethod
    def rows_of(cls, model: SDE, path: Path, options: FilterOptions) -> Increments:
        """The path as this filter reads it. The last rows are those of the path's increments."""

    @classmethod
    def checked(
        cls, model: SDE, path: Path, params: PyTree, options: FilterOptions
    ) -> FilterOptions:
        """The options to run with. Raises if the model does not suit the readings."""
        return options

    @classmethod  # noqa: B027
    def check_start(cls, model: SDE, params: PyTree, path: Path) -> None:
        """Raise if known parameters give the first state no law."""

    @abc.abstractmethod
    def as_step(self, row: Increments, record: Record) -> Step:
        """The row as a likelihood sees it, with its `predictive` law."""

    @abc.abstractmethod
    def beyond_reach(self) -> Bool[Array, " n"] | None:
        """The steps whose law the scheme could not find from sound coefficients, if it can fail."""

    def init(self, row: Increments, inputs: PyTree) -> Belief:
        """The belief before the first reading of a track."""
        raise NotImplementedError

    def predict(self, belief: Belief, row: Increments, inputs: PyTree) -> Belief:
        """The belief carried across the row's step."""
        raise NotImplementedError

    def update(
        self, before: Belief, predicted: Belief, row: Increments, inputs: PyTree
    ) -> tuple[Belief, Record]:
        """The belief given the row's reading too."""
        raise NotImplementedError

    def innovations(self, record: Record) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        """Each coordinate's residual and its variance, given the coordinates before it."""
        raise NotImplementedError

    def smooth(self, records: Record) -> tuple[Float[Array, "n k"], Float[Array, "n k k"]]:
        """The mean and covariance of each state, given all the readings."""
        raise NotImplementedError

    def draw(self, records: Record, key: PRNGKeyArray) -> Float[Array, "n k"]:
        """One path of the state, given all the readings."""
        raise NotImplementedError

    def step(self, belief: Belief, item: tuple[Increments, PyTree]) -> tuple[Belief, Record]:
        """From one reading to the next. A track's first row starts from `init`."""
        row, inputs = item
        with jax.named_scope(FILTER_STEP):
            predicted = jax.tree.map(
                lambda first, later: jnp.where(row.end.reset, first, later),
                self.init(row, inputs),
                self.predict(belief, row, inputs),
            )
            return self.update(belief, predicted, row, inputs)

    def scan(self, belief: Belief, items: tuple[Increments, PyTree]) -> tuple[Belief, Record]:
        """`step` over some of the rows."""
        return jax.lax.scan(self.step, belief, items)

    def run(self) -> Record:
        """The record of every row."""
        items = self.rows, self.inputs
        return recursion(self.step, self.blank, items, self.differentiates_at_once)

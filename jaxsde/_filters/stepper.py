"""From a model and the rows of a path to its steps."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, PyTree

from .._compiler.checks import is_concrete
from .._compiler.trees import PrivateModule
from .._data.increments import Increments
from .._data.path import Path
from .._model.sde import SDE
from .._model.status import Status
from .._schemes.lengths import few_lengths
from .._schemes.step import Step
from .interface import Filter, FilterOptions
from .kalman.filter import KalmanFilter
from .observed import NoFilter


class Stepper(PrivateModule):
    """A model with its filter, and what is known of a path before it is traced."""

    model: SDE
    options: FilterOptions = eqx.field(default_factory=FilterOptions)

    @classmethod
    def on(
        cls,
        model: SDE,
        path: Path,
        params: PyTree = None,
        gates: Any = False,
        optimising: bool = False,
    ) -> "Stepper":
        """A hidden state needs some `params`, to judge what the readings reveal."""
        kind = cls(model).filter
        options = FilterOptions(few_lengths(path) if model.scheme == "moments" else None)
        if not kind.is_local:
            gates = bool(gates) if is_concrete(gates) else gates
            options = FilterOptions(
                options.lengths, gates, None, path.valid is not None, optimising
            )
        return cls(model, kind.checked(model, path, params, options))

    @property
    def filter(self) -> type[Filter]:
        return NoFilter if self.model.hidden is None else KalmanFilter

    @property
    def gates(self) -> Any:
        return self.options.gates

    def rows(self, path: Path) -> Increments:
        """What `map` takes: a row for each increment, after a filter's for its first reading."""
        return self.filter.rows_of(self.model, path, self.options)

    def at(self, params: PyTree, rows: Increments) -> Filter:
        return self.filter(self.model, params, rows, self.options)

    def map(self, function: Callable[[Step], Any], params: PyTree, rows: Increments) -> Any:
        """`function` of every step, stacked."""
        own = self.at(params, rows)
        return jax.vmap(lambda *each: function(own.as_step(*each)))(rows, own.run())

    def beyond_reach(self, params: PyTree, rows: Increments) -> Bool[Array, " n"] | None:
        return self.at(params, rows).beyond_reach()

    def check_reach(self, params: PyTree, path: Path) -> None:
        """Raise if the known start has no law, or a step is `beyond_reach`, naming the first."""
        self.filter.check_start(self.model, params, path)
        beyond = self.beyond_reach(params, self.rows(path))
        if beyond is not None and (rows := np.flatnonzero(beyond[-len(path.dt) :])).size:
            raise ValueError(
                f"The step of {path.dt[rows[0]]:g} from {path.origin.locate(rows[0])} is too long. "
                f"{Status.STEP_TOO_LONG.message}"
            )

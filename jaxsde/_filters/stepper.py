"""From a model and the rows of a path to its steps."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from .._data.increments import Increments
from .._data.path import Path
from .._model.sde import SDE
from .._model.status import Status
from .._model.structure import Structure
from .._schemes.lengths import Lengths, even_length, few_lengths
from .._schemes.scheme import Law
from .._schemes.step import SCHEMES, Step
from .kalman.checks import check_settles
from .kalman.filter import Filter


class Stepper(eqx.Module):
    """A model, with what is known of a path before it is traced."""

    model: SDE
    lengths: Lengths | None = None  # of the steps, if few, where a scheme gains from knowing them
    filter: Filter | None = None  # if the state is hidden

    @classmethod
    def on(
        cls,
        model: SDE,
        path: Path,
        params: PyTree = None,
        robust: bool = False,
        climbing: bool = False,
    ) -> "Stepper":
        """A filter needs some `params`, for the model's form, and gates outliers if `robust`."""
        hidden = None if model.hidden is None else Filter.on(model, path, params, robust, climbing)
        return cls(model, few_lengths(path) if model.scheme == "moments" else None, hidden)

    def rows(self, path: Path) -> Increments:
        """What `map` takes: a row for each increment, after a filter's for its first reading."""
        return Increments.of(path) if self.filter is None else self.filter.rows(self.model, path)

    def is_a_formula(self, params: Callable[[], PyTree], blocks: Increments) -> bool:
        """Whether the law of a step takes no loop. `params` is called only if it may."""
        if self.model.scheme != "moments":
            return True
        y, x = jax.tree.map(lambda column: column[0, 0], (blocks.y, blocks.covariates))
        return not y.ndim and Structure.of(self.model, params(), y, x).is_linear

    def map(self, function: Callable[[Step], Any], params: PyTree, rows: Increments) -> Any:
        """`function` of every step, stacked."""
        if self.filter is not None:
            return self.filter.map(function, self.model, params, rows, self.lengths)

        def of_row(row: Increments, law: Law | None) -> Any:
            row = row if (even := even_length(self.lengths)) is None else row._replace(h=even)
            return function(Step(self.model, params, row, law))

        laws = SCHEMES[self.model.scheme].laws(self.model, params, rows, self.lengths)
        return jax.vmap(of_row)(rows, laws)

    def beyond_reach(self, params: PyTree, rows: Increments) -> Bool[Array, " n"] | None:
        """The steps whose law the scheme could not find from sound coefficients, if it can fail."""
        if self.filter is not None:
            return self.filter.beyond_reach(self.model, params, rows, self.lengths)
        laws = SCHEMES[self.model.scheme].laws(self.model, params, rows, self.lengths)
        if laws is None:
            return None

        def of_row(row: Increments, law: Law) -> Array:
            drift, root = self.model.coefficients(row.t, row.y, params, row.covariates)
            sound = jnp.isfinite(drift.sum() + root.sum()) & (root != 0).any()
            return row.valid & sound & jnp.isnan(law.mean).any()

        return jax.vmap(of_row)(rows, laws)

    def check_reach(self, params: PyTree, path: Path) -> None:
        """Raise if the known start has no law, or a step is `beyond_reach`, naming the first."""
        check_settles(self.model, params, path)
        beyond = self.beyond_reach(params, self.rows(path))
        if beyond is not None and (rows := np.flatnonzero(beyond[-len(path.dt) :])).size:
            raise ValueError(
                f"The step of {path.dt[rows[0]]:g} from {path.origin.locate(rows[0])} is too long. "
                f"{Status.STEP_TOO_LONG.message}"
            )

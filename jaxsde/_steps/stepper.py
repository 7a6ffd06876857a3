"""From a model and the rows of a path to its steps."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from .._model.increments import Increments
from .._model.path import Path
from .._model.sde import SDE, Scalar
from .._model.status import Status
from .._numerics.checks import float_dtype, is_concrete
from .scheme import Law
from .step import SCHEMES, Step

# Steps that differ by less than this share differ by the rounding of their times.
_EVEN = 1e-9


class Stepper(eqx.Module):
    """A model, with what is known of a path before it is traced."""

    model: SDE
    even: Scalar | None = None  # the length of every step, where a scheme gains from knowing it

    @classmethod
    def on(cls, model: SDE, path: Path) -> "Stepper":
        if model.scheme != "moments" or not is_concrete(path.dt, path.valid):
            return cls(model)
        steps = np.asarray(path.dt, float)[... if path.valid is None else np.asarray(path.valid)]
        slack = max(_EVEN, 4 * np.finfo(float_dtype()).eps)
        if not (steps.size and np.ptp(steps) <= slack * steps.max()):
            return cls(model)
        return cls(model, np.asarray(steps.mean(), float_dtype()))  # type: ignore[arg-type]

    def map(self, function: Callable[[Step], Any], params: PyTree, rows: Increments) -> Any:
        """`function` of every step, stacked."""

        def of_row(row: Increments, law: Law | None) -> Any:
            row = row if self.even is None else row._replace(h=self.even)
            return function(Step(self.model, params, row, law))

        laws = SCHEMES[self.model.scheme].laws(self.model, params, rows, self.even)
        return jax.vmap(of_row)(rows, laws)

    def beyond_reach(self, params: PyTree, rows: Increments) -> Bool[Array, " n"] | None:
        """The steps whose law the scheme could not find from sound coefficients, if it can fail."""
        laws = SCHEMES[self.model.scheme].laws(self.model, params, rows, self.even)
        if laws is None:
            return None

        def of_row(row: Increments, law: Law) -> Array:
            drift, root = self.model.coefficients(row.t, row.y, params, row.covariates)
            sound = jnp.isfinite(drift.sum() + root.sum()) & (root != 0).any()
            return row.valid & sound & jnp.isnan(law.mean).any()

        return jax.vmap(of_row)(rows, laws)

    def check_reach(self, params: PyTree, path: Path) -> None:
        """Raise if a known step is `beyond_reach`, naming the first."""
        beyond = self.beyond_reach(params, Increments.of(path))
        if beyond is not None and (rows := np.flatnonzero(beyond)).size:
            raise ValueError(
                f"The step of {path.dt[rows[0]]:g} from {path.origin.locate(rows[0])} is too long. "
                f"{Status.STEP_TOO_LONG.message}"
            )

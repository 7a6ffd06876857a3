"""No filter at all, for a state that is seen exactly."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._data.increments import Increments
from .._data.path import Path
from .._model.sde import SDE
from .._schemes.lengths import even_length
from .._schemes.scheme import Law
from .._schemes.step import SCHEMES, Step
from .interface import Filter, FilterOptions


class NoFilter(Filter):
    """Each reading is the state, so there is no belief to carry and no loop."""

    is_local = True

    @classmethod
    def rows_of(cls, model: SDE, path: Path, options: FilterOptions) -> Increments:
        return Increments.of(path)

    def run(self) -> Law | None:
        scheme = SCHEMES[self.model.scheme]
        return scheme.laws(self.model, self.params, self.rows, self.options.lengths)

    def as_step(self, row: Increments, record: Law | None) -> Step:
        even = even_length(self.options.lengths)
        return Step(self.model, self.params, row if even is None else row._replace(h=even), record)

    def beyond_reach(self) -> Bool[Array, " n"] | None:
        def of_row(row: Increments, law: Law) -> Array:
            drift, root = self.model.coefficients(row.t, row.y, self.params, row.covariates)
            sound = jnp.isfinite(drift.sum() + root.sum()) & (root != 0).any()
            return row.valid & sound & jnp.isnan(law.mean).any()

        laws = self.run()
        return None if laws is None else jax.vmap(of_row)(self.rows, laws)

"""The law of the state at one reading, on the nodes of a lattice."""

import jax
from jaxtyping import Array, ArrayLike, Float, PyTree

from .._compiler.compiled import compiled
from .._data.path import Path
from .._filters.stepper import Stepper
from .._inference.result import Estimate
from .._model.sde import SDE

Law = tuple[Float[Array, "m *d"], Float[Array, " m"]]


def lattice_law(model: SDE, path: Path, fit: Estimate, row: ArrayLike) -> Law | None:
    """The states and their chances, given the readings up to `row`; None for any other filter."""
    params = fit.layout.unpack(fit.theta)
    if model.hidden is None or not (model.hidden.may_need_lattice or model.has_jumps):
        return None
    stepper = Stepper.on(model, path, params)
    return _law(stepper, params, path, jax.numpy.asarray(row)) if stepper.lattice else None


@compiled
def _law(stepper: Stepper, params: PyTree, path: Path, index: Array) -> Law:
    assert stepper.lattice is not None
    own = stepper.lattice.kind(stepper.model, params, stepper.rows(path), stepper.options)
    return own.law_at(own.run(), index)

"""Whether a model needs a lattice, and which; and whether the readings suit it."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from ..._compiler.checks import is_concrete
from ..._compiler.dependence import depends_on
from ..._compiler.devices import is_top_level
from ..._compiler.hosted import hosted
from ..._compiler.programs import jit
from ..._data.increments import Increments
from ..._data.path import MISSING, Path
from ..._data.pieces import row_by_row
from ..._model.observation import ONE_STATE
from ..._model.sde import SDE
from ..._model.structure import Structure, state_shape
from .exact_readings import ExactReadings
from .filter import LatticeFilter, Plan
from .hidden_state import form_of
from .law_readings import LawReadings, law_of
from .noisy_jumps import NoisyJumps

_MOST_SEEN = 8


def plan_for(model: SDE, path: Path, params: PyTree) -> Plan | None:
    """None if the state is seen exactly, or a Kalman filter serves."""
    if (hidden := model.hidden) is None or not (hidden.may_need_lattice or model.has_jumps):
        return None
    x = {k: np.zeros(v.shape[1:], v.dtype) for k, v in path.covariates.items() if k != MISSING}
    y, reading = np.zeros(state_shape(model, path), path.dy.dtype), path.y.shape[1:]
    _check_shapes(model, params, y, x, reading)
    kind: type[LatticeFilter] = LawReadings if hidden.observation.law else NoisyJumps
    if hidden.unseen is not None:
        is_plain = not model.has_jumps and hidden.initial in ("", "first")
        if is_plain and Structure.of(model, params, y, x).is_normal:
            return None
        kind = ExactReadings
        _check_whole_rows(path)
    if model.scheme != "moments":
        raise ValueError(
            f"A lattice filter has its own law of a step, so it does not go with the scheme "
            f"{model.scheme!r}. Leave out `with_scheme` (--scheme)."
        )
    if kind is LawReadings and is_top_level() and is_concrete(path, params):
        _check_possible(model, params, path, y, x)
    return Plan(kind, form_of(model, params, reading, x), hidden.nodes or kind.usual_nodes)


@partial(jit, run=False)
def _check_shapes(model: SDE, params: PyTree, y: Any, x: PyTree, reading: tuple[int, ...]) -> None:
    assert model.hidden is not None
    unseen, t = model.hidden.unseen, jnp.zeros(())
    if unseen is not None and (unseen >= y.size or y.size > _MOST_SEEN + 1):
        raise ValueError(
            f"`with_hidden({unseen})` takes a path of the other states: at least {unseen} and at "
            f"most {_MOST_SEEN}. But `path.y` has {y.size - 1}. States are numbered from 0."
        )
    if unseen is None and model.has_jumps and reading:
        raise ValueError(f"`with_jumps` needs a scalar state; a reading has shape {reading}.")
    try:
        model.coefficients(t, y, params, x)
        found = model.hidden.observation.mean(t, y, params, x)
    except IndexError as error:
        raise ValueError(ONE_STATE) from error
    except ValueError as error:
        if unseen is not None and "returned shape" in str(error):
            raise ValueError(
                f"With y[{unseen}] hidden, the path holds only the other states. It has "
                f"{y.size - 1}, which does not suit the model: {error}"
            ) from error
        raise
    if found.size != np.prod(reading):
        raise ValueError(f"`law` gives readings of shape {found.shape}; the path's have {reading}.")


def _check_whole_rows(path: Path) -> None:
    if MISSING not in path.covariates or not is_concrete(gaps := path.covariates[MISSING]):
        return
    gaps = np.asarray(gaps).reshape(len(path.t), -1) != 0
    if (rows := np.flatnonzero(gaps.any(1) & ~gaps.all(1))).size:
        raise ValueError(
            f"Some coordinates are missing at {path.origin.locate(rows[0])}, but not all. That "
            "hides a second state, and a lattice has room for one. Drop those rows."
        )


def _check_possible(model: SDE, params: PyTree, path: Path, y: np.ndarray, x: PyTree) -> None:
    """Refuse a reading that no state and no parameters could give."""
    if not _has_fixed_support(model, params, y, x, np.zeros(path.y.shape[1:], y.dtype)):
        return
    values, mask = np.asarray(path.y), np.asarray(path.mask)
    used = np.pad(mask, (1, 0)) | np.pad(mask, (0, 1))
    bad = ~np.asarray(_possible(model, params, path)).reshape(len(values), -1)
    bad = bad & used[:, None] & ~np.isnan(values).reshape(len(values), -1)
    if (rows := np.flatnonzero(bad.any(1))).size:
        raise ValueError(
            f"The law cannot give {rows.size:,} of the {len(values):,} readings, first at "
            f"{path.origin.locate(rows[0])}, where it is {values[rows[0]]}. A count must be a "
            "whole number, not negative, and no more than any number of trials."
        )


@partial(jit, run=False)
def _has_fixed_support(model: SDE, params: PyTree, y: Any, x: PyTree, reading: Any) -> bool:
    leaves, tree = jax.tree.flatten(params)

    def possible(moving: tuple[Array, list[Array]]) -> list[Array]:
        arrays = iter(moving[1])
        filled = [next(arrays) if isinstance(v, jax.Array) else v for v in leaves]
        own = jax.tree.unflatten(tree, filled)
        return [law_of(model).is_possible(reading, (jnp.zeros(()), moving[0], own, x))]

    return not depends_on(possible, (y, [v for v in leaves if isinstance(v, jax.Array)]))[0]


@hosted
def _possible(model: SDE, params: PyTree, path: Path) -> Bool[Array, "n *m"]:
    rows = Increments(path.t, path.y, path.t, path.y, path.covariates, path.t == path.t)
    return _of_rows(rows, model, params)


@row_by_row
def _of_rows(rows: Increments, model: SDE, params: PyTree) -> Bool[Array, "n *m"]:
    def of_row(row: Increments) -> Array:
        return law_of(model).is_possible(row.y, (row.t, 1 + 0 * row.t, params, row.covariates)) > 0

    return jax.vmap(of_row)(rows)

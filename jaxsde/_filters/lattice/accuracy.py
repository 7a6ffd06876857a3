"""Whether a lattice is fine and wide enough at given parameters, and one that is."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..._compiler.hosted import stop_gradient
from ..._compiler.trees import with_fields
from ..._data.increments import Increments
from ..._data.pieces import over_rows
from ..._model.sde import SDE
from ..._model.status import Status
from ..interface import FilterOptions
from .exact_readings import ExactReadings
from .filter import Plan

# Of the log-likelihood, by which twice as many nodes may move it: in all, and for each reading.
_SLACK, _SLACK_EACH, _STRICT_EACH = 0.01, 2e-5, 5e-7
_MOST_AT_EDGE = 1e-3  # the weight on the outermost nodes, summed over the readings


class Accuracy(NamedTuple):
    loglik: Any
    change: Any  # of it, with twice as many nodes
    at_edge: Any
    is_plainly_wrong: Any
    count: Any

    @property
    def leaves(self) -> Any:
        return self.at_edge > _MOST_AT_EDGE

    @property
    def is_enough(self) -> Any:
        close = abs(self.change) <= _SLACK + _SLACK_EACH * self.count
        return close & ~self.leaves & (self.is_plainly_wrong == 0)


def accuracy_of(model: SDE, params: PyTree, rows: Increments, options: FilterOptions) -> Accuracy:
    plan = options.lattice
    options = with_fields(options, lattice=None, optimising=True, example=None)
    found, finer = (
        _figures(stop_gradient(rows), model, stop_gradient(params), options, each)
        for each in (plan, _doubled(plan))
    )
    return Accuracy(found[0], finer[0] - found[0], *found[1:])


@over_rows
def _figures(
    rows: Increments, model: SDE, params: PyTree, options: FilterOptions, plan: Plan
) -> tuple[Array, ...]:
    own = plan.kind(model, params, rows, with_fields(options, lattice=plan))
    records = own.run()
    loglik = jnp.where(rows.valid, records.log_density, 0).sum()
    return loglik, own.weight_at_edge(records), own.is_plainly_wrong(records), rows.valid.sum()


def _doubled(plan: Plan, wider: bool = False) -> Plan:
    return replace(plan, nodes=2 * plan.nodes, widening=plan.widening * (1.4 if wider else 1))


def refined(
    model: SDE, params: PyTree, rows: Increments, options: FilterOptions
) -> tuple[Plan, Accuracy]:
    """On the host, the nodes are doubled until they are enough, or too many."""
    plan = options.lattice
    while True:
        found = accuracy_of(model, params, rows, with_fields(options, lattice=plan))
        # Where the step's law is exact, a little more work leaves no error at all.
        is_rough = plan.kind is not ExactReadings and abs(found.change) > _STRICT_EACH * found.count
        is_rough &= plan.fineness < 4 and found.loglik.dtype == np.float64
        is_last = 2 * plan.nodes > plan.kind.most_nodes or np.isnan(found.loglik)
        if is_last or (found.is_enough and not is_rough):
            return plan, found
        plan = _doubled(plan, bool(found.leaves))


def refuse(plan: Plan, found: Accuracy) -> None:
    """Say why no lattice served."""
    if np.isnan(found.loglik):
        raise ValueError(
            "The lattice filter is not finite at these parameters. The hidden state needs a "
            "diffusion, and finite coefficients: give the model a `domain` if they need one. If "
            'its drift does not pull it back, it has no stationary law: use initial="first".'
        )
    cause = "the hidden state leaves them" if found.leaves else "they are too far apart"
    raise ValueError(f"With {plan.nodes} nodes, {cause}. {Status.COARSE_LATTICE.message}")

"""The scheme that follows a step's mean and covariance."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from .._compiler.jacobians import in_either_mode
from .._data.increments import Increments
from .._model.sde import SDE
from .dynamics import Dynamics, times
from .increment import Increment
from .lengths import Lengths, by_rows, even_length, for_each_step
from .scheme import Law, Scheme

# Uneven steps go in groups of about this many, by length: a group waits for its slowest.
_GROUP = 64


class MomentScheme(Scheme):
    """The solution of the moments' equations, which `Dynamics.rates` gives.

    It is exact where the drift is affine and `σσᵀ` at most quadratic. A linear model takes the
    matrix exponential, and any other as many Runge-Kutta substeps as each step needs.
    """

    def law(self, step: Increment) -> Law:
        """Of a linear model. Under `vmap`, steps that share one `h` also share the `flow`."""
        dynamics = Dynamics(step.model, step.params, step.y, step.covariates)
        flow = in_either_mode(lambda: dynamics.flow(step.h, step.covariates))
        return Law(times(flow.mean, step.drift), flow.cov)

    def laws(
        self, model: SDE, params: PyTree, rows: Increments, lengths: Lengths | None
    ) -> Law | None:
        first = jax.tree.map(lambda column: column[0], rows)
        dynamics = Dynamics(model, params, first.y, first.covariates)
        is_even = even_length(lengths) is not None
        if (
            dynamics.structure.is_linear
            if dynamics.scalar
            else dynamics.structure.has_one_flow and is_even
        ):
            return None
        if dynamics.structure.is_linear:
            few = lengths if dynamics.structure.has_one_flow else None
            flows = for_each_step(dynamics.flow, rows.h, rows.covariates, few)
            drifts = jax.vmap(dynamics.drift)(rows.t, rows.y, rows.covariates)
            return Law(jax.vmap(times)(flows.mean, drifts), flows.cov)

        def of_lanes(lanes: Any) -> Law:
            t, h, y, x = lanes
            return dynamics.advance(t, h, y, jnp.zeros(2 * y.shape[:-1] + h.shape), x)

        columns, of_rows = (rows.t, rows.h, rows.y, rows.covariates), partial(by_rows, of_lanes)
        return of_rows(columns) if is_even else _by_length(of_rows, columns, rows.h)


def _by_length(function: Callable[[Any], Law], columns: Any, h: Array) -> Law:
    """So that one long gap does not set the cost of every step."""
    groups = -(-len(h) // _GROUP)
    if groups == 1:
        return function(columns)
    order, spare = jnp.argsort(jax.lax.stop_gradient(h)), -len(h) % groups
    picks = jnp.pad(order, (spare, 0), mode="edge").reshape(groups, -1)
    laws = jax.lax.map(function, jax.tree.map(lambda column: column[picks], columns))
    places = jnp.zeros_like(order).at[order].set(jnp.arange(spare, spare + len(h)))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[places], laws)

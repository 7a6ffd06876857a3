"""Derivatives of a maximum by the implicit function theorem."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._compiler.hosted import on_host
from .._compiler.settings import own_settings
from .._objective.interface import Derivatives, Objective, Vector
from .curvature import inverse_information
from .descent import Box, held_by_bound
from .maximise import Ascent


def differentiable(objective: Objective, ascent: Ascent, box: Box) -> Ascent:
    """A maximum of `stop_gradient(objective)`, made to move as the objective's inputs do.

    The gradient stays zero, so `dθ = (−∂²H)⁻¹ d(∂H)`. A parameter that a bound holds stays put.
    """
    if on_host():
        return ascent
    movable = ~held_by_bound(ascent.theta, ascent.derivatives.gradient, box)
    theta, derivatives = _maximum(objective, ascent.theta, ascent.derivatives, movable)
    return ascent._replace(theta=theta, derivatives=derivatives)


@eqx.filter_custom_jvp
def _maximum(
    objective: Objective, theta: Vector, derivatives: Derivatives, movable: Bool[Array, " p"]
) -> tuple[Vector, Derivatives]:
    return theta, derivatives


@_maximum.def_jvp
@own_settings
def _maximum_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    objective, movable, d_objective = primals[0], primals[3], tangents[0]
    # Calling the function again, and not using `primals`, makes higher derivatives right.
    theta, derivatives = _maximum(*primals)
    _, d_gradient = eqx.filter_jvp(
        lambda moved: moved.derivatives(theta).gradient, (objective,), (d_objective,)
    )
    inverse, _ = inverse_information(objective.with_hessian(theta, derivatives), movable)
    d_theta = jnp.zeros_like(theta) if d_gradient is None else inverse @ d_gradient
    _, d_derivatives = eqx.filter_jvp(
        lambda o, at: o.derivatives(at), (objective, theta), (d_objective, d_theta)
    )
    d_derivatives = jax.tree.map(
        lambda x, d: jnp.zeros_like(x) if d is None else d, derivatives, d_derivatives
    )
    return (theta, derivatives), (d_theta, d_derivatives)

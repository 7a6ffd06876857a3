"""Derivatives of a maximum by the implicit function theorem."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._compiler.hosted import on_host
from .._compiler.settings import own_settings
from .._objective.fast.interleaved import Derivatives, Objective, Vector
from .curvature import inverse_information
from .newton import Ascent, Box, held_by_bound


def differentiable(objective: Any, ascent: Ascent, box: Box) -> Ascent:
    """A maximum of `stop_gradient(objective)`, made to move as the objective's inputs do.

    The gradient stays zero, so `dθ = (−∂²H)⁻¹ d(∂H)`. A parameter that a bound holds stays put.
    """
    if on_host():
        return ascent
    movable = ~held_by_bound(ascent.theta, ascent.moments.gradient, box)
    theta, moments = _maximum(objective, ascent.theta, ascent.moments, movable)
    return ascent._replace(theta=theta, moments=moments)


@eqx.filter_custom_jvp
def _maximum(
    objective: Objective, theta: Vector, moments: Derivatives, movable: Bool[Array, " p"]
) -> tuple[Vector, Derivatives]:
    return theta, moments


@_maximum.def_jvp
@own_settings
def _maximum_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    objective, movable, d_objective = primals[0], primals[3], tangents[0]
    # Calling the function again, and not using `primals`, makes higher derivatives right.
    theta, moments = _maximum(*primals)
    d_gradient = eqx.filter_jvp(lambda o: o.moments(theta).gradient, (objective,), (d_objective,))[
        1
    ]
    inverse, _ = inverse_information(moments, movable)
    d_theta = jnp.zeros_like(theta) if d_gradient is None else inverse @ d_gradient
    _, d_moments = eqx.filter_jvp(Objective.moments, (objective, theta), (d_objective, d_theta))
    d_moments = jax.tree.map(lambda x, d: jnp.zeros_like(x) if d is None else d, moments, d_moments)
    return (theta, moments), (d_theta, d_moments)

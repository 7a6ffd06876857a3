"""The generator of a scalar diffusion, `L = ∂/∂t + b ∂/∂y + ½σ² ∂²/∂y²`."""

from collections.abc import Callable

import jax

from .._model.sde import Scalar
from .increment import Increment

Field = Callable[[Scalar, Scalar], Scalar]


def fields(step: Increment) -> tuple[Field, Field]:
    """The drift and the squared diffusion, as functions of time and state."""
    return (lambda t, y: step.coefficients(t, y)[0]), (lambda t, y: step.coefficients(t, y)[1] ** 2)


def generator(field: Field, step: Increment) -> Scalar:
    by_time, by_state = jax.grad(field, (0, 1))(step.t, step.y)
    bend = jax.grad(jax.grad(field, 1), 1)(step.t, step.y)
    return by_time + step.drift * by_state + step.diffusion**2 * bend / 2

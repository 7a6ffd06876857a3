"""Checking a pass of a fast objective against the plain terms, on the same rows."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._compiler.checks import float_dtype
from .._data.increments import Increments
from .._data.pieces import over_rows
from .._numerics.arrays import namespace
from .._numerics.special import generic_point
from .interface import Evaluation, Vector
from .plain import Terms


def disagrees(
    fast: Evaluation, terms: Terms, rows: Increments, in_full: bool, local: bool, tolerance: float
) -> Any:
    """Whether the value differs; and, `in_full`, the slope, curvature or score products.

    Those three are taken along one direction that moves each parameter by about a standard error.
    The plain ones are exact derivatives, since differences would take a kink for a fault.
    """
    theta, (value, gradient, information, outer), stride = fast
    xp = namespace(fast)
    sizes = outer.diagonal() + xp.abs(information.diagonal())
    shares = generic_point(theta.shape) * np.resize(np.array([1, -1], np.int8), len(theta))
    direction = (shares / xp.sqrt(xp.where(sizes > 0, sizes, 1))).astype(float_dtype())
    arguments = theta.astype(float_dtype()), direction if in_full else None, stride is not None
    plain, magnitudes = _plain_sums(rows, terms, *arguments, divisible=local)
    claimed = (
        value,
        gradient @ direction,
        *(direction @ x @ direction for x in (-information, outer)),
    )
    # Rounding is in proportion to the terms that are summed, and to a standard error.
    allowed = tolerance * (magnitudes + len(theta))
    agrees = xp.abs(xp.stack(claimed[: len(plain)]) - plain) <= allowed
    return xp.isfinite(plain).all() & ~agrees.all()


@over_rows
def _plain_sums(
    rows: Increments, terms: Terms, theta: Vector, direction: Vector | None, rough: bool
) -> tuple[Float[Array, " parts"], Float[Array, " parts"]]:
    """The sums over the terms, and those of their sizes."""

    def with_slopes(theta: Vector) -> tuple[Array, Array]:
        return jax.jvp(lambda at: terms(at, rows), (theta,), (direction,))

    if direction is None:
        parts = [terms(theta, rows)]
    else:
        (values, slopes), (_, bends) = jax.jvp(with_slopes, (theta,), (direction,))
        parts = [values, slopes, bends, slopes**2]
    counted: Bool[Array, " n"] = terms.counted(rows, rough)
    stacked = jnp.where(counted[None], jnp.stack(parts), 0)
    return stacked.sum(1), jnp.abs(stacked).sum(1)

"""What an optimiser asks of an objective."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._compiler.trees import PrivateModule
from .._numerics.arrays import namespace

Vector = Float[Array, " p"]
Matrix = Float[Array, "p p"]

LONGEST_STRIDE = 16
SMALLEST_SAMPLE = 256  # rows


class Derivatives(NamedTuple):
    """Sums over the terms, at one point."""

    value: Float[Array, ""]
    gradient: Vector
    information: Matrix  # minus the Hessian
    outer: Matrix  # of the terms' gradients: the middle of the sandwich


class Evaluation(NamedTuple):
    """What one pass gave, and where. `stride` is None if it took all the rows."""

    theta: Vector
    derivatives: Derivatives
    stride: Any = None


class Objective(PrivateModule):
    """A sum of terms. A pass with a `stride` is rough: it takes only the rows at its multiples.

    A rough pass of an objective that can collapse also leaves out the increments that are zero.
    A stride is a power of 2, and 0 asks for the whole sum.

    Attributes:
        count: The number of terms.
        stride: The longest that a pass may take.
    """

    count: eqx.AbstractVar[Any]
    stride: eqx.AbstractVar[Any]

    @property
    def gains_by_secants(self) -> Any:
        """Whether `value_and_gradient` is much cheaper than `derivatives`. This may be traced."""
        return False

    @property
    def has_scoring(self) -> bool:
        """Whether a rough pass is much cheaper than an exact one, even on all the rows."""
        return False

    @abc.abstractmethod
    def derivatives(self, theta: Vector, stride: ArrayLike = 0) -> Derivatives: ...

    @abc.abstractmethod
    def values(self, thetas: Float[Array, "k p"], stride: ArrayLike = 0) -> Float[Array, " k"]: ...

    def value_and_gradient(self, theta: Vector) -> tuple[Float[Array, ""], Vector]:
        return self.derivatives(theta)[:2]

    def with_hessian(self, theta: Vector, found: Derivatives) -> Derivatives:
        """What a pass `found`, with the true Hessian where the pass gave only its expectation."""
        return found


def stride_for(rows: Any) -> Any:
    """The longest that leaves a fair sample of so many rows."""
    strides = 2 ** np.arange(LONGEST_STRIDE.bit_length(), dtype=np.int32)
    return namespace(rows).where(strides * SMALLEST_SAMPLE <= rows, strides, 1).max()


def strides_of(count: int) -> np.ndarray:
    """For each of so many rows, the longest stride that takes it."""
    return np.gcd(np.arange(count), LONGEST_STRIDE).astype(np.int8)


def along(function: Callable[..., Any], point: Any, directions: Any) -> tuple[Any, Any]:
    """The value, and its slope in each of a stack of directions."""
    return jax.vmap(lambda each: jax.jvp(function, point, each), out_axes=(None, 0))(directions)

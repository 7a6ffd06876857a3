"""What every scheme has in common."""

import abc
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from .._data.increments import Increments
from .._model.sde import SDE, Scalar
from .._numerics.matrices import inverse_root, product
from .._numerics.special import log_and_inverse
from .increment import Increment
from .lengths import Lengths

Standardised = tuple[Float[Array, " *d"], Scalar]


class Law(NamedTuple):
    """The mean of an increment, and its covariance: a matrix, or variances shaped like it."""

    mean: Float[Array, " *d"]
    cov: Float[Array, "..."]


class Scheme(abc.ABC):
    """The law of one step. Subclass it and write `law`.

    Attributes:
        scalar: Whether it is for one state only.
    """

    scalar: ClassVar[bool] = False

    @abc.abstractmethod
    def law(self, step: Increment) -> Law:
        """The mean and covariance of the increment."""

    def laws(
        self, model: SDE, params: PyTree, rows: Increments, lengths: Lengths | None
    ) -> Law | None:
        """Those of many steps, where that is quicker than one by one; otherwise None."""
        return None

    def standardised(self, step: Increment) -> Standardised:
        """`z = P^(−1/2) (ΔY − mean)` and `log det(P/h)`, with `P` the covariance."""
        return standardise(step, self.law(step))


def standardise(step: Increment, law: Law) -> Standardised:
    mean, cov = law
    if cov.ndim == 2:
        whiten, log_det = inverse_root(cov / step.h)
        z = product(whiten / jnp.sqrt(step.h), (step.dy - mean).reshape(-1))
        return z.reshape(mean.shape), log_det
    log_variance, precision = log_and_inverse(cov / step.h)
    return (step.dy - mean) * jnp.sqrt(precision / step.h), total(log_variance)


def total(x: Array) -> Scalar:
    """A sum over the states, which is no operation at all for one."""
    return x.sum() if x.ndim else x


def squared(root: Array) -> Array:
    """`σσᵀ`, or the variances where σ is a diagonal."""
    return product(root, root.T) if root.ndim == 2 else root**2

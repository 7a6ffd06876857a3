"""The law of the next reading, given those before it."""

import math
from functools import cached_property
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, ndtri
from jaxtyping import Array, Float

from .._model.sde import Scalar
from .._numerics.special import LOG_2PI
from .increment import Increment
from .scheme import Law

_TERMS = 16
_REACH = 4.5  # standard deviations of the count
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(_TERMS)])


class Predictive(Protocol):
    """The law of a reading's change, with its density and normal score at the change seen."""

    @property
    def log_density(self) -> Scalar: ...

    @property
    def normal_score(self) -> Float[Array, " *d"]:
        """Standard normal if the law is right."""

    @property
    def mean(self) -> Float[Array, " *d"]: ...

    @property
    def cov(self) -> Array:
        """A matrix, or variances shaped like the mean."""


class NormalPredictive(NamedTuple):
    log_density: Scalar
    normal_score: Float[Array, " *d"]
    mean: Float[Array, " *d"]
    cov: Array


class JumpMixture:
    """A normal law for each number of jumps in a step, weighted by its Poisson chance.

    The counts are 0 to 15; or, where many jumps are expected, 16 that span their law.
    """

    def __init__(self, step: Increment, law: Law) -> None:
        size, sd = step.params["jump_mean"], step.params["jump_sd"]
        counts, self.log_chances, expected = jump_counts(step.params["jump_rate"], step.h)
        self.counts = counts
        variance = law.cov.reshape(())
        self.residuals = step.dy - law.mean - counts * size
        self.variances = variance + counts * sd**2
        self.mean, self.cov = law.mean + expected * size, variance + expected * (size**2 + sd**2)

    @cached_property
    def log_terms(self) -> Float[Array, " terms"]:
        squares = self.residuals**2 / self.variances
        return self.log_chances - (squares + jnp.log(self.variances) + LOG_2PI) / 2

    @property
    def log_density(self) -> Scalar:
        return jax.nn.logsumexp(self.log_terms)

    @property
    def normal_score(self) -> Scalar:
        chances, z = jnp.exp(self.log_chances), self.residuals / jnp.sqrt(2 * self.variances)
        return score_of_tails((chances * erfc(-z)).sum(), (chances * erfc(z)).sum())


def jump_counts(rate: Scalar, h: Scalar) -> tuple[Array, Array, Scalar]:
    """The numbers of jumps that stand for their Poisson law, their log chances, and its mean."""
    expected = jnp.maximum(rate * h, jnp.finfo(h.dtype).tiny ** 0.25)
    centre = jax.lax.stop_gradient(expected)
    first = jnp.maximum(centre - _REACH * jnp.sqrt(centre), 0)
    stride = jnp.maximum((centre + _REACH * jnp.sqrt(centre) - first) / (_TERMS - 1), 1)
    counts = first + stride * np.arange(_TERMS, dtype=h.dtype)
    log_factorials = jnp.where(stride > 1, _stirling(counts + 1), _LOG_FACTORIALS)
    log_chances = counts * jnp.log(expected) - expected + jnp.log(stride) - log_factorials
    return counts, log_chances, expected


def score_of_tails(below: Array, above: Array) -> Array:
    """`Φ⁻¹` of the share that lies below, from whichever tail is the smaller."""
    tail = jnp.maximum(jnp.minimum(below, above) / (below + above), jnp.finfo(below.dtype).tiny)
    return jnp.where(below < above, 1, -1) * ndtri(tail)


def _stirling(x: Array) -> Array:
    """`log Γ(x)` for x ≥ 1, to 3e-4 at 1 and 1e-8 from 5."""
    series = (1 / 12 - (1 / 360 - 1 / (1260 * x**2)) / x**2) / x
    return (x - 0.5) * jnp.log(x) - x + LOG_2PI / 2 + series

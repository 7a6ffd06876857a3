"""The likelihood of a model with normal jumps."""

import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, ndtri
from jaxtyping import Array, Bool, Float

from .._model.sde import Scalar
from .._numerics.special import LOG_2PI
from .._schemes.step import Step
from .base import OUTLIER_SIZE, Likelihood, Traits

_TERMS = 16
_REACH = 4.5  # standard deviations of the count
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(_TERMS)])
Terms = Float[Array, " terms"]


class Mixture(NamedTuple):
    """For each number of jumps in a step: its chance, and the normal law that it gives."""

    counts: Terms
    log_chances: Terms
    residuals: Terms  # the increment, less its mean
    variances: Terms

    @classmethod
    def of(cls, step: Step) -> "Mixture":
        """The counts are 0 to 15; or, where many jumps are expected, 16 that span their law."""
        rate, mean, sd = (step.params[f"jump_{name}"] for name in ("rate", "mean", "sd"))
        expected = jnp.maximum(rate * step.h, jnp.finfo(step.h.dtype).tiny ** 0.25)
        centre = jax.lax.stop_gradient(expected)
        first = jnp.maximum(centre - _REACH * jnp.sqrt(centre), 0)
        stride = jnp.maximum((centre + _REACH * jnp.sqrt(centre) - first) / (_TERMS - 1), 1)
        counts = first + stride * np.arange(_TERMS, dtype=step.h.dtype)
        log_factorials = jnp.where(stride > 1, _stirling(counts + 1), _LOG_FACTORIALS)
        log_chances = counts * jnp.log(expected) - expected + jnp.log(stride) - log_factorials
        law = step.law
        residual, variance = step.dy - law.mean, law.cov.reshape(())
        return cls(counts, log_chances, residual - counts * mean, variance + counts * sd**2)

    @property
    def log_terms(self) -> Terms:
        squares = self.residuals**2 / self.variances
        return self.log_chances - (squares + jnp.log(self.variances) + LOG_2PI) / 2

    def normal_score(self) -> Scalar:
        """`Φ⁻¹` of the distribution function, from whichever tail is the smaller."""
        chances, z = jnp.exp(self.log_chances), self.residuals / jnp.sqrt(2 * self.variances)
        below, above = (chances * erfc(-z)).sum(), (chances * erfc(z)).sum()
        tail = jnp.maximum(jnp.minimum(below, above) / (below + above), jnp.finfo(z.dtype).tiny)
        return jnp.where(below < above, 1, -1) * ndtri(tail)


def _stirling(x: Array) -> Array:
    """`log Γ(x)` for x ≥ 1, to 3e-4 at 1 and 1e-8 from 5."""
    series = (1 / 12 - (1 / 360 - 1 / (1260 * x**2)) / x**2) / x
    return (x - 0.5) * jnp.log(x) - x + LOG_2PI / 2 + series


def likely_jump(step: Step) -> tuple[Scalar, Scalar]:
    """The chance that the step holds a jump, and the mean of its jumps' sum if it does."""
    parts = Mixture.of(step)
    logs, some = parts.log_terms, parts.counts > 0
    mean, sd = step.params["jump_mean"], step.params["jump_sd"]
    sizes = parts.counts * (mean + sd**2 * parts.residuals / parts.variances)
    given = jax.nn.softmax(jnp.where(some, logs, -jnp.inf))
    return jnp.where(some, jax.nn.softmax(logs), 0).sum(), (given * sizes).sum()


class PoissonMixture(Likelihood):
    """`log Σ_k Poisson(k; r h) N(ΔY; m + k jump_mean, P + k jump_sd²)`. Merton (1976).

    The model's scheme gives `m` and `P`. It is what `Gaussian` means for a model with jumps.
    """

    is_density: ClassVar[bool] = True
    can_collapse: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(tails="Poisson", scalar=True)

    def contribution(self, step: Step) -> Scalar:
        return jax.nn.logsumexp(Mixture.of(step).log_terms)

    def is_outlying(self, step: Step) -> Bool[Array, ""]:
        return step.z**2 > OUTLIER_SIZE**2

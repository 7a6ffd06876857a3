"""The likelihood of a model with normal jumps."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._filters.lattice.filter import LatticeStep
from .._model.sde import Scalar
from .._schemes.predictive import JumpMixture
from .._schemes.step import Step
from .base import OUTLIER_SIZE, Likelihood, Traits


def likely_jump(step: Step) -> tuple[Scalar, Scalar]:
    """The chance that the step holds a jump, and the mean of its jumps' sum if it does."""
    if isinstance(step, LatticeStep):
        return step.jump[0], step.jump[1]
    parts = JumpMixture(step, step.law)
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

    @property
    def gates(self) -> bool:
        """An outlier has a law of its own here."""
        return False

    def contribution(self, step: Step) -> Scalar:
        return step.predictive.log_density

    def is_outlying(self, step: Step) -> Bool[Array, ""]:
        return step.z**2 > OUTLIER_SIZE**2

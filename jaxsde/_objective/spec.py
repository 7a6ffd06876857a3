"""All that defines a fit, apart from its data."""

from typing import NamedTuple

import equinox as eqx
from jaxtyping import Array

from .._compiler.trees import PrivateModule
from .._likelihoods.base import Likelihood
from .._model.sde import SDE


class Options(NamedTuple):
    """Those of `fit`."""

    cov: str = "sandwich"
    two_stage: bool = False
    max_steps: int = 200
    plain: bool = False


class Spec(PrivateModule):
    """With the data, it is enough to smooth, profile or repeat a fit exactly."""

    model: SDE
    likelihood: Likelihood
    fixed: dict[str, Array]
    options: Options = eqx.field(static=True, default=Options())

    @property
    def scheme(self) -> str:
        """The law of a step: the likelihood's own if it has one, and otherwise the model's."""
        return self.likelihood.traits.scheme or self.model.scheme

    @property
    def is_heavy_tailed(self) -> bool:
        """Whether the noise is Cauchy's over short steps."""
        return self.likelihood.traits.tails in ("Cauchy", "Student")

    @property
    def has_jumps(self) -> bool:
        return self.likelihood.traits.tails == "Poisson"

    @property
    def is_robust(self) -> bool:
        """Whether outliers are discounted, and given no law. λ must be known, or "auto"."""
        discounts = self.likelihood.can_collapse and not self.likelihood.traits.tails
        return bool(discounts and getattr(self.likelihood, "lam", None) != 0)

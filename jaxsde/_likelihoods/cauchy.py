"""The Cauchy quasi-likelihood."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._model.sde import Scalar
from .._numerics.special import log_and_inverse
from .._schemes.step import Step
from .base import OUTLIER_SIZE, Likelihood, Matrix, Sensitivity, Traits


class Cauchy(Likelihood):
    """The Cauchy quasi-likelihood: `−log(π h σ) − log(1 + ε²)` with `ε = (ΔY − b h)/(h σ)`.

    For a scalar `dY = b dt + σ dJ` whose noise is locally Cauchy, as Student-Lévy and normal
    inverse Gaussian noise are. At usable steps its σ is low for Student-Lévy noise with ν > 1:
    by 10% at ν = 3 and h = 0.02. Masuda, Mercuri and Uehara.

    Example:
        >>> path, params = js.Path([0, 1], [0.0, 1.0]), {"mu": 0, "sigma": 1}
        >>> round(float(jnp.exp(js.loglik(js.models.brownian(), params, path, js.Cauchy()))), 4)
        0.1592
    """

    is_density: ClassVar[bool] = True
    can_collapse: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(tails="Cauchy", scalar=True)

    def contribution(self, step: Step) -> Scalar:
        log_spread, _ = log_and_inverse(1 + step.z**2 / step.h)
        return -jnp.log(jnp.pi * step.h) - 0.5 * step.log_det - log_spread

    def is_outlying(self, step: Step) -> Bool[Array, ""]:
        return step.z**2 / step.h > OUTLIER_SIZE**2

    def expected_moments(self, step: Step, parts: Sensitivity) -> tuple[Matrix, Matrix]:
        information = parts.P / 8 + parts.B / (2 * step.h)
        return information, information

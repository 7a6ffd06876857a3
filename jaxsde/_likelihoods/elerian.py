"""The density of Milstein's scheme."""

from typing import ClassVar

import jax
import jax.numpy as jnp

from .._model.sde import Scalar
from .._numerics.special import LOG_2PI
from .._schemes.step import Step
from .base import Likelihood, Traits


class Elerian(Likelihood):
    """The density of the Milstein scheme, `z = Z + a (Z² − 1)` with `a = σ′√h/2`.

    It captures the skewness that a state-dependent σ gives, is the Gaussian one where σ′ = 0,
    and is zero for increments that the scheme cannot reach. Elerian (1998).

    Example:
        >>> path, params = js.Path([0, 1], [0.0, 0.0]), {"mu": 0, "sigma": 1}
        >>> round(float(js.loglik(js.models.brownian(), params, path, js.Elerian())), 4)
        -0.9189
    """

    is_density: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(
        scheme="milstein",
        scalar=True,
        if_not_finite="If the coefficients are sound there, the increment is beyond the reach "
        "of a Milstein step: use the exact or the Kessler likelihood.",
    )

    def contribution(self, step: Step) -> Scalar:
        slope = jax.grad(lambda y: step.coefficients(step.t, y)[1])(step.y)
        a = slope * jnp.sqrt(step.h) / 2
        discriminant = 1 + 4 * a * (step.z + a)
        root = jnp.sqrt(jnp.where(discriminant > 0, discriminant, 1))
        near = 2 * (step.z + a) / (1 + root)
        # The other solution for Z is near −1/a, and has no mass when a is tiny.
        counts = a**2 > 1e-4 * root
        far = jnp.where(counts, jnp.exp(-root / (2 * jnp.where(counts, a**2, 1))), 0)
        value = jnp.log((1 + far) / root) - (near**2 + LOG_2PI + step.log_det + jnp.log(step.h)) / 2
        return jnp.where(discriminant > 0, value, -jnp.inf)

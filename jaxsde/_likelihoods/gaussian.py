"""The Gaussian quasi-likelihood."""

from typing import ClassVar

import jax.numpy as jnp

from .._model.sde import Scalar
from .._schemes.step import Step
from .base import Likelihood, Matrix, Sensitivity


class Gaussian(Likelihood):
    """The density of the Euler scheme: `log φ(z) − ½ log det S − (d/2) log h`.

    Efficient for a diffusion seen at short steps, and ruined by a single jump or spike.
    Genon-Catalot and Jacod (1993); the notation is that of Eguchi and Masuda.

    Example:
        >>> path = js.Path([0, 1], [0.0, 0.0])
        >>> value = js.loglik(js.models.brownian(), {"mu": 0, "sigma": 1}, path, js.Gaussian())
        >>> round(float(value), 4)
        -0.9189
    """

    is_density: ClassVar[bool] = True

    def contribution(self, step: Step) -> Scalar:
        return step.log_phi - 0.5 * step.log_det - 0.5 * step.dimension * jnp.log(step.h)

    def expected_moments(self, step: Step, parts: Sensitivity) -> tuple[Matrix, Matrix]:
        information = parts.P / 2 + parts.B
        return information, information


GAUSSIAN = Gaussian()

"""Kessler's scheme."""

import jax
import jax.numpy as jnp

from .generator import fields, generator
from .increment import Increment
from .scheme import Law, Scheme


class KesslerScheme(Scheme):
    """Mean `b h + L b · h²/2` and variance `σ² h · exp(h (Lσ²/(2σ²) + b′))`. Kessler (1997)."""

    scalar = True

    def law(self, step: Increment) -> Law:
        drift, variance = fields(step)
        slope = jax.grad(drift, 1)(step.t, step.y)
        growth = generator(variance, step) / (2 * step.diffusion**2) + slope
        mean = step.drift * step.h + generator(drift, step) * step.h**2 / 2
        return Law(mean, step.diffusion**2 * step.h * jnp.exp(growth * step.h))

"""The scheme of Shoji and Ozaki."""

import jax

from .._numerics.special import exp_remainder
from .generator import fields, generator
from .increment import Increment
from .scheme import Law, Scheme


class ShojiOzakiScheme(Scheme):
    """The exact law with the drift linearised, and σ frozen. Shoji and Ozaki (1998)."""

    scalar = True

    def law(self, step: Increment) -> Law:
        drift, _ = fields(step)
        slope, h = jax.grad(drift, 1)(step.t, step.y), step.h
        bend, x = generator(drift, step) - step.drift * slope, slope * h
        mean = step.drift * h * exp_remainder(x, 1) + bend * h**2 * exp_remainder(x, 2)
        return Law(mean, step.diffusion**2 * h * exp_remainder(2 * x, 1))

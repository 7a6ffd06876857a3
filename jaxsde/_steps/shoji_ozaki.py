"""The scheme of Shoji and Ozaki."""

from typing import TYPE_CHECKING

import jax

from .._numerics.special import exp_remainder
from .generator import fields, generator
from .scheme import Law, Scheme

if TYPE_CHECKING:
    from .step import Step


class ShojiOzakiScheme(Scheme):
    """The exact law with the drift linearised, and σ frozen. Shoji and Ozaki (1998)."""

    scalar = True

    def law(self, step: "Step") -> Law:
        drift, _ = fields(step)
        slope, h = jax.grad(drift, 1)(step.t, step.y), step.h
        bend, x = generator(drift, step) - step.drift * slope, slope * h
        mean = step.drift * h * exp_remainder(x, 1) + bend * h**2 * exp_remainder(x, 2)
        return Law(mean, step.diffusion**2 * h * exp_remainder(2 * x, 1))

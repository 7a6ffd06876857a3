"""The kernels: the Gaussian, and those proportional to `(1 − s²)^power` on [−1, 1]."""

import math
from typing import NamedTuple

from jaxtyping import Array

from ..._numerics.arrays import namespace


class Shape(NamedTuple):
    power: int  # 0 for the Gaussian
    variance: float  # ∫s²K
    roughness: float  # ∫K²

    @property
    def stretch(self) -> float:
        """Its best bandwidth over the Gaussian's, for any data (Marron and Nolan, 1988)."""
        return (self.roughness / self.variance**2 / SHAPES["gaussian"].roughness) ** 0.2


SHAPES = {
    "gaussian": Shape(0, 1.0, 1 / (2 * math.sqrt(math.pi))),
    "epanechnikov": Shape(1, 1 / 5, 3 / 5),
    "biweight": Shape(2, 1 / 7, 5 / 7),
    "triweight": Shape(3, 1 / 9, 350 / 429),
}


def weights_at(distance: Array, shape: str) -> Array:
    """1 at a distance of zero."""
    xp = namespace(distance)
    if not (power := SHAPES[shape].power):
        return xp.exp(-0.5 * distance**2)
    return xp.maximum(1 - distance**2, 0) ** power

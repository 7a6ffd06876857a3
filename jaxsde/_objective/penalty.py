"""An objective that is weighted, and has a function of the parameters added, such as a prior."""

from collections.abc import Callable

import equinox as eqx
from jaxtyping import Array, ArrayLike

from .interface import Vector


class Penalty(eqx.Module):
    """It turns `H(θ)` into `weight · H(moved(θ)) + added(θ)`. Its `count` terms share that."""

    weight: ArrayLike
    added: Callable[[Vector], Array]
    count: ArrayLike
    moved: Callable[[Vector], Vector] | None = None

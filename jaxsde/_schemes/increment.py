"""One increment of a path, with the model's coefficients at its left end."""

from functools import cached_property
from typing import Any

from jaxtyping import Array, Float, PyTree

from .._data.increments import Increments
from .._model.sde import SDE, Scalar


class Increment:
    """What a scheme reads. A `Step` adds the law that the scheme gives it."""

    def __init__(self, model: SDE, params: PyTree, row: Increments) -> None:
        self.model, self.params, self._row = model, params, row
        self.t, self.y, self.h, self.dy, self.covariates, self.valid = row[:6]
        self.dimension: Any = self.y.size

    def coefficients(self, t: Scalar, y: Float[Array, " *d"]) -> tuple[Array, Array]:
        """The drift and diffusion at another time and state, for taking their derivatives."""
        return self.model.coefficients(t, y, self.params, self.covariates)

    @property
    def drift(self) -> Float[Array, " *d"]:
        return self._coefficients[0]

    @property
    def diffusion(self) -> Array:
        return self._coefficients[1]

    @cached_property
    def _coefficients(self) -> tuple[Array, Array]:
        return self.coefficients(self.t, self.y)

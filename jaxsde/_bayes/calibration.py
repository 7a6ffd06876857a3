"""Giving an objective that is no log density the spread of the sandwich covariance."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._inference.result import Fit
from .._objective.interface import Derivatives, Matrix, Vector
from .._optimisation.curvature import inverse_information


class Calibration(NamedTuple):
    """`size · H(mode + stretch (θ − mode))` has the curvature `A M⁻¹ A` at the mode.

    Chandler and Bate (2007). The size does most of the work, so the stretch is near the identity.
    """

    mode: Vector
    size: Array
    stretch: Matrix

    @classmethod
    def of(cls, fit: Fit) -> "Calibration":
        if fit.information is None or fit.outer is None:
            raise ValueError("Calibration needs a fit by Newton's method, which has a Hessian.")
        mode = fit.theta[fit.layout.free]
        identity = jnp.eye(len(mode))
        derivatives = Derivatives(fit.loglik, jnp.zeros_like(mode), fit.information, fit.outer)
        inverse, _ = inverse_information(derivatives, jnp.ones(len(mode), bool))
        determined, ratio = inverse @ fit.information, inverse @ fit.outer
        size = determined.trace() / ratio.trace()
        return cls(mode, size, _inverse_root(size * ratio @ determined + identity - determined))

    def moved(self, theta: Vector, box: Any) -> Vector:
        return jnp.clip(self.mode + self.stretch @ (theta - self.mode), *box)


def _inverse_root(matrix: Matrix) -> Matrix:
    """By Newton-Schulz steps: they need no symmetry, and differentiate at equal eigenvalues."""
    identity, trace = jnp.eye(len(matrix)), matrix.trace()

    def improve(_: Array, pair: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
        root, inverse = pair
        change = (3 * identity - inverse @ root) / 2
        return root @ change, change @ inverse

    return jax.lax.fori_loop(0, 25, improve, (matrix / trace, identity))[1] / jnp.sqrt(trace)

"""One increment as a likelihood sees it."""

from functools import cached_property

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from .._model.increments import Increments
from .._model.sde import SDE, Scalar
from .._numerics.special import LOG_2PI, log_and_inverse


class Step:
    """One increment, with the model's coefficients at its left end.

    Attributes:
        t: The time at the left end; `y` and `covariates` are the values there.
        h: The length of the step.
        dy: The increment `ΔY`.
        dimension: `d`, the number of states.
        drift: `b`.
        diffusion: `σ`, with `S = σσᵀ`.
        params: The parameters, as the `model` takes them.

    Example:
        >>> class Laplace(js.Likelihood):
        ...     def contribution(self, step):
        ...         return -jnp.abs(step.z).sum() - step.log_det / 2
        >>> path = js.Path([0, 1], [0.0, 3.0])
        >>> float(js.loglik(js.models.brownian(), {"mu": 0, "sigma": 1}, path, Laplace()))
        -3.0
    """

    def __init__(self, model: SDE, params: PyTree, row: Increments) -> None:
        self.model, self.params = model, params
        self.t, self.y, self.h, self.dy, self.covariates, _ = row
        self.dimension = self.y.size
        self.drift, self.diffusion = self.coefficients(self.t, self.y)

    def coefficients(self, t: Scalar, y: Float[Array, " *d"]) -> tuple[Array, Array]:
        """The drift and diffusion at another time and state, for taking their derivatives."""
        return self.model.coefficients(t, y, self.params, self.covariates)

    @property
    def z(self) -> Float[Array, " *d"]:
        """The standardised residual `S^(−1/2) (ΔY − b h)/√h`, by a triangular root of `S`."""
        return self._whitened[0]

    @property
    def log_det(self) -> Scalar:
        """`log det S`."""
        return self._whitened[1]

    @property
    def log_phi(self) -> Scalar:
        """`log φ(z)`, with `φ` the standard normal density on `R^d`."""
        return -0.5 * _total(self.z * self.z) - 0.5 * self.dimension * LOG_2PI

    @cached_property
    def _whitened(self) -> tuple[Array, Scalar]:
        root_h = jnp.sqrt(self.h)
        residual = self.dy / root_h
        if self.model.drift is not None:
            residual -= self.drift * root_h
        if self.diffusion.ndim == 2:
            z, log_det = _whiten(self.diffusion, residual.reshape(-1))
            return z.reshape(self.y.shape), log_det
        log_scale, inverse = log_and_inverse(self.diffusion)
        return residual * inverse, 2 * _total(log_scale)


def _total(x: Array) -> Scalar:
    return x.sum() if x.ndim else x


def _whiten(root: Float[Array, "d r"], residual: Float[Array, " d"]) -> tuple[Array, Scalar]:
    """Gram-Schmidt on the rows of σ. Unlike LAPACK's Cholesky it vectorises over increments."""
    states, noises = root.shape
    if noises < states:
        raise ValueError(
            f"The diffusion is degenerate: {noises} noise{'s' if noises > 1 else ''} cannot drive "
            f"{states} states, so σσᵀ is singular. Fit only the states that have their own noise."
        )
    z, log_det = [], jnp.zeros(())
    for _ in range(states):
        log_square, inverse_square = log_and_inverse((root[0] ** 2).sum())
        z.append(residual[0] * jnp.sqrt(inverse_square))
        log_det += log_square
        share = (root[1:] * root[:1]).sum(1) * inverse_square
        root, residual = root[1:] - share[:, None] * root[:1], residual[1:] - share * residual[0]
    return jnp.stack(z), log_det

"""Euler's scheme."""

import jax.numpy as jnp

from .._numerics.matrices import whiten_by_root
from .._numerics.special import log_and_inverse
from .increment import Increment
from .scheme import Law, Scheme, Standardised, squared, total


class Euler(Scheme):
    """The coefficients stay as they are at the left end: mean `b h` and covariance `σσᵀ h`."""

    def law(self, step: Increment) -> Law:
        return Law(step.drift * step.h, squared(step.diffusion) * step.h)

    def standardised(self, step: Increment) -> Standardised:
        """From σ itself, which is quicker than from its square, and as accurate in float32."""
        root_h, root = jnp.sqrt(step.h), step.diffusion
        residual = step.dy / root_h
        if step.model.drift is not None:
            residual -= step.drift * root_h
        if root.ndim < 2:
            log_scale, inverse = log_and_inverse(root)
            return residual * inverse, 2 * total(log_scale)
        states, noises = root.shape
        if noises < states:
            raise ValueError(
                f"The diffusion is degenerate: {noises} noise{'s' if noises > 1 else ''} cannot "
                f"drive {states} states within one of Euler's steps. If the drift passes the noise "
                'on to the others, use model.with_scheme("moments").'
            )
        z, log_det = whiten_by_root(root, residual.reshape(-1))
        return z.reshape(step.y.shape), log_det

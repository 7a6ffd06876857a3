"""Keeping an outlying reading from spoiling the steps after it."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._model.sde import Scalar
from ..._numerics.conditioning import Normal

# One coordinate is an outlier beyond this many standard deviations; more, beyond a size as rare.
_SIZE = 4.5


def outlier_chance(square: Scalar, coordinates: Array | int, most: int) -> Scalar:
    """`o = sigmoid((|z|² − c)/2)`, where `c = 4.5²` for one coordinate."""
    from scipy.special import chdtrc, chdtri

    limits = chdtri(np.maximum(np.arange(most + 1), 1), chdtrc(1, _SIZE**2))
    return jax.nn.sigmoid((square - jnp.asarray(limits, square.dtype)[coordinates]) / 2)


def gated(predicted: Normal, updated: Normal, chance: Scalar, leap: Float[Array, " k"]) -> Normal:
    """An outlier is a spike, or a jump by `leap`, at even odds. The next reading settles which."""
    mean = updated.mean + chance * (predicted.mean + leap / 2 - updated.mean)
    cov = (1 - chance) * updated.cov + chance * (predicted.cov + jnp.outer(leap, leap) / 4)
    return Normal(mean, cov, updated.diffuse_root)

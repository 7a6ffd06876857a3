"""The parameters of normal jumps, and their prior."""

import math
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from .._compiler.settings import own_settings
from .boxes import Entry

JUMP_ENTRIES = (
    Entry("jump_rate", (), 0.0, math.inf),
    Entry("jump_mean", (), -math.inf, math.inf),
    Entry("jump_sd", (), 0.0, math.inf),
)
JUMP_NAMES = tuple(entry.name for entry in JUMP_ENTRIES)


@own_settings
def jump_priors(guess: dict[str, Array]) -> dict[str, Any]:
    """Wide laws around a `jump_guess`."""
    import numpyro.distributions as dist

    size = jnp.hypot(guess["jump_mean"], guess["jump_sd"])
    return {
        "jump_rate": dist.LogNormal(jnp.log(guess["jump_rate"]), 2.0),
        "jump_mean": dist.Normal(0.0, 3 * size),
        "jump_sd": dist.LogNormal(jnp.log(guess["jump_sd"]), 1.0),
    }

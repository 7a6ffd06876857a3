"""Errors of observation: spikes and microstructure noise."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from .._compiler.checks import check_between, check_key
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.path import Path, as_path, refuse_batch
from .jumps import as_law, draw


@own_settings
def add_spikes(path: Path, probability: ArrayLike, size: Any, *, key: PRNGKeyArray) -> Path:
    """Displace each observation, with the given probability, by a draw from `size`.

    Unlike a jump, a spike does not persist: `Y_j = Y*_j + B_j ξ_j` with independent Bernoulli
    `B_j`. `size` is a NumPyro distribution, or the standard deviation of a centred normal.
    Eguchi and Masuda, section 4.1.1.

    Example:
        >>> flat = js.Path(np.arange(10_000), np.zeros(10_000))
        >>> spiked = js.add_spikes(flat, 0.1, 1.0, key=jax.random.key(0))
        >>> round(float((spiked.y != 0).mean()), 1)
        0.1
    """
    refuse_batch(path)
    path = as_path(path)
    check_between("probability", probability, 0, 1, closed=True)
    if np.ndim(probability):
        raise ValueError(f"`probability` must be one number; got shape {np.shape(probability)}.")
    check_key(key)
    where_key, size_key = jax.random.split(key)
    rows, *shape = path.y.shape
    hit = jax.random.uniform(where_key, (rows, *[1] * len(shape))) < probability
    return _displaced(path, hit * draw(as_law("size", size), size_key, rows, tuple(shape)))


@own_settings
def add_noise(path: Path, size: Any, *, key: PRNGKeyArray) -> Path:
    """Add independent microstructure noise to every observation: `Y_j = Y*_j + ε_j`.

    `size` is a NumPyro distribution, or the standard deviation of a centred normal.
    Lee, Greenwood, Heckman and Wefelmeyer.

    Example:
        >>> flat = js.Path(np.arange(10_000), np.zeros(10_000))
        >>> round(float(js.add_noise(flat, 0.5, key=jax.random.key(0)).y.std()), 1)
        0.5
    """
    refuse_batch(path)
    path = as_path(path)
    check_key(key)
    return _displaced(path, draw(as_law("size", size), key, len(path.y), path.y.shape[1:]))


def _displaced(path: Path, errors: Float[Array, "n+1 *d"]) -> Path:
    return with_fields(path, y=path.y + errors, dy=path.dy + jnp.diff(errors, axis=0))

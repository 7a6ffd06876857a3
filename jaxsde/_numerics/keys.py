"""Random keys of any kind."""

import jax
from jaxtyping import PRNGKeyArray

_THREEFRY = "threefry2x32"


def as_threefry(key: PRNGKeyArray) -> PRNGKeyArray:
    """The key itself, or one made from it, of the only kind that JAX's Poisson sampler takes."""
    if str(jax.random.key_impl(key)) == _THREEFRY:
        return key
    found = jax.random.key(0, impl=_THREEFRY)
    for word in jax.random.key_data(key):
        found = jax.random.fold_in(found, word)
    return found

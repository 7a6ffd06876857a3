"""Telling large residuals from the rest by K-means, with K chosen from the data."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_MOST_CLUSTERS = 15
_ITERATIONS = 300
# Splitting the continuous part flags at least a quarter of it at once.
_ABRUPT_SHARE = 0.1


def kmeans_threshold(sizes: Float[Array, " n"]) -> Float[Array, ""]:
    """The top of the largest cluster, at the last K before the rest grows abruptly. Skips NaN."""
    ordered, count = jnp.sort(sizes), (~jnp.isnan(sizes)).sum()
    ordered = jnp.where(jnp.isnan(ordered), jnp.inf, ordered)
    totals = jnp.append(0, jnp.cumsum(jnp.where(jnp.isinf(ordered), 0, ordered)))
    slots = jnp.arange(_MOST_CLUSTERS)

    def largest_cluster(clusters: Array) -> tuple[Array, Array]:
        def edges(centres: Array) -> Array:
            inner = jnp.searchsorted(ordered, (centres[1:] + centres[:-1]) / 2)
            return jnp.concatenate([jnp.zeros(1, int), inner, count[None]])

        def improve(_: Array, centres: Array) -> Array:
            ends = edges(centres)
            members = jnp.diff(ends)
            return jnp.where(members > 0, jnp.diff(totals[ends]) / members, centres)

        # Quantiles stand in for the usual start at random observations.
        picks = ((slots + 0.5) / clusters * count).astype(int)
        start = jnp.where(slots < clusters, ordered[jnp.minimum(picks, count - 1)], jnp.inf)
        ends = edges(jax.lax.fori_loop(0, _ITERATIONS, improve, start))
        largest = jnp.argmax(jnp.diff(ends))
        return jnp.diff(ends)[largest], ordered[ends[largest + 1] - 1]

    members, tops = jax.vmap(largest_cluster)(slots + 1)
    abrupt = -jnp.diff(members) > _ABRUPT_SHARE * count
    return tops[jnp.argmax(jnp.append(abrupt, True))]

"""The pairs of nodes between which a step may lead: all of them, or those of a band.

An array over pairs ends in two axes. The last is the node at the start of the step.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


class AllPairs:
    """The axis before the last is the node at the end."""

    def ends(self, x: Array) -> Array:
        """A function of the node, at the end of each pair."""
        return x[..., :, None]

    def starts(self, x: Array) -> Array:
        return x[..., None, :]

    def only_real(self, logs: Array) -> Array:
        """Log weights, with −inf for the pairs that lead off the lattice."""
        return logs


class Band(AllPairs):
    """The axis before the last is the move, from `−half` to `half` nodes."""

    def __init__(self, nodes: int, half: int) -> None:
        self.half, self.nodes = half, nodes
        self._moves = np.arange(-half, half + 1)[:, None]
        self._ends = np.arange(nodes)[None] + self._moves

    def ends(self, x: Array) -> Array:
        return x[..., np.clip(self._ends, 0, self.nodes - 1)]

    def only_real(self, logs: Array) -> Array:
        return jnp.where((self._ends >= 0) & (self._ends < self.nodes), logs, -jnp.inf)

    def by_end(self, x: Array) -> Array:
        """Rearranged so that the last axis is the node at the end."""
        starts = np.clip(np.arange(self.nodes)[None] - self._moves, 0, self.nodes - 1)
        return x[..., self._moves + self.half, starts]

    def at_starts(self, weights: Float[Array, " m"]) -> list[Float[Array, " m"]]:
        """For each move, the weight at the start of the pair that ends at each node.

        Sums over such a list make one loop over the nodes, which is three times as fast as a sum
        along an axis.
        """
        padded, width = jnp.pad(weights, self.half), 2 * self.half
        return [padded[width - move : width - move + self.nodes] for move in range(width + 1)]

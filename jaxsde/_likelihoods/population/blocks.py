"""The rows of joined series, cut into pieces of a few lengths that can be taken at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from ..._data.increments import Increments
from ..._data.pieces import length_classes

_VALUES_AT_ONCE = 2**14  # rows times nodes, so that a round stays in the cache
_WIDEST, _MOST_PADDING = 512, 1.1


class Block(NamedTuple):
    """Pieces of one width, in rounds. A piece that only fills up a round has no rows."""

    owners: Int[Array, "rounds r"]
    firsts: Int[Array, "rounds r"]
    lengths: Int[Array, "rounds r"]
    offsets: Int[Array, " width"]

    @property
    def places(self) -> Int[Array, "rounds r width"]:
        """The row in each place. Those past the end of a piece repeat its last."""
        last = jnp.maximum(self.lengths[..., None] - 1, 0)
        return self.firsts[..., None] + jnp.minimum(self.offsets[None, None], last)

    @property
    def used(self) -> Bool[Array, "rounds r width"]:
        return self.offsets[None, None] < self.lengths[..., None]

    def of(self, rows: Increments) -> Increments:
        places, used = self.places, self.used
        cut = jax.tree.map(lambda column: jnp.asarray(column)[places], rows._replace(series=None))
        if cut.end is not None:  # a filter starts anew on padding, so that nothing flows back
            cut = cut._replace(end=cut.end._replace(reset=cut.end.reset | ~used))
        return cut._replace(valid=cut.valid & used)


def blocks_of(lengths: np.ndarray, spans: np.ndarray, nodes: int, whole: bool) -> tuple[Block, ...]:
    """For series of so many rows, each of which begins a span of so many.

    Args:
        whole: Whether a series must stay in one piece, as for a filter.
    """
    firsts, owners = spans.cumsum() - spans, np.arange(len(lengths))
    if whole:
        classes = length_classes(lengths)
        members = (classes == each for each in np.unique(classes))
        return tuple(_block(owners[x], firsts[x], lengths[x], nodes) for x in members)
    width = _width(lengths)
    counts = -(-lengths // width)
    owners = np.repeat(owners, counts)
    skipped = width * (np.arange(len(owners)) - (counts.cumsum() - counts)[owners])
    lengths = np.minimum(lengths[owners] - skipped, width)
    return (_block(owners, firsts[owners] + skipped, lengths, nodes),)


def _width(lengths: np.ndarray) -> int:
    """The widest that needs little padding."""
    sizes, counts = np.unique(lengths, return_counts=True)
    widths = np.arange(1, min(lengths.max(), _WIDEST) + 1)
    padded = (-(-sizes[None] // widths[:, None]) * widths[:, None]) @ counts
    return int(widths[padded <= _MOST_PADDING * lengths.sum()].max())


def _block(owners: np.ndarray, firsts: np.ndarray, lengths: np.ndarray, nodes: int) -> Block:
    count, width = len(owners), lengths.max()
    rounds = min(count, -(-count * width * nodes // _VALUES_AT_ONCE))
    spare = -count % rounds
    columns = (
        *(np.pad(x, (0, spare), "edge") for x in (owners, firsts)),
        np.pad(lengths, (0, spare)),
    )
    owners, firsts, lengths = (x.reshape(rounds, -1).astype(np.int32) for x in columns)
    return Block(owners, firsts, lengths, np.arange(width, dtype=np.int32))  # type: ignore[arg-type]

"""Series of any lengths, as a few batches of paths that are each of one length."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._compiler.checks import is_concrete
from .._data.path import Path, as_path
from .._data.pieces import length_classes, stretches

_NARROWEST = 8


class Series(NamedTuple):
    """Several paths, joined."""

    path: Path
    steps: np.ndarray  # of each

    @classmethod
    def of(cls, paths: Sequence[Path] | Mapping[Any, Path]) -> "Series":
        each = [as_path(x) for x in (paths.values() if isinstance(paths, Mapping) else paths)]
        return cls(as_path(each), np.array([len(path.dt) for path in each]))

    def sums(self, terms: Array) -> Array:
        """By series, of a term for each step of the joined path or for each of its readings."""
        owners = np.repeat(np.arange(len(self.steps)), self.steps + 1)[: len(terms)]
        return jax.ops.segment_sum(terms, owners, len(self.steps), indices_are_sorted=True)

    def added(self, function: Callable[..., Array], each: PyTree) -> Array:
        """`function(path, its share of each)` for each series, where that is a sum over steps.

        The series are cut into pieces of one length, at most a quarter of whose steps are padding.
        """
        width = max(_NARROWEST, int(self.steps.mean()) // 4)
        counts = -(-self.steps // width)
        owners = np.repeat(np.arange(len(counts)), counts)
        skipped = width * (np.arange(len(owners)) - (counts.cumsum() - counts)[owners])
        values = self._map(function, each, owners, skipped, width)
        return jax.ops.segment_sum(values, owners, len(counts), indices_are_sorted=True)

    def whole(self, function: Callable[..., Array], each: PyTree) -> Array:
        """The same for any function. A result with a row for each value is lengthened by NaN.

        Series of like lengths make a batch, and each batch is compiled.
        """
        parts, longest, ranks = [], self.steps.max(), length_classes(self.steps)
        for rank in np.unique(ranks):
            owners = np.flatnonzero(ranks == rank)
            part = self._map(function, each, owners, 0, width := self.steps[owners].max())
            spare = [(0, (longest - width) * (axis == 1)) for axis in range(part.ndim)]
            parts.append(jnp.pad(part, spare, constant_values=jnp.nan))
        return jnp.concatenate(parts)[np.argsort(np.argsort(ranks, kind="stable"))]

    def _map(
        self, function: Callable[..., Array], each: PyTree, owners: Any, skipped: Any, width: int
    ) -> Array:
        firsts = (self.steps + 1).cumsum() - (self.steps + 1)
        path = jax.device_get(self.path) if is_concrete(self.path) else self.path
        steps = np.minimum(self.steps[owners] - skipped, width)
        batch = stretches(path, firsts[owners] + skipped, steps, width)
        return jax.vmap(function)(batch, jax.tree.map(lambda x: x[owners], each))

"""An objective for eager calls, whose one compiled pass serves a path of any length."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._compiler.checks import float_dtype
from ..._compiler.devices import has_accelerator
from ..._compiler.hosted import offloaded
from ..._data.increments import Increments
from ..._data.pieces import padded
from ..interface import Derivatives, Objective, Vector
from .interleaved import InterleavedObjective, interleave, pays_for_secants

# The blocks in a chunk, and the rows in a block.
_SHORT, _LONG, _ACCELERATOR = (16, 512), (32, 2048), (16, 16_384)
_LONG_FROM = 2**17  # rows


def chunks_of(rows: Increments, stride: int) -> tuple[list[tuple[Increments, Any]], int]:
    """Stacks of blocks, all of one shape, with each row's longest stride; and the rows in use."""
    shape = _LONG if len(rows.h) > _LONG_FROM else _SHORT
    shape = _ACCELERATOR if has_accelerator() else shape
    rows, strides = interleave(rows, stride, -(-len(rows.h) // stride))
    length, size = len(strides), shape[0] * shape[1]
    flat = padded(rows, length + -length % size), np.pad(strides, (0, -length % size))
    stacked = jax.tree.map(lambda x: x.reshape(-1, *shape, *x.shape[1:]), flat)
    return [jax.tree.map(lambda x, k=k: x[k], stacked) for k in range(len(stacked[1]))], length


class ChunkedObjective(Objective):
    """An objective in compiled parts, which the host adds up."""

    count: Any
    stride: Any
    parts: list[Any]
    rows_in_use: int  # by interleaved parts; 0 for a part that is an objective by itself
    extent: Any

    @classmethod
    def of(cls, parts: list[Any], rows_in_use: int, stride: Any, extent: Any) -> "ChunkedObjective":
        return cls(sum(np.asarray(x.count) for x in parts), stride, parts, rows_in_use, extent)

    @property
    def gains_by_secants(self) -> Any:
        return self.rows_in_use > 0 and pays_for_secants(self.parts[0], self.extent)

    @property
    def has_scoring(self) -> bool:
        return self.parts[0].has_scoring

    def derivatives(self, theta: Vector, stride: ArrayLike = 0) -> Derivatives:
        found = [_derivatives(*each) for each in self._calls(theta, stride)]
        return Derivatives._make(map(sum, zip(*found, strict=True)))

    def values(self, thetas: Float[Array, "k p"], stride: ArrayLike = 0) -> Float[Array, " k"]:
        return np.sum([_values(*each) for each in self._calls(thetas, stride)], 0)

    def value_and_gradient(self, theta: Vector) -> tuple[Float[Array, ""], Vector]:
        if self.rows_in_use <= _LONG_FROM:
            # A second kind of pass would take longer to compile than it saves.
            return super().value_and_gradient(theta)
        found = [_gradient(part, at, blocks) for part, at, _, blocks in self._calls(theta, 0)]
        return jax.tree.map(lambda *parts: sum(parts), *found)

    def _calls(self, at: Any, stride: Any) -> Iterator[tuple[Any, ...]]:
        """The arguments for each part that holds rows of this stride, which come first."""
        at, own = np.asarray(at, float_dtype()), np.asarray(stride, np.int32)
        if not self.rows_in_use:
            yield self.parts[0], at, own
            return
        depth, length = self.parts[0].counted.shape
        wanted = -(-self.rows_in_use // (max(int(stride), 1) * length))
        for part, start in zip(self.parts, range(0, wanted, depth), strict=False):
            yield part, at, own, np.asarray(min(depth, wanted - start), np.int32)


_derivatives = offloaded(lambda part, *rest: part.derivatives(*rest), only_arrays=True)
_values = offloaded(lambda part, *rest: part.values(*rest), only_arrays=True)
_gradient = offloaded(InterleavedObjective.value_and_gradient, only_arrays=True)

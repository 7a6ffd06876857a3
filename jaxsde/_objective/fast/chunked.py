"""An objective for eager calls, whose one compiled pass serves a path of any length."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from ..._compiler.checks import float_dtype
from ..._compiler.devices import has_accelerator
from ..._compiler.hosted import offloaded
from ..._data.increments import Increments
from ..._data.pieces import pieces
from .interleaved import THINNING, Derivatives, Objective, deal

# The blocks in a sheet, and the rows in a block.
_SHORT, _LONG, _ACCELERATOR = (16, 512), (32, 2048), (16, 16_384)
_LONG_FROM = 2**17  # rows

_moments = offloaded(Objective.moments, only_arrays=True)
_values = offloaded(Objective.values, only_arrays=True)
_has_collapsed = offloaded(Objective.has_collapsed, only_arrays=True)


def deal_sheets(rows: Increments) -> tuple[list[Increments], int]:
    """Stacks of blocks, all of one shape, and the number of blocks that are not mere padding."""
    depth, length = _LONG if len(rows.h) > _LONG_FROM else _SHORT
    if has_accelerator():
        depth, length = _ACCELERATOR
    blocks = -(-len(rows.h) // length)
    return list(pieces(deal(rows, blocks, length), depth)), blocks


class Sheets(NamedTuple):
    """An `Objective` in parts, which the host adds up."""

    parts: list[Objective]
    blocks: int
    terms_counted: int

    @property
    def gains_by_secants(self) -> bool:
        """A second kind of pass would take longer to compile than it saves."""
        return False

    @property
    def thinned(self) -> int:
        return -(-self.blocks // THINNING)

    def moments(self, theta: Any, blocks: Any = None, rough: Any = False) -> Derivatives:
        theta, rough = np.asarray(theta, float_dtype()), np.asarray(rough)
        found = [_moments(part, theta, share, rough) for part, share in self._shares(blocks)]
        return Derivatives._make(map(sum, zip(*found, strict=True)))

    def values(self, thetas: Any, blocks: Any = None, rough: Any = False) -> Float[Array, " k"]:
        thetas, rough = np.asarray(thetas, float_dtype()), np.asarray(rough)
        return np.sum([_values(x, thetas, share, rough) for x, share in self._shares(blocks)], 0)

    def has_collapsed(self, theta: Any) -> Any:
        """Judged on the first part, which spans the path as every block does."""
        if self.parts[0].outliers is None:
            return np.False_
        theta = np.asarray(theta, float_dtype())
        return _has_collapsed(self.parts[0], theta)

    def _shares(self, blocks: Any) -> list[tuple[Objective, np.ndarray]]:
        """The parts that hold the first `blocks` blocks, each with how many."""
        wanted, depth = self.blocks if blocks is None else int(blocks), self.parts[0].blocks
        return [
            (part, np.asarray(min(depth, wanted - start), np.int32))
            for part, start in zip(self.parts, range(0, wanted, depth), strict=False)
        ]

"""Paths of many lengths as batches of a few shapes, since each shape is compiled."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .._compiler.checks import float_dtype
from .._compiler.devices import has_accelerator
from .._compiler.trees import with_fields
from .._data.path import Path
from .batched import chunk_size

_ROUND_ROWS = 2**19  # of a CPU core, between looks at the progress bar
_FIT_ROWS = 300  # what a fit costs besides its rows
_WASTE, _SPARE_ROWS = 1.6, 2 * 10**6  # padding that is cheaper than one more compilation
# A long path starts its fit from a thinned sample, which must hold enough rows that are real.
_UNTHINNED, _MOST_STRETCH = 576, 9


def rounds(lengths: Sequence[int], columns: int = 1) -> list[tuple[np.ndarray, int, int]]:
    """For each round of work: its paths, and the number and length to pad them to.

    An accelerator takes as many as fill its memory, given the `columns` of data in each row.
    """
    padded, devices = _padded_lengths(np.asarray(lengths)), jax.device_count()
    found = []
    for length in np.unique(padded).tolist():
        members = np.flatnonzero(padded == length)
        rows = length + _FIT_ROWS
        share = chunk_size(rows * columns, True) if has_accelerator() else _ROUND_ROWS // rows
        most = devices * max(1, share)
        each = math.ceil(len(members) / math.ceil(len(members) / most))
        size = min(most, _rounded(each, 8))
        found += [(members[i : i + size], size, length) for i in range(0, len(members), size)]
    return found


def _padded_lengths(lengths: np.ndarray) -> np.ndarray:
    """The fewest different lengths that waste little work."""
    steps, step_of, counts = np.unique(
        [_rounded(n, 32) for n in lengths.tolist()], return_inverse=True, return_counts=True
    )
    allowed = _WASTE * np.sum(lengths + _FIT_ROWS) + _SPARE_ROWS
    # work[i, j] is that of padding steps i to j to the length of step j.
    below = np.r_[0, np.cumsum(counts)]
    work = (below[None, 1:] - below[:-1, None]) * (steps[None] + float(_FIT_ROWS))
    too_long = steps[None] > np.maximum(_UNTHINNED, _MOST_STRETCH * steps[:, None])
    work[too_long | (steps[None] < steps[:, None])] = np.inf
    least, firsts = work[0], [np.zeros(len(steps), int)]
    while least[-1] > allowed and len(firsts) < len(steps):
        totals = np.r_[0, least[:-1]][:, None] + work
        least = totals.min(0)
        firsts.append(totals.argmin(0))
    tops, last = steps.copy(), len(steps) - 1
    while last >= 0:
        first = firsts.pop()[last]
        tops[first : last + 1], last = steps[last], first - 1
    return tops[step_of]


def _rounded(number: int, least: int) -> int:
    """Up to one of eight values in each doubling, so that a later call may find it compiled."""
    unit = max(least, 1 << max(0, number.bit_length() - 4))
    return -(-number // unit) * unit


def stacked(paths: Sequence[Path], size: int, length: int) -> Path:
    """A batch of `size` paths of `length` increments: masked ones follow each path's own."""
    paths = [*paths, *[paths[0]] * (size - len(paths))]

    def stack(name: str, rows: int) -> Any:
        def of_leaves(*leaves: Any) -> np.ndarray:
            batch = np.empty((size, rows, *leaves[0].shape[1:]), float_dtype())
            for row, leaf in zip(batch, map(np.asarray, leaves), strict=True):
                row[: len(leaf)], row[len(leaf) :] = leaf, leaf[-1]
            return batch

        return jax.tree.map(of_leaves, *(getattr(path, name) for path in paths))

    valid = np.zeros((size, length), bool)
    for row, path in zip(valid, paths, strict=True):
        row[: len(path.dt)] = True if path.valid is None else path.valid
    return with_fields(
        paths[0],
        **{name: stack(name, length + 1) for name in ("t", "y", "covariates")},
        **{name: stack(name, length) for name in ("dt", "dy", "dx")},
        valid=valid,
        series=None,
    )

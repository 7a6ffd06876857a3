"""Telling one trial from another by computing some of a checkpoint's paths again."""

from collections.abc import Callable

import jax
import numpy as np

from .outcomes import Outcomes, joined

Results = tuple[Outcomes, ...]

# Rounding can send a failed fit or a chain anywhere, so some paths may differ.
_AGREEING_SHARE = 0.9
_TELLING_PATHS = 32
_SEARCHED_PATHS, _SEARCHED_SHARE = 4096, 0.1


def first_paths_agree(stored: Results, first: Results) -> bool:
    count = min(len(stored[0].status), len(first[0].status))
    pairs = zip(jax.tree.leaves(stored), jax.tree.leaves(first), strict=True)
    return all(
        old.dtype == new.dtype and _mostly(_close(old[:count], new[:count]).reshape(count, -1))
        for old, new in pairs
    )


def telling_paths_agree(stored: Results, run_round: Callable[[int], Results], size: int) -> bool:
    """Where most paths give the same value, as for a rare event, only the others tell.

    Those of the stored trial are known. Those of the new one are sought among the early paths.
    """
    old = _estimates(stored)
    usual = np.sort(old, axis=0)[len(old) // 2][None]
    is_usual = _close(old, usual)
    tied = np.flatnonzero(is_usual.mean(0) > 0.5)
    rare = [np.flatnonzero(~is_usual[:, column])[:_TELLING_PATHS] for column in tied]
    reach = [rows[-1] if len(rows) == _TELLING_PATHS else len(old) for rows in rare]
    limit = max(_SEARCHED_PATHS, int(_SEARCHED_SHARE * len(old)))
    early = np.arange(min(max([_TELLING_PATHS, *reach]), limit, len(old)))
    starts = np.unique(np.concatenate([early, *rare]) // size) * size
    rows = (starts[:, None] + np.arange(size)).ravel()
    rows = rows[rows < len(old)]
    new = _estimates(joined([run_round(start) for start in starts]))[: len(rows)]
    same, telling = _close(old[rows], new), ~(is_usual[rows] & _close(new, usual))
    return _mostly(same) and all(_mostly(same[telling[:, k]][:, [k]]) for k in tied)


def _estimates(results: Results) -> np.ndarray:
    return np.concatenate([each.estimate for each in results], axis=1)


def _close(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    tolerance = 1e-3 if new.dtype == np.float32 else 1e-7
    return np.isclose(old, new, rtol=tolerance, atol=0, equal_nan=True)


def _mostly(same: np.ndarray) -> bool:
    return same.all(1).sum() >= _AGREEING_SHARE * len(same)

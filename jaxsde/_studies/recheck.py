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
# Another release may stop its optimiser a little sooner or later.
_SAME = 0.005  # standard errors


def first_paths_agree(stored: Results, first: Results) -> bool:
    count = min(len(stored[0].status), len(first[0].status))

    def agree(old: np.ndarray, new: np.ndarray, slack: np.ndarray) -> bool:
        same = _close(old[:count], new[:count], slack[:count] if old.ndim > 1 else 0)
        return old.dtype == new.dtype and _mostly(same.reshape(count, -1))

    return all(
        agree(old, new, _slack(one))
        for one, other in zip(stored, first, strict=True)
        for old, new in zip(*map(jax.tree.leaves, (one, other)), strict=True)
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
    same = _close(old[rows], new, np.concatenate([_slack(each)[rows] for each in stored], axis=1))
    telling = ~(is_usual[rows] & _close(new, usual))
    return _mostly(same) and all(_mostly(same[telling[:, k]][:, [k]]) for k in tied)


def _estimates(results: Results) -> np.ndarray:
    return np.concatenate([each.estimate for each in results], axis=1)


def _slack(outcomes: Outcomes) -> np.ndarray:
    """How far each figure may move. Without a standard error, its spread over paths serves."""
    estimate = outcomes.estimate
    finite = (column[np.isfinite(column)] for column in estimate.T)
    # From the quartiles, so that a rare event has no slack, and a wild path gives none to others.
    spread = [np.ptp(np.quantile(x, [0.25, 0.75])) / 1.35 if len(x) else 0 for x in finite]
    stderr = np.full(estimate.shape, np.nan) if outcomes.stderr is None else outcomes.stderr
    return _SAME * np.where(np.isfinite(stderr), stderr, spread)


def _close(old: np.ndarray, new: np.ndarray, slack: np.ndarray | float = 0) -> np.ndarray:
    tolerance = 1e-3 if new.dtype == np.float32 else 1e-7
    return np.isclose(old, new, rtol=tolerance, atol=slack, equal_nan=True)


def _mostly(same: np.ndarray) -> bool:
    return same.all(1).sum() >= _AGREEING_SHARE * len(same)

"""Rows that are artefacts of the record: wrapped, stale, filled in, or with a wild covariate."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._data.finding import Cause, Finding
from .._data.path import Path
from .evidence import Evidence, Mask, Rows, by_state
from .signs import FEWEST

_TURNS = (2 * np.pi, 360.0)
_SAME = 1e-5
_WILD, _SPIKE, _SURE = 8.0, 6.0, 3.0  # standard deviations
_ORDINARY = 10  # typical moves
_SD_OF_MAD = 1.4826


class Record(NamedTuple):
    """The data, laid out like the residuals."""

    y: Rows
    dy: Rows
    covariates: dict[str, Float[np.ndarray, "*batch k n"]]

    @classmethod
    def of(cls, paths: Path, names: tuple[str, ...], valid: Mask) -> "Record":
        """Of a batch, with the covariates that the model reads."""
        h, used = np.asarray(paths.dt), valid.any(1, keepdims=True)
        y, dy = (by_state(np.asarray(x), h) for x in (paths.y[:, 1:], paths.dy))
        covariates = {k: by_state(np.asarray(paths.covariates[k][:, :-1]), h) for k in names}
        return cls(y, dy, {name: np.where(used, x, 0) for name, x in covariates.items()})

    def at(self, index: int) -> "Record":
        covariates = {name: x[index] for name, x in self.covariates.items()}
        return Record(self.y[index], self.dy[index], covariates)


def looks_sound(record: Record, evidence: Evidence) -> Bool[np.ndarray, " *batch"]:
    """Whether `odd_rows` is sure to find none."""
    valid = evidence.valid
    odd = ((record.dy == 0) & valid).sum(-1) >= 3
    odd |= _repeats(record.dy / evidence.h, valid, 1).sum(-1) >= 3 + 2 * _SAME * evidence.count
    largest = np.fmax.reduce(np.abs(record.dy) * valid, -1)
    for turn in _TURNS:
        odd |= (largest > 0.8 * turn) & (largest < turn)
    sound = ~(odd & (evidence.count >= FEWEST)).any(-1)
    used = valid.any(-2, keepdims=True)
    for series in record.covariates.values():
        count = np.maximum(used.sum(-1, keepdims=True), 1)
        for x in series, np.diff(series, prepend=series[..., :1]):
            squares = used * (x - (x * used).sum(-1, keepdims=True) / count) ** 2
            sound &= (squares * count <= 16 * squares.sum(-1, keepdims=True)).all((-2, -1))
    return sound


def odd_rows(record: Record, evidence: Evidence) -> Iterator[tuple[Finding, Mask]]:
    """For one fit: each finding, with the rows that the other checks should leave out."""
    for state in np.flatnonzero(evidence.count >= FEWEST).tolist():
        valid, own = evidence.valid[state], evidence.only(state)
        y, dy = record.y[state], record.dy[state]
        for cause, rows, measure in (
            (Cause.WRAPS, *_wraps(y, dy, valid)),
            (Cause.STALE, *_stale(dy, valid, evidence.log_scale[state])),
            (Cause.FILLED, *_filled(dy / evidence.h[state], valid)),
        ):
            if measure:
                shifts, wraps = evidence.shift_from(own & rows), cause is Cause.WRAPS
                yield Finding(cause, state, measure, shifts, ruinous=wraps), own & rows
    used = np.asarray(evidence.valid.any(0))
    for name, columns in record.covariates.items():
        rows = evidence.valid & np.any([_wild(x, used) for x in columns], 0)
        if rows.any():
            shifts = evidence.shift_from(rows)
            # Hausman's test: sound rows of high leverage move an estimate too, but by chance.
            chance = np.diagonal(evidence.without(rows).inverse - evidence.inverse)
            sure = shifts**2 > _SURE**2 * np.abs(chance)
            if sure.any():
                count = float(rows.any(0).sum())
                yield Finding(Cause.COVARIATE, None, count, shifts * sure, label=name), rows


def _wraps(y: np.ndarray, dy: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, float]:
    """Moves of most of a turn, in a series that spans one, and that makes fewer of half a turn."""
    for turn in _TURNS:
        moves = np.abs(dy) * valid / turn
        if 0.85 < np.ptp(y[valid]) / turn < 1.001:
            halves = np.count_nonzero(np.abs(moves - 0.5) < 0.2)
            left = 1 - moves[moves > 0.8]
            # A spike of about a turn would still be a spike once unwrapped.
            if left.size > halves and left.min() < _ORDINARY * np.median(moves[moves > 0]):
                return moves > 0.5, turn
    return valid, 0.0


def _stale(dy: np.ndarray, valid: np.ndarray, log_scale: np.ndarray) -> tuple[np.ndarray, float]:
    """Zero moves beyond those of rounding, with the moves that end their runs; and their share."""
    zero, sizes = valid & (dy == 0), np.abs(dy[valid & (np.abs(dy) > 0)])
    if zero.sum() < 3 or not sizes.size:
        return valid, 0.0
    tick = sizes.min()
    by_law = np.tanh(0.45 * tick / np.exp(log_scale[valid])).sum()
    rounded = max(0.75 * np.count_nonzero(sizes < 1.5 * tick), by_law)
    if zero.sum() < rounded + _SURE * np.sqrt(rounded):
        return valid, 0.0
    return zero | np.r_[False, zero[:-1]], zero.sum() / valid.sum()


def _filled(slopes: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, float]:
    """Values on the line between their neighbours. By chance, as many moves are reversed."""
    same, by_chance = _repeats(slopes, valid, 1), _repeats(slopes, valid, -1).sum()
    if same.sum() < 1.5 * by_chance + _SURE * np.sqrt(2 * by_chance + 1):
        return valid, 0.0
    return np.r_[False, same] | np.r_[same, False], same.sum() / valid.sum()


def _repeats(slopes: np.ndarray, valid: np.ndarray, sign: int) -> np.ndarray:
    alike = np.abs(slopes[..., 1:] - sign * slopes[..., :-1]) < _SAME * np.abs(slopes[..., 1:])
    return alike & valid[..., 1:] & valid[..., :-1]


def _wild(x: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Values far from the rest, or far from both of their neighbours."""
    away = np.abs(x - np.median(x[used]))
    spread = _SD_OF_MAD * np.median(away[used])
    moves = np.diff(x) * (used[1:] & used[:-1])
    typical = _SD_OF_MAD * np.median(np.abs(moves[used[1:]]))
    reach = np.minimum(np.abs(moves[1:]), np.abs(moves[:-1])) * (moves[1:] * moves[:-1] < 0)
    spikes = np.pad((reach > _SPIKE * typical) & (typical > 0), 1)
    return used & (spikes | (away > _WILD * spread) & (spread > 0))

"""Whether the rows of several series alternate, judged by the values and not by any name.

Merged series zigzag: a move from one group to another holds the difference between them. That shows
in two ways. The groups have different levels, or a value is nearer to the last of its own group
than to the row just before it.
"""

from typing import NamedTuple

import numpy as np

MOST_GROUPS = 20
_FEWEST_SWITCHES = 10
_HARMFUL = 1.25  # the factor by which merging must raise the mean squared move
_SURE = 4.0  # standard errors


class Rows(NamedTuple):
    """In order of time within each `base`, which is a division that is already known."""

    label: np.ndarray  # from 0
    base: np.ndarray
    t: np.ndarray
    y: np.ndarray

    @property
    def switches(self) -> np.ndarray:
        return (np.diff(self.base) == 0) & (np.diff(self.label) != 0)

    @property
    def is_even(self) -> bool:
        """Whether the merged rows keep one rhythm, as those of a single series do."""
        steps = np.diff(self.t)[np.diff(self.base) == 0].astype(float)
        usual = np.median(steps)
        return bool(np.mean(np.abs(steps - usual) < 0.15 * usual) > 0.75)

    @property
    def take_turns(self) -> bool:
        """Whether the labels follow a fixed round, as the channels of one instrument do."""
        rounds = range(2, min(2 * MOST_GROUPS, len(self.label) // 2) + 1)
        return any(np.mean(self.label[lag:] == self.label[:-lag]) > 0.9 for lag in rounds)

    @property
    def shortest_run(self) -> float:
        """The mean number of rows for which a label lasts, for the briefest of the labels."""
        firsts = np.r_[True, self.switches | (np.diff(self.base) != 0)]
        return float(np.min(np.bincount(self.label) / np.bincount(self.label[firsts])))


def zigzags(rows: Rows) -> bool:
    """Whether taking the labels apart is sure to make the series much smoother."""
    count = rows.label.max(initial=0) + 1
    if count > MOST_GROUPS or rows.switches.sum() < max(_FEWEST_SWITCHES, 2 * count):
        return False
    moves = np.diff(rows.y)[adjacent := np.diff(rows.base) == 0]
    # A few outliers are not to decide.
    reach = 2 * np.quantile(np.abs(moves[rows.switches[adjacent]]), 0.8)
    moves, before, after = moves.clip(-reach, reach), rows.label[:-1], rows.label[1:]
    before, after = before[adjacent], after[adjacent]
    if not (_levels_differ(moves, before, after, count) or _nearer_to_their_own(rows, reach)):
        return False
    return not (_tells_moves(moves, before, after) or _tells_values(rows) or _tells_dates(rows))


def _levels_differ(moves: np.ndarray, before: np.ndarray, after: np.ndarray, count: int) -> bool:
    """By least squares: a move is the level of the label after it, less that of the one before."""
    links = np.bincount(before * count + after, minlength=count**2).reshape(count, count)
    links = links + links.T
    pulls = np.bincount(after, moves, count) - np.bincount(before, moves, count)
    explained = pulls @ np.linalg.lstsq(np.diag(links.sum(0)) - links, pulls)[0]
    left = moves @ moves - explained
    # Neighbouring moves of noisy values are correlated, which may double the chi-square.
    by_chance = 2 * (_SURE + np.sqrt(count - 1)) ** 2 / len(moves)
    return bool(explained > max(_HARMFUL - 1, by_chance) * left)


def _nearer_to_their_own(rows: Rows, reach: float) -> bool:
    """By a sign test. In one series a value is, if anything, nearer to the row just before it."""
    order = np.lexsort([rows.label, rows.base])
    linked = (np.diff(rows.label[order]) == 0) & (np.diff(rows.base[order]) == 0)
    now, last = order[1:][linked], order[:-1][linked]
    own, merged = (np.minimum(np.abs(rows.y[now] - rows.y[i]), reach) for i in (last, now - 1))
    signs = np.sign(merged - own)
    # Flagged outliers are far from the other rows, but no nearer to each other.
    agreeing = np.count_nonzero(np.bincount(rows.label[now], signs) > 0)
    is_sure = signs.sum() > _SURE * np.sqrt(signs @ signs) and agreeing > 1
    return bool(is_sure and merged @ merged > _HARMFUL * (own @ own))


def _tells_moves(moves: np.ndarray, before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the label says how a value moved, as "up" and "down" do."""
    moves, label = moves[before == after], after[before == after]
    if not moves.size:
        return False
    moves, sizes = moves - moves.mean(), np.bincount(label)
    explained = np.sum(np.bincount(label, moves) ** 2 / np.maximum(sizes, 1))
    return bool(explained > max(0.25, 4 * len(sizes) / len(moves)) * (moves @ moves))


def _tells_values(rows: Rows) -> bool:
    """Whether the labels cut one range of values into classes, or mark a code for no value."""
    order = np.argsort(rows.y, kind="stable")
    y, cuts = rows.y[order], np.flatnonzero(np.diff(rows.label[order]))
    if len(cuts) > rows.label.max():
        return False
    classes = np.split(y, cuts + 1)
    if sum(each[0] < each[-1] for each in classes) < 2:
        return True
    borders = (y[cuts] + y[cuts + 1]) / 2
    crowds = np.diff(np.searchsorted(y, borders[:, None] + 0.1 * y.std() * np.array([-1, 1])))
    return bool(crowds.mean() > 0.1 * len(y) * min(map(len, classes)) / len(y))


def _tells_dates(rows: Rows) -> bool:
    """Whether the label follows from the month, the weekday or the hour, in any language."""
    count = rows.label.max() + 1
    if rows.t.dtype.kind != "M" or (count <= 3 and rows.switches.mean() > 0.9):
        return False
    for unit, period in ("M", 12), ("D", 7), ("h", 24):
        phase = rows.t.astype(f"M8[{unit}]").astype(np.int64) % period
        table = np.bincount(phase * count + rows.label, minlength=period * count)
        most = table.reshape(period, count).max(1)
        # The phase must foretell the label far better than taking the commonest one does.
        wrong, blindly = len(phase) - most.sum(), len(phase) - np.bincount(rows.label).max()
        if 5 * wrong < blindly and len(phase) >= 2 * np.count_nonzero(most):
            return True
    return False

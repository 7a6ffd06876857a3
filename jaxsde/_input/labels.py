"""Telling a column that names several series from row numbers, flags, weekdays and codes."""

import re
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .cells import MONTHS
from .columns import column_kind
from .epochs import as_text
from .groups import Groups, groups_of
from .interleaving import MOST_GROUPS, Rows, zigzags
from .table import Table


def _words(names: str) -> re.Pattern[str]:
    return re.compile(rf"(.* )?({names})s?( .*)?")


_SERIES = re.compile(
    r"((ticker|symbol|particle|track|trajectory|traj|animal|individual|subject|patient|"
    r"participant|series|permno|isin|cusip)( ?(id|no|n|number|index|name|local identifier))?|id)"
)
_PERHAPS_SERIES = _words(
    "id|identifier|name|code|ticker|symbol|stock|asset|firm|company|fund|currency|pair|country|"
    "region|state|city|station|site|sensor|device|tag|cell|track|path|run|trial|replicate|rep|"
    "group|unit|entity|variable|indicator|item|maturity|tenor|band|passband|filter|channel"
)
_REMARKS = _words(
    "flag|ex|exch|exchange|venue|mic|cond|condition|side|status|quality|qc|qualifier|source|note|"
    "comment|jump|spike|outlier|regime|event|split|seq|sequence|row|size|volume|count"
)
# Prices bounce between the sides and venues of one market, which makes no series of them.
_TRADING = _words("ex|exch|exchange|venue|mic|cond|side|buy|buyer|sell|maker|aggressor|size|volume")
_YES_OR_NO = {"0", "1", "true", "false", "yes", "no", "y", "n", "t", "f", "on", "off"}
_CALENDAR = _words(
    "year|yr|quarter|qtr|month|mo|week|weekday|wday|dow|dayofweek|day|doy|hour|hr|minute|second|"
    "period|season|session|date|time|frame|step"
)
_DAY_NAMES = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|q[1-4]|[ap]m")
_SEASONS = re.compile("winter|spring|summer|autumn|fall|djf|mam|jja|son|q[1-4]")
_MOST_TRIED = 30


class Naming(NamedTuple):
    columns: list[int]
    doubtful: int | None = None  # if there are none: one that may name series, or describe rows


def naming_columns(
    table: Table,
    taken: list[int],
    rows: np.ndarray,
    times: np.ndarray | None,
    values: np.ndarray,
    within: np.ndarray | None = None,
    *,
    ties_count: bool = True,
) -> Naming:
    """The column, or pair of columns, that divides some rows into series; or none.

    Args:
        taken: Columns that have another use.
        rows: The rows that count, of which `times` and `values` are given.
        within: The series of those rows, if they are divided already. Only a column that tells
            apart rows of one series and one time then counts for sure.
        ties_count: Whether rows that share a time are a sign of several series.
    """
    base = np.zeros(len(rows), int) if within is None else within
    clock = np.arange(len(rows)) if times is None else times
    order = np.lexsort([clock, base])
    tied = (np.diff(base[order]) == 0) & (clock[order][1:] == clock[order][:-1])
    free = [column for column in range(len(table.names)) if column not in taken]
    ranks = {column: _rank(table, column) for column in free}
    free.sort(key=lambda column: -ranks[column])
    base, clock, values, rows = base[order], clock[order], values[order], rows[order]
    grouped = cache(lambda *columns: groups_of(table, list(columns)))

    likely = (column for column in free if _may_name(table, column, ranks[column]))
    tried = [[column] for column, _ in zip(likely, range(_MOST_TRIED), strict=False)]
    pairs = [a + b for a, b in combinations(tried[:6], 2)] if 2 * tied.sum() > len(tied) else []
    for candidates in (tried, pairs) if within is None or tied.any() else ():
        scores = {}
        for columns in candidates:
            groups, rank = grouped(*columns), min(ranks[column] for column in columns)
            evidence = _Evidence.of(groups.codes[rows], base, clock, values, groups, rank)
            if evidence and not ties_count:
                evidence = replace(evidence, untied=False)
            if evidence and evidence.shows_series(rank, only_by_time=within is not None):
                scores[tuple(columns)] = evidence.untied, rank, evidence.leap
        if scores:
            return Naming(list(max(scores, key=scores.__getitem__)))

    doubts = {}
    few = (column for column in free if _has_few_labels(table, column))
    for column, _ in zip(few, range(_MOST_TRIED), strict=False):
        groups = grouped(column)
        named = groups.codes[rows] >= 0
        codes, label = np.unique(groups.codes[rows][named], return_inverse=True)
        if zigzags(each := Rows(label, base[named], clock[named], values[named])):
            doubts[column] = _doubts(each, [groups.names[code] for code in codes], ranks[column])
    best = min(doubts, key=doubts.__getitem__, default=None)
    if best is None or doubts[best] > 1:
        return Naming([])
    return Naming([], best) if doubts[best] or within is not None else Naming([best])


def _has_few_labels(table: Table, column: int) -> bool:
    is_trading = _TRADING.fullmatch(_in_words(table.names[column]))
    if is_trading or table.columns[column].dtype.kind in "Mm":
        return False
    cells = [cell.lower() for cell in as_text(np.array(table.sample(column, 199), object)) if cell]
    if all(x in MONTHS or _DAY_NAMES.fullmatch(x) or _SEASONS.fullmatch(x) for x in cells):
        return False
    is_calendar = _rank(table, column) == -2 and column_kind(table, column) != "text"
    return len(set(cells)) <= MOST_GROUPS and not is_calendar


def _doubts(rows: Rows, names: list[str], rank: int) -> int:
    """How many signs say that labels at which the values leap only describe rows of one series."""
    is_switch = {name.lower() for name in names} <= _YES_OR_NO and rows.is_even
    is_regime = rows.shortest_run > 5
    is_rare = np.bincount(rows.label).max() > (0.8 if rank < 0 else 0.9) * len(rows.label)
    is_quantity = _are_numbers(names) and (len(names) > 4 or not "".join(names).isdigit())
    signs = is_switch + is_regime + (0 if rank > 0 else int(is_rare) + is_quantity)
    # The weather of each day is such a label. Separate series would hardly share one rhythm.
    return signs or int(rank <= 0 and rows.is_even and not rows.take_turns)


def _are_numbers(names: list[str]) -> bool:
    return all(re.fullmatch(r"-?[\d.,]+", name) for name in names[:100])


def _in_words(name: str) -> str:
    return " ".join(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _rank(table: Table, column: int) -> int:
    """How much a column's name suggests series: from 2 down to -1, and -2 for the calendar."""
    ranks = []
    for words in map(_in_words, table.names_of(column)):
        patterns = {2: _SERIES, -2: _CALENDAR, -1: _REMARKS, 1: _PERHAPS_SERIES}
        ranks += [rank for rank, pattern in patterns.items() if pattern.fullmatch(words)][:1]
    return ranks[0] if ranks else 0


def _may_name(table: Table, column: int, rank: int) -> bool:
    if rank == -2 or table.columns[column].dtype.kind in "Mm":
        return False
    cells = [cell.lower() for cell in as_text(np.array(table.sample(column), object)) if cell]
    if rank < 2 and all(cell in MONTHS or _DAY_NAMES.fullmatch(cell) for cell in cells):
        return False
    whole = all(re.fullmatch(r"-?\d+([.,]0*)?", cell) for cell in cells)
    return rank > 0 or whole or column_kind(table, column) == "text"


@dataclass(frozen=True)
class _Evidence:
    """What the times and values say of one way to divide the rows."""

    shared: float  # the share of rows whose time another row has too
    untied: bool  # whether those rows fall in different groups
    leap: float  # the usual move from one group to another, over that within a group
    length: float  # the mean number of rows in a group
    in_turn: bool  # whether each group follows the one before
    mixed: bool  # whether they alternate often, as flagged rows do not
    numbered: bool

    @classmethod
    def of(
        cls,
        codes: np.ndarray,
        base: np.ndarray,
        t: np.ndarray,
        y: np.ndarray,
        groups: Groups,
        rank: int,
    ) -> "_Evidence | None":
        """For rows in order of time. None if the groups are too few or too small."""
        # A value that was downloaded twice is one observation.
        again = np.r_[False, (t[1:] == t[:-1]) & (y[1:] == y[:-1]) & (base[1:] == base[:-1])]
        if rank > 0:
            again[1:] &= codes[1:] == codes[:-1]
        keep = (codes >= 0) & ~again
        codes, base, t, y = codes[keep], base[keep], t[keep], y[keep]
        group = np.unique(base * len(groups.names) + codes, return_inverse=True)[1]
        sizes, adjacent = np.bincount(group), base[1:] == base[:-1]
        switch = adjacent & (group[1:] != group[:-1])
        if not switch.any() or len(y) - len(sizes) < max(2, len(y) / (20 if rank == 2 else 5)):
            return None
        order = np.argsort(group, kind="stable")
        linked = np.diff(group[order]) == 0
        tied = adjacent & (t[1:] == t[:-1])
        still_tied = linked & (t[order][1:] == t[order][:-1])
        moves = np.abs(np.diff(y[order]))[linked]
        leap = np.median(np.abs(np.diff(y))[switch]) / moves[moves > 0].mean() if moves.any() else 0
        numbered = _are_numbers(groups.names)
        if numbered and _are_rounded_values(groups, codes, y):
            return None
        in_turn = switch.sum() < len(sizes) and np.sum(sizes > 2) > 1
        mixed = switch.mean() > 0.2 and sizes.max() < 0.8 * len(y)
        shared = np.mean(np.r_[tied, False] | np.r_[False, tied])
        untied = bool(tied.any() and still_tied.sum() <= tied.sum() / 10)
        return cls(shared, untied, leap, sizes.mean(), bool(in_turn), bool(mixed), numbered)

    def shows_series(self, rank: int, *, only_by_time: bool) -> bool:
        """The less a name suggests series, the more the data must."""
        panel = self.untied and self.shared > 0.9 and self.length >= 2
        if rank < 0:
            return panel and self.leap > 3
        overlap = self.untied and (rank > 0 or self.shared > 0.3)
        # Rows that merely share a stamp lie closer to each other than to others of their number.
        distinct = self.leap > 3 or (self.length >= 3 and self.leap > (0.4 if rank else 0.7))
        if (overlap and (distinct or rank == 2)) or (panel and (rank > 0 or not self.numbered)):
            return True
        leaps = self.in_turn and self.leap > (4 if rank else 10)
        alternates = self.mixed and self.leap > (2 if rank else 6)
        return not only_by_time and (rank == 2 or leaps or alternates)


def _are_rounded_values(groups: Groups, codes: np.ndarray, y: np.ndarray) -> bool:
    """Such as the pixel in which a particle was found."""
    try:
        return bool(np.mean(np.abs(np.array(groups.names, float)[codes] - y) <= 1) > 0.9) and (
            len(groups.names) > 4
        )
    except ValueError:
        return False

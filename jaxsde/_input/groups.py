"""The series of each row, from the columns that name them."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.finding import caution
from .._data.notes import Notes
from .epochs import as_text
from .options import brief
from .table import Table

_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\u200b\u200e\u200f\u2060\xad\ufffd]")
_MOST_SLIPS = 100


@dataclass(frozen=True)
class Groups:
    """The series of each row as a number, or -1 for none, and the name of each number."""

    codes: np.ndarray
    names: list[str]


def groups_of(table: Table, columns: list[int]) -> Groups:
    """The rows' series, numbered in the order of their first rows."""
    cells = [_tidy(_filled(as_text(table.columns[column])).tolist()) for column in columns]
    keys: list[Any] = cells[0] if len(cells) == 1 else list(zip(*cells, strict=True))
    distinct = [key for key in dict.fromkeys(keys) if key and all(key)]
    lookup = dict.fromkeys(keys, -1) | {key: code for code, key in enumerate(distinct)}
    names = distinct if len(cells) == 1 else ["/".join(key) for key in distinct]
    return Groups(np.fromiter(map(lookup.__getitem__, keys), int, len(keys)), names)


def _filled(cells: np.ndarray) -> np.ndarray:
    """Spreadsheets give a name once, in a merged cell at the head of its rows."""
    named = cells != ""
    if named.all() or not named[0] or len(set(cells[named])) < named.sum():
        return cells
    return cells[named][np.cumsum(named) - 1]


def _tidy(cells: list[str]) -> list[str]:
    """With one spelling for names that look the same, though their blanks or encoding differ."""
    first: dict[str, str] = {}
    spelling = {}
    for cell, _ in Counter(cells).most_common():
        look = " ".join(unicodedata.normalize("NFKC", _UNSEEN.sub("", cell)).split())
        spelling[cell] = first.setdefault(look, cell if cell.isprintable() else look)
    return cells if all(k == x for k, x in spelling.items()) else [spelling[cell] for cell in cells]


def with_slips_mended(groups: Groups, times: np.ndarray | None, notes: Notes) -> Groups:
    """Give a few rows named "msft" or "MSFT." to "MSFT", if they fit among its times."""
    alike: dict[str, list[int]] = {}
    for code, name in enumerate(groups.names):
        alike.setdefault(name.casefold().rstrip("."), []).append(code)
    codes, sizes = groups.codes.copy(), np.bincount(groups.codes + 1)[1:]
    doubtful = [each for each in alike.values() if len(each) > 1]
    if len(doubtful) > _MOST_SLIPS:  # so many are a code in which case counts
        return groups
    for each in doubtful:
        main, *others = sorted(each, key=lambda code: -sizes[code])
        for other in others:
            pair = f"{brief(groups.names[other])} and {brief(groups.names[main])}"
            few = 3 * sizes[other] <= sizes[main]
            if (
                few
                and times is not None
                and _fit_among(times[codes == other], times[codes == main])
            ):
                codes[codes == other] = main
                notes.append(caution(f"Took {pair} for one series."))
            else:
                notes.append(caution(f"Kept {pair} apart. If they are one series, spell it alike."))
    kept = np.unique(codes[codes >= 0])
    renumbered = np.where(codes < 0, -1, np.searchsorted(kept, codes))
    return Groups(renumbered, [groups.names[code] for code in kept])


def _fit_among(few: np.ndarray, many: np.ndarray) -> bool:
    many = np.sort(many)
    step = np.diff(many).max()
    near = (many[0] - step <= few) & (few <= many[-1] + step)
    return bool(near.all() and not np.isin(few, many).any())

"""The names of the columns, from the rows or the comments above the data."""

import re
from itertools import zip_longest

from .cells import TIME_NAME, holds_data, is_units

_PROSE = re.compile("the|of|and|for|from|with|are|is|was|were|this|these|see|by|at|an|has|have")
_AXIS = re.compile(r'@\s*(?:([xy])axis\s+label|s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"')


def names_in_comments(comments: list[list[str]], width: int) -> tuple[list[str], list[list[str]]]:
    """The last comment that has a word for each column and is no sentence, and any other such."""
    comments = [row if len(row) <= width else with_units_attached(row) for row in comments]
    fitting = [cells for cells in comments[::-1] if len(cells) == width and not holds_data(cells)]
    plain = [cells for cells in fitting if not any(_PROSE.fullmatch(c.lower()) for c in cells)]
    if plain[1:] and is_units(plain[0]) and comments[comments.index(plain[0]) - 1] == plain[1]:
        plain.pop(0)
    return plain[0] if plain else [], fitting[:3]


def with_units_attached(cells: list[str]) -> list[str]:
    """Blanks part a name such as "Time (s)" into two cells."""
    return re.split(r" (?![(\[])", " ".join(cells))


def names_in_directives(comments: list[str], width: int) -> list[str] | None:
    """The axis labels and legends of a file for the plotting program Grace, if this is one."""
    found = [match for line in comments if (match := _AXIS.match(line.strip()))]
    if not found and not any(re.match(r"@\s*TYPE\s", line, re.IGNORECASE) for line in comments):
        return None
    labels = {match[1] or int(match[2] or match[3]): match[4] for match in found}
    names = [labels.get(series, "") for series in range(width - 1)]
    if names == [""]:
        names = [labels.get("y", "")]
    return [labels.get("x") or "x axis", *names]


def names_in_rows(above: list[list[str]], key: int, width: int) -> list[str]:
    """The column names: the row above the data that tells the most columns apart."""

    def names_time(row: list[str]) -> bool:
        return len(row) > key and bool(TIME_NAME.fullmatch(row[key]))

    def merit(index: int) -> tuple[int, bool, int]:
        row = above[index]
        others = {cell for i, cell in enumerate(row[:width]) if cell and i != key}
        marked = len(row) > key and (names_time(row) or not row[key])
        return len(others), marked, -index if marked else index

    if not above:
        return []
    is_full = [len(row) >= width > 1 for row in above]
    rows = [i for i, row in enumerate(above) if not (i and is_full[i - 1] and is_units(row))]
    timed = [i for i in rows if names_time(above[i]) and len(above[i]) >= width]
    best = max(timed or rows, key=merit)
    names = list(above[best])
    if len(names) == 1 < width and not names_time(names):
        return []  # a title
    levels = [row for row in above if len(row) >= width]
    # Names that repeat have several levels, such as field and ticker.
    if levels and (_has_repeats(names) or _has_repeats(levels[0])):
        names = [" ".join(filter(None, parts)) for parts in zip_longest(*levels, fillvalue="")]
    for row in above[best + 1 :]:
        if names_time(row) and len(row) == key + 1 <= len(names):
            names[key] = row[key]  # pandas writes the name of the index on a row of its own
    return names + [""] * (len(above[best]) - len(names))


def _has_repeats(names: list[str]) -> bool:
    filled = [name for name in names if name]
    return len(set(filled)) < len(filled)

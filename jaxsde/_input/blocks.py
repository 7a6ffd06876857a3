"""Where one table ends and the next begins, in a file that holds several."""

import re
from collections.abc import Sequence

from .cells import Row, holds_data, kind_of, trimmed
from .options import Options, as_list


def later_tables(
    rows: Sequence[Row], lines: list[int], start: int, key: int, options: Options, sep: str | None
) -> list[int]:
    """The first row, title included, of each table after the one whose data begin at `start`."""
    absent = {str(word) for word in as_list(options.missing)}
    wordy = [
        i
        for i in range(start + 1, len(rows))
        if not any(cell.lstrip(" -+.")[:1].isdigit() for cell in rows[i])
        and not holds_data(cells := trimmed(rows[i]))
        and any(kind_of(cell) == "text" and cell not in absent for cell in cells)
    ]
    runs: list[list[int]] = []
    for i in wordy:
        if runs and runs[-1][1] == i:
            runs[-1][1] += 1
        else:
            runs.append([i, i + 1])
    found, known = [], set(rows[:start])
    for first, stop in runs:
        if stop + 1 >= len(rows):
            break  # a footer
        before, after = trimmed(rows[first - 1]), trimmed(rows[stop])
        last, following = ("".join(row[key : key + 1]) for row in (before, after))
        # 202104 and then 2020, say, where 99 and then 100 is merely the next row.
        changed = abs(len(last) - len(following)) > 1 and not re.search(r"\D", last + following)
        goes_on = len(last) == len(following) and following > last
        heading = [row for row in rows[first:stop] if row not in known]
        names = trimmed(rows[stop - 1])
        named = len(names) >= max(2, len(after)) and len(set(names)) == len(names)
        spaced = lines[stop] - lines[first - 1] > stop - first + 1
        if heading and sep == " ":  # where any remark has as many cells as it has words
            named &= not goes_on
        if len(after) > 1 and (
            (changed and (named or spaced))
            or (heading and (named or (spaced and (len(before) != len(after) or not following))))
        ):
            found.append(first)
            known = set(rows[first:stop])
    return found
